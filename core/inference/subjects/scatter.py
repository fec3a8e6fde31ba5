"""How much more a column's score varies among whole subjects than its pairs state.

Pairs are not independent where subjects differ in an effect, where a feature and the label both
drift, or where rows are replicates. Whole subjects are.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from core.inference.model.subject_levels import by_group
from core.inference.problem import Flags, Floats, Indices, Matrix

FEWEST_SHOWING = 2.0  # subjects
FLOOR = 0.01  # of the stated variance, for a column that varies in one subject only


class Scatter(NamedTuple):
    """Per column."""

    squares: Floats  # of its score, as the pairs state it
    dispersions: Floats
    subjects: Floats  # the effective number that show them

    @property
    def freedom(self) -> Floats:
        return np.maximum(self.subjects - 1, 2)

    @property
    def usual(self) -> float:
        """The median dispersion, if that is over 1."""
        some = self.dispersions[self.subjects > FEWEST_SHOWING]
        return max(float(np.median(some)), 1.0) if len(some) else 1.0

    def is_over(self, usual: float, times: float, chance: float) -> Flags:
        """The usual dispersion: by so many times, and by more than it would be with this chance."""
        least = np.maximum(chdtri(self.freedom, chance) / self.freedom, times)
        return np.asarray(self.dispersions > usual * least)


def scatter(cells: Matrix, subjects: Indices, curvature: Floats, residual: Floats) -> Scatter:
    """Of columns x pairs, dense or sparse."""
    scores = cells @ by_group(subjects, residual)
    stated = (cells * cells) @ by_group(subjects, curvature)
    score, total = scores.sum(axis=1), stated.sum(axis=1) + 1e-100
    own, shared, even = (
        (one * other).sum(axis=1)
        for one, other in ((scores, scores), (scores, stated), (stated, stated))
    )
    effect = score / total
    left = np.maximum(own - 2 * effect * shared + effect**2 * even, 0.0)
    dispersions = (left + FLOOR * total) / ((1 + FLOOR) * total - even / total)
    return Scatter(score * effect, dispersions, total**2 / (even + 1e-200))
