"""Inclusion probabilities and effects from the chains' draws, and how precise they are."""

from dataclasses import dataclass

import numpy as np

from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices
from core.inference.sampling.screen import Screen

BATCHES = 8  # per chain, for the standard errors
WATCHED = 0.01  # a feature in a smaller share of the draws cannot have a large error
LIKELY = 0.5  # the effects of features past it must have mixed too
# A feature's own draws, and the score tests, count equally once it has come in this many times.
ENOUGH_VISITS = 8.0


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


@dataclass(frozen=True)
class Errors:
    """The largest standard errors."""

    probability: float
    effect: float  # of a mean, in posterior standard deviations; the intercept's included


def counted(screen: Screen, draws: Draws) -> Floats:
    """The tally of the draws, by column."""
    columns, m = screen.locate(draws.features), len(screen)
    sums = [np.bincount(columns, weights, m) for weights in (None, draws.values, draws.values**2)]
    return np.array(sums) / len(draws)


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
    scored = scored * np.minimum(ceiling / np.maximum(scored[0], 1e-300), 1.0)
    rescaling = (doubt @ counts[0] + ceiling) / (doubt @ scored[0] + ceiling)
    return np.asarray((1 - doubt) * counts + doubt * scored * min(rescaling, 4.0))


def standard_errors(screen: Screen, draws: Draws, chains: int, counts: Floats) -> Errors:
    """By batch means. Chains that are stuck apart vary little within, so their spread counts too;
    it is halved, being a noisy estimate from few chains.
    """
    watched = np.flatnonzero(counts[0] > WATCHED)
    place = np.full(len(screen), len(watched))
    place[watched] = np.arange(len(watched))
    batches = chains * min(BATCHES, len(draws) // chains)
    batch = np.arange(len(draws)) * batches // len(draws)
    cells = (
        np.repeat(batch, draws.sizes) * (len(watched) + 1) + place[screen.locate(draws.features)]
    )
    present, effects = (
        np.bincount(cells, weights, batches * (len(watched) + 1)).reshape(batches, -1)[:, :-1]
        for weights in (None, draws.values)
    )
    _, mean, square = counts[:, watched]
    likely = counts[0, watched] > LIKELY
    spread = np.sqrt(np.maximum(square - mean**2, 1e-100))[likely]
    intercepts = np.bincount(batch, draws.intercepts) / max(draws.intercepts.std(), 1e-9)
    sums = np.column_stack([present, effects[:, likely] / spread, intercepts])
    means = sums / np.bincount(batch)[:, None]
    between = means.reshape(chains, batches // chains, -1).mean(axis=1).var(axis=0, ddof=1)
    errors = np.sqrt(np.maximum(means.var(axis=0, ddof=1) / batches, 0.5 * between / chains))
    return Errors(
        float(errors[: len(watched)].max(initial=0.0)), float(errors[len(watched) :].max())
    )
