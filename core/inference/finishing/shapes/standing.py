"""A fit's quadratic, from which the terms that it lacks are scored."""

from typing import NamedTuple

import numpy as np

from core.inference.finishing.elimination import Contest, Model
from core.inference.model.prior import Prior
from core.inference.model.subject_levels import SubjectLevels
from core.inference.problem import Floats


class Expansion(NamedTuple):
    """Of the fit's log likelihood, by row."""

    curvature: Floats
    residual: Floats  # about the best intercept
    levels: SubjectLevels


class Standing:
    """A model's quadratic, from which any further column gets a score test."""

    def __init__(self, contest: Contest, prior: Prior, model: Model, lines: int) -> None:
        terms, self.levels = model.terms.nonzero()[0], contest.levels
        self.columns, self.theta = contest.columns[terms], model.theta[terms]
        self.is_free, self.is_line = contest.is_free[terms], terms < lines
        self._prior, self._log_prior = prior, contest.log_prior[terms]
        self._odds = contest.odds[self.is_free.sum()]
        self.curvature, residual = contest.expansion(model)
        # The residuals; then each column, beside any levels, times the curvature.
        beside = self.levels.beside(self.columns, self.curvature)
        self.rows = np.vstack([residual, beside * self.curvature])
        # The model's own is from before its thinning, and would not cancel against these sums.
        self._covariance = np.linalg.inv(self.rows[1:] @ self.columns.T + np.eye(len(terms)) / 2)

    def gains(self, pulls: Floats, overlaps: Floats, squares: Floats, log_prior: Floats) -> Floats:
        """In the log posterior, with the members that each would make unneeded left out. From its
        products with the first of `rows` and with the others, and its square's with the curvature.
        """
        prior, covariance = self._prior, self._covariance
        slopes = overlaps @ covariance
        variance = 1 / (np.maximum(squares - (slopes * overlaps).sum(axis=-1), 0.0) + 1)
        effect = (pulls - slopes @ (self.rows[0] @ self.columns.T)) * variance
        gains = prior.member_evidence(effect, variance) + log_prior + self._odds
        left = prior.member_evidence(
            self.theta - slopes * effect[..., None],
            np.abs(covariance.diagonal()) + slopes**2 * variance[..., None] + 1e-300,
        )
        return np.asarray(gains - np.minimum(left + self._odds + self._log_prior, 0.0).sum(axis=-1))
