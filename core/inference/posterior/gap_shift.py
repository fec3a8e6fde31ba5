"""Predictions for rows with the gaps that made a fit leave such rows out.

Those gaps went with the label, so a fit to the other rows would be sure and wrong about them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from core.inference.problem import Floats, Indices

MOST_LOG_ODDS = 15.0


@dataclass(frozen=True)
class GapShift:
    features: Indices  # a row that lacks any of these is shifted
    numbers: Floats  # the intercept and slope of a line in the log odds, and its variance; or none

    @classmethod
    def none(cls) -> "GapShift":
        return cls(np.empty(0, np.int64), np.empty(0))

    def shifted(self, chances: Floats, interval: float | None) -> Floats:
        """From a row of probabilities; with an `interval`, those and its two ends."""
        intercept, slope, variance = self.numbers
        log_odds = intercept + slope * log_odds_of(chances)
        if interval:
            reach = np.hypot(log_odds[1:] - log_odds[0], ndtri(0.5 + interval / 2) * variance**0.5)
            log_odds[1:] = log_odds[0] + reach * [[-1], [1]]
        log_odds[0] /= np.sqrt(1 + np.pi * variance / 8)  # about the mean probability's
        return np.asarray(expit(log_odds.clip(-2 * MOST_LOG_ODDS, 2 * MOST_LOG_ODDS)))


def log_odds_of(chances: Floats) -> Floats:
    return np.asarray(logit(chances).clip(-MOST_LOG_ODDS, MOST_LOG_ODDS))
