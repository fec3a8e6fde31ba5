"""Inclusion probabilities and effects from the chains' draws, and how precise they are."""

from dataclasses import dataclass

import numpy as np

from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices
from core.inference.sampling.screen import Screen

BATCHES = 8  # per chain, for the standard errors
WATCHED = 0.01  # a feature in a smaller share of the draws cannot have a large error
LIKELY = 0.5  # the effects of features past it must have mixed too
# A run that missed a feature's few long visits has both a low estimate and a low error. So the
# error is taken as it would be at an estimate this many errors nearer to a half.
UNSEEN = 2.0
# A feature's own draws, and the score tests, count equally once it has come in this many times.
ENOUGH_VISITS = 8.0
BLENDED = (0.004, 0.024)  # between these, the moves' estimate of a probability comes to count
MOST_BLENDING = 10.0  # the factor by which the moves' estimate may change a share of the draws
MOST_RESCALING = 4.0  # of the score tests' probabilities


@dataclass(frozen=True)
class Sample:
    """A sampled posterior, for the standardised columns."""

    tally: Floats  # 3 x features: probability, and that times the coefficient's two moments
    draws: Draws  # chain after chain, equally many of each
    rate: float
    chains: int
    sweeps: int
    features: Indices  # those on the screen
    errors: "Errors"
    effort_needed: int = 0  # for a screen with room for the members' kin, if this one was too small
    is_split: bool = False  # some chains kept to huge effects that cancel, and others to small ones


@dataclass(frozen=True)
class Errors:
    """The largest standard errors."""

    probability: float
    effect: float  # of a mean, in posterior standard deviations; the intercept's included
    roughest: int = 0  # the column with that error in its probability; 0 if there is none


def counted(screen: Screen, draws: Draws) -> Floats:
    """The tally of the draws, by column."""
    columns, m = screen.locate(draws.features), len(screen)
    sums = [np.bincount(columns, weights, m) for weights in (None, draws.values, draws.values**2)]
    return np.array(sums) / len(draws)


def estimated(
    screen: Screen, draws: Draws, chains: int, chances: Floats | None
) -> tuple[Floats, Errors]:
    """The tally by column, and its errors.

    `chances` are batches x columns: the moves' own means of the probabilities, if there are any.
    NaN marks a column that they did not cover throughout.

    They have less noise than the share of the draws, but for a column that their regression fits
    badly. Each column gets the blend of the two that varies least among the batches.
    """
    tally = counted(screen, draws)
    # Not by the draws: that would lower a crowd's lucky columns, and never raise the others.
    means = np.zeros(len(screen)) if chances is None else np.nan_to_num(chances.mean(axis=0))
    parts = np.interp(means, BLENDED, (0.0, 1.0))
    watched = np.flatnonzero(tally[0] > WATCHED * (parts == 0))
    present, effects, wholes = _batch_means(screen, draws, chains, watched)
    share, mean, square = tally[:, watched]
    if chances is not None:
        gaps = np.nan_to_num(chances[:, watched] - present)
        varying = gaps - gaps.mean(axis=0)
        blend = -(varying * present).sum(axis=0) / ((varying**2).sum(axis=0) + 1e-12)
        present = present + np.clip(blend, 0, 1) * parts[watched] * gaps
        factors = np.minimum(present.mean(axis=0), 1) / share
        tally[:, watched] *= np.clip(factors, 1 / MOST_BLENDING, MOST_BLENDING)
    spread = np.sqrt(np.maximum(square - mean**2, 1e-100))
    errors = _standard_errors(
        np.column_stack([present, (effects / spread)[:, share > LIKELY], wholes]), chains
    )
    own, chance = errors[: len(watched)], tally[0, watched]
    own *= np.sqrt(1 + UNSEEN * own / (chance * (1 - chance) + WATCHED))
    roughest = int(watched[own.argmax()]) if len(own) else 0
    return tally, Errors(float(own.max(initial=0.0)), float(errors[len(watched) :].max()), roughest)


def _batch_means(
    screen: Screen, draws: Draws, chains: int, columns: Indices
) -> tuple[Floats, Floats, Floats]:
    """Of these columns' presence and coefficients, and in standard deviations, of the intercept and
    the number of members. Among hundreds of near copies, only that number may tell modes apart.
    """
    place = np.full(len(screen), len(columns))
    place[columns] = np.arange(len(columns))
    batches, width = chains * BATCHES, len(columns) + 1
    batch = np.arange(len(draws)) * batches // len(draws)
    cells = np.repeat(batch, draws.sizes) * width + place[screen.locate(draws.features)]
    sizes = np.bincount(batch)
    present, effects = (
        np.bincount(cells, weights, batches * width).reshape(batches, -1)[:, :-1] / sizes[:, None]
        for weights in (None, draws.values)
    )
    intercepts = np.bincount(batch, draws.intercepts) / max(draws.intercepts.std(), 1e-9)
    counts = np.bincount(batch, draws.sizes) / (draws.sizes.std() + 1)
    return present, effects, (np.array([intercepts, counts]) / sizes).T


def _standard_errors(means: Floats, chains: int) -> Floats:
    """Chains that are stuck apart vary little within, so their spread counts too; it is halved,
    being a noisy estimate from few chains.
    """
    between = means.reshape(chains, BATCHES, -1).mean(axis=1).var(axis=0, ddof=1)
    return np.asarray(
        np.sqrt(np.maximum(means.var(axis=0, ddof=1) / len(means), 0.5 * between / chains))
    )


def smoothed(counts: Floats, visits: Floats, scored: Floats, draws: int) -> Floats:
    """Lean on the score tests for the columns that the chains seldom visited.

    Those columns keep the total probability that the draws gave them. The tests only divide it,
    and can raise none of them above what a few visits would have shown.
    """
    visits = np.minimum(visits, counts[0] * draws)
    # A column that stays for long has few visits, and is no candidate.
    doubt = 1 / (1 + (np.maximum(visits, counts[0] / WATCHED) / ENOUGH_VISITS) ** 2)
    doubt *= counts[0] < 0.1
    ceiling = ENOUGH_VISITS / draws
    scored = scored * np.minimum(
        np.maximum(ceiling, counts[0]) / np.maximum(scored[0], 1e-300), 1.0
    )
    rescaling = (doubt @ counts[0] + ceiling) / (doubt @ scored[0] + ceiling)
    doubt *= min(MOST_RESCALING / rescaling, 1.0)  # tests that saw little of it divide only that
    return np.asarray((1 - doubt) * counts + doubt * scored * rescaling)
