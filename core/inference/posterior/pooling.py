"""The posterior's predictions, joined with those of the predictors that are stacked on it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from core.inference.posterior.parts import Background, Curves, Ridge
from core.inference.problem import Floats

LARGEST_LOG_ODDS = 36.0  # which keeps probabilities inside (0, 1)
LONGEST_TAIL = 12.0  # standard deviations of a normal that are summed over
FLATTENING = np.pi / 8  # a variance v divides log odds near 0 by the root of 1 + this times v
_STEPS = (0.7548776662466927, 0.5698402909980532)  # whose multiples fill a square evenly


class Other(NamedTuple):
    """A predictor that is stacked on the posterior, and what it says of some rows."""

    part: Ridge | Curves
    log_odds: Floats
    variances: Floats | None  # of those; None for the one that the part has for all rows


def pooled(own: Floats, others: list[Other], lift: float, floor: float) -> Floats:
    """The posterior's probabilities, after pooling the log odds.

    One predictor's wild log odds would overrule all doubt of the others. So each class keeps at
    least this `floor` times its probability under their mixture.
    """
    rows = 0 if len(own) == 1 else slice(None)  # arithmetic on scalars is ten times as quick
    share = 1 - sum([it.part.share for it in others])
    total, mixture = share * logit(own[rows]) + lift, share * own[rows]
    for part, log_odds, _ in others:
        total += part.share * log_odds[rows]
        mixture += part.share * expit(log_odds[rows])
    least = floor * mixture
    chances = expit(np.minimum(np.maximum(total, -LARGEST_LOG_ODDS), LARGEST_LOG_ODDS))
    return np.array(np.maximum(np.minimum(chances, least + (1 - floor)), least), ndmin=1)


def outward_shifts(variance: float) -> tuple[Floats, Floats]:
    """For normal log odds: some log odds of the mean probability, and the centre less each."""
    normal = np.linspace(-LONGEST_TAIL, LONGEST_TAIL, 321)
    density = np.exp(-0.5 * normal**2)
    spread = np.sqrt(variance)
    centres = (1 + spread) * np.sinh(np.linspace(-3, 3, 121))
    chances = expit(centres[:, None] + spread * normal) @ density
    log_odds = np.log(chances / chances[::-1])
    return log_odds, centres - log_odds


def widened(against: Floats, background: Background) -> Floats:
    """Draws x rows of log odds, each with its own sample of the background.

    They move outward first, by about as much as keeps their mean probability.
    """
    variances = background.variances
    if not len(variances):
        return against.copy()
    levels, normals = (np.outer(_STEPS, np.arange(len(against)) + 0.5) % 1)[:, :, None]
    variance = variances[(levels * len(variances)).astype(np.int64)]
    return np.asarray(outward(against, variance) + np.sqrt(variance) * ndtri(normals))


def outward(log_odds: Floats, variances: Floats) -> Floats:
    """About the centres of normals whose mean probabilities have these log odds."""
    slope = FLATTENING / (0.5 + 0.5 * np.sqrt(1 + FLATTENING * variances))
    return np.asarray(log_odds + variances / 2 * np.tanh(slope * log_odds))


def mixed(chances: Floats, others: Iterable[Other]) -> Floats:
    """The draws, with each other predictor's share of them replaced by its normal's quantiles."""
    against = []
    for part, log_odds, variances in others:
        spread = np.sqrt(part.numbers[2] if variances is None else variances)
        count = max(round(part.share * len(chances)), 1)
        normal = ndtri((np.arange(count) + 0.5) / count)[:, None] * spread
        against.append(normal - log_odds)
    drawn = logistic_of_minus(np.vstack(against))
    chances[np.arange(len(drawn)) * len(chances) // len(drawn)] = drawn
    return chances


def logistic_of_minus(values: Floats) -> Floats:
    """In place."""
    np.minimum(values, LARGEST_LOG_ODDS, out=values)
    np.maximum(values, -LARGEST_LOG_ODDS, out=values)
    np.exp(values, out=values)
    values += 1.0
    return np.reciprocal(values, out=values)
