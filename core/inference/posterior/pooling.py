"""The posterior's predictions, joined with those of the predictors that are stacked on it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri

from core.inference.posterior.parts import Curves, Ridge
from core.inference.problem import Floats

LARGEST_LOG_ODDS = 36.0  # which keeps probabilities inside (0, 1)
LONGEST_TAIL = 12.0  # standard deviations of a normal that are summed over


class Other(NamedTuple):
    """A predictor that is stacked on the posterior, and what it says of some rows."""

    part: Ridge | Curves
    log_odds: Floats


def pooled(own: Floats, others: list[Other], lift: float) -> Floats:
    """The posterior's probabilities, after pooling the log odds."""
    against = np.log(np.reciprocal(own) - 1.0) * (1 - sum([it.part.share for it in others]))
    for part, log_odds in others:
        against -= part.share * log_odds
    return logistic_of_minus(against - lift)


def outward_shifts(variance: float) -> tuple[Floats, Floats]:
    """For normal log odds: some log odds of the mean probability, and the centre less each."""
    normal = np.linspace(-LONGEST_TAIL, LONGEST_TAIL, 321)
    density = np.exp(-0.5 * normal**2)
    spread = np.sqrt(variance)
    centres = (1 + spread) * np.sinh(np.linspace(-3, 3, 121))
    chances = expit(centres[:, None] + spread * normal) @ density
    log_odds = np.log(chances / chances[::-1])
    return log_odds, centres - log_odds


def mixed(chances: Floats, others: Iterable[Other]) -> Floats:
    """The draws, with each other predictor's share of them replaced by its normal's quantiles."""
    against = []
    for part, log_odds in others:
        count = max(round(part.share * len(chances)), 1)
        normal = ndtri((np.arange(count) + 0.5) / count)[:, None] * np.sqrt(part.numbers[2])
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
