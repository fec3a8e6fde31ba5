"""What a new row's missing cells may have been: several completions of it, to average over.

The log odds at a gap's mean are far too sure if its column matters much. So the columns' normal
scores are taken to be jointly normal, and each completion draws the gaps given the rest of the row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from core.inference.posterior.conditioning import Patterns
from core.inference.problem import Flags, Floats, Indices

KNOT_SCORES = np.linspace(-3, 3, 49)
COMPLETIONS = 32
TIED, SHIFTS = 0.4, 4.0 / 2.0 ** np.arange(8)  # a share of equal knots; and see `_shifted`


@dataclass(frozen=True)
class Copula:
    features: Indices  # rising
    is_drawn: Flags  # per feature here, like all but the last; the others only tell of these
    categories: Indices  # a number that the indicators of one share; else -1
    knots: Floats  # features x KNOT_SCORES: the quantiles there
    scores: Floats  # of those values, standardised. Equal ones have equal scores.
    noise: Floats  # features x COMPLETIONS, standard normal
    precision: Floats  # of the scores

    @classmethod
    def none(cls) -> "Copula":
        indices, shape = np.empty(0, np.int64), (2, 0, len(KNOT_SCORES))
        rest = (*np.empty(shape), np.empty((0, COMPLETIONS)), np.empty((0, 0)))
        return cls(indices, np.empty(0, bool), indices, *rest)

    def completed(self, cells: Floats) -> Floats:
        """From rows x its `features`: COMPLETIONS x rows x features, with a value in each gap that
        `is_drawn`, and otherwise NaN.
        """
        gaps, scores = np.isnan(cells), scores_of(cells, self.knots, self.scores)
        scores[gaps] = 0.0
        table, unknown = np.tile(scores, (COMPLETIONS, 1, 1)), gaps.copy()
        out = np.full(table.shape, np.nan)
        if (gaps & (self.categories >= 0)).any():  # first these, so that a row has one level
            Patterns(gaps).fill(scores, self.precision)
            for places in self._indicators:
                rows = np.flatnonzero(gaps[:, places].all(axis=1))[:, None]
                is_set = self._levels(scores[rows, places], places)
                for whole, ends in ((table, self.scores), (out, self.knots)):
                    whole[:, rows, places] = np.where(is_set, ends[places, -1], ends[places, 0])
                unknown[rows, places] = False
        Patterns(unknown).draw(table, self.precision, self.noise.T)
        rows, places = np.nonzero(unknown & self.is_drawn)
        draws = table[:, rows, places]
        if (is_tied := self._is_tied[places]).any():
            draws[:, is_tied] = self._shifted(draws[:, is_tied], places[is_tied])
        out[:, rows, places] = _at_knots(self.knots, places, draws)
        out[..., ~self.is_drawn] = np.nan
        return out

    def _shifted(self, draws: Floats, places: Indices) -> Floats:
        """A flag or a count has no normal scores, and only their mean can be trusted. So each
        cell's draws move, by bisection, until the values they stand for have scores of that mean.
        """
        means, shifts = draws.mean(axis=0), np.zeros(len(places))
        for step in SHIFTS:
            reached = _at_knots(self.scores, places, draws + shifts).mean(axis=0)
            shifts += np.where(reached < means, step, -step)
        return np.asarray(draws + shifts)

    def _levels(self, means: Floats, places: Indices) -> Flags:
        """COMPLETIONS x rows x indicators, from their scores' means given the rest of each row."""
        low, high = self.scores[places, 0], self.scores[places, -1]
        ends = np.maximum((means - low) / np.maximum(high - low, 1e-9), 0.0).cumsum(axis=1)
        ends /= np.maximum(ends[:, -1:], 1.0)  # any rest is of levels that are not here
        is_below = ndtr(self.noise[places[0]])[:, None, None] < ends
        return np.asarray(np.diff(is_below, axis=2, prepend=False))

    @cached_property
    def _is_tied(self) -> Flags:
        return np.asarray((np.diff(self.knots) == 0).mean(axis=1) > TIED)

    @cached_property
    def _indicators(self) -> list[Indices]:
        kinds = np.unique(self.categories[self.categories >= 0])
        return [np.flatnonzero(self.categories == it) for it in kinds]


def _at_knots(table: Floats, places: Indices, scores: Floats) -> Floats:
    """Its rows at these `places`, interpolated at these normal scores."""
    last = len(KNOT_SCORES) - 1
    steps = np.clip((scores - KNOT_SCORES[0]) / (KNOT_SCORES[1] - KNOT_SCORES[0]), 0, last)
    below = np.minimum(steps.astype(np.int64), last - 1)
    low, high = (table.take(below + (places * (last + 1) + it)) for it in (0, 1))
    return np.asarray(low + (steps - below) * (high - low))


def scores_of(cells: Floats, knots: Floats, scores: Floats) -> Floats:
    """Rows x features."""
    out = np.empty(cells.shape)
    for at, column in enumerate(cells.T):
        out[:, at] = np.interp(column, knots[at], scores[at])
    return out
