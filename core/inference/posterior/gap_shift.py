"""Predictions for rows with the gaps that made a fit leave such rows out.

Those gaps went with the label, so a fit to the other rows would be sure and wrong about them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from core.inference.posterior.pooling import FLATTENING
from core.inference.problem import Flags, Floats, Indices, are_unknown

MOST_LOG_ODDS = 15.0


@dataclass(frozen=True)
class GapShift:
    features: Indices  # a row with a gap in any of these is shifted
    line: Floats  # the intercept and slope of its new log odds, in the old ones
    errors: Floats  # 2 x 2: the covariance of those is this times its transpose

    @classmethod
    def none(cls) -> "GapShift":
        return cls(np.empty(0, np.int64), np.zeros(2), np.zeros((2, 2)))

    @staticmethod
    def have_gaps(cells: Floats) -> Flags:
        """By row. A cell that is only unknown to the model says nothing of the label."""
        return np.asarray((np.isnan(cells) & ~are_unknown(cells)).any(axis=1))

    def shifted(self, chances: Floats, interval: float | None) -> Floats:
        """From a row of probabilities; with an `interval`, those and its two ends."""
        old = log_odds_of(chances)
        variance = ((self.errors[0] + np.outer(old[0], self.errors[1])) ** 2).sum(axis=1)
        new = self.line[0] + self.line[1] * old
        if interval:
            reach = np.hypot(new[1:] - new[0], ndtri(0.5 + interval / 2) * np.sqrt(variance))
            new[1:] = new[0] + reach * [[-1], [1]]
        new[0] /= np.sqrt(1 + FLATTENING * variance)  # about the mean probability's
        return np.asarray(expit(new.clip(-2 * MOST_LOG_ODDS, 2 * MOST_LOG_ODDS)))


def log_odds_of(chances: Floats) -> Floats:
    return np.asarray(logit(chances).clip(-MOST_LOG_ODDS, MOST_LOG_ODDS))
