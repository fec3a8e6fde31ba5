"""Subjects' own log odds: normal intercepts, which a regression on a few columns integrates out.

They are held at their mode, and their part of the curvature is taken out of every column's. With
a variance of 0, each method gives back what it was given.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.special import expit

from core.inference.problem import Floats, Indices, Matrix

MOST_STEPS, SETTLED = 40, 1e-4
LONGEST_STEP = 1.0  # Newton's method for one logistic intercept converges from this near


def by_group(groups: Indices, values: Floats) -> Matrix:
    """Rows x groups, with each row's value under its group: a product with it sums by group."""
    return sparse.csr_array((values, groups, np.arange(len(groups) + 1)))


@dataclass(frozen=True)
class SubjectLevels:
    subjects: Indices  # per row, from 0 up
    variance: float

    def __bool__(self) -> bool:
        return bool(self.variance)

    def of(self, rows: Indices) -> "SubjectLevels":
        return SubjectLevels(self.subjects[rows], self.variance) if self else self

    def added_to(self, log_odds: Floats, rows: Floats) -> tuple[Floats, float]:
        """Also their log prior, but for a constant. `rows` holds the labels' signs, and weights."""
        if not self:
            return log_odds, 0.0
        (signs, weights), levels = rows, self._last
        for _ in range(MOST_STEPS):
            other = expit(-signs * (log_odds + levels[self.subjects]))
            slopes = np.bincount(self.subjects, weights * signs * other) - levels / self.variance
            steps = slopes * self.variances(weights * other * (1 - other))
            levels += np.clip(steps, -LONGEST_STEP, LONGEST_STEP)
            if not np.abs(steps).max() > SETTLED:
                break
        return log_odds + levels[self.subjects], float(levels @ levels / (-2 * self.variance))

    def variances(self, curvature: Floats) -> Floats:
        """Of each subject's level, given the log odds without it."""
        return 1 / (np.bincount(self.subjects, curvature) + 1 / self.variance)

    def beside(self, columns: Floats, curvature: Floats) -> Floats:
        """Columns x rows, less what the levels would make up for. A product of these with the
        curvature and any other column is their information.
        """
        if not self:
            return columns
        means = columns @ by_group(self.subjects, curvature) * self.variances(curvature)
        return np.asarray(columns - means[:, self.subjects])

    def shares(self, columns: Matrix, curvature: Floats) -> Floats:
        """Of each centred column's information, that the levels take."""
        if not self:
            return np.zeros(len(columns))
        columns = columns - (columns @ curvature / curvature.sum())[:, None]
        taken = (columns @ by_group(self.subjects, curvature)) ** 2 @ self.variances(curvature)
        return np.asarray(taken / (columns**2 @ curvature + 1e-30))

    def taken_from_bins(self, codes: NDArray[np.integer], bins: int, curvature: Floats) -> Floats:
        """Bins x bins: what they take of the information among the indicators of one column's."""
        scaled = curvature * np.sqrt(self.variances(curvature))[self.subjects]
        sums = sparse.csr_array((scaled, (self.subjects, codes)), (len(self._last), bins))
        return np.asarray((sums.T @ sums).toarray())

    @cached_property
    def _last(self) -> Floats:
        """Each search starts where the one before ended."""
        return np.zeros(self.subjects.max() + 1)


NO_LEVELS = SubjectLevels(np.empty(0, np.int64), 0.0)
