"""What a model's size says about w, when the features' prior odds differ.

With t = logit w, feature j is a member with log odds t + l_j. A model of k members then has the
probability exp(sum of their l_j) times the integral over t of

    Beta(t) exp(k t) / prod_j (1 + exp(t + l_j)).

For equal odds that is a Beta function. To use one for unequal odds too would let the favoured
features raise w, and w the features, until the prior alone filled the model.
"""

import math
from functools import cached_property

import numpy as np
from scipy.special import betaln, expit, log_expit

from core.inference.problem import Floats

BINS = 8  # in a unit of log odds; those in one bin count at their mean odds
STEP = 1 / 8  # of the trapezoid rule, in u, where t grows as sinh u
DEPTH = 40.0  # in the log, to which the integrand is followed
GROWTH = 1.03  # from one tabled size to the next; the others are interpolated
_FRACTIONS = np.linspace(0, 1, 17)


class UnequalOdds:
    def __init__(self, logs: Floats, a0: float, b0: float) -> None:
        """`logs` are the l_j."""
        edges = np.floor(logs * BINS) / BINS
        lows, bins, self._counts = np.unique(edges, return_inverse=True, return_counts=True)
        self._logs = lows + np.log(np.bincount(bins, np.exp(logs - edges)) / self._counts)
        self._a0, self._b0, self._total = a0, b0, len(logs)

    def log_empty(self, t: Floats) -> Floats:
        """The log probability of the model without members, given each t."""
        return np.asarray(log_expit(-t[:, None] - self._logs) @ self._counts)

    def mode(self, size: float) -> float:
        """Of t, given this many members."""
        equal = math.log((self._a0 + size) / (self._b0 + (self._total - size)))
        low, high = equal - max(self._logs[-1], 0.0), equal - min(self._logs[0], 0.0)
        for _ in range(4):
            t = low + (high - low) * _FRACTIONS
            fall = expit(t[:, None] + self._logs) @ self._counts - size
            fall += self._b0 * expit(t) - self._a0 * expit(-t)
            above = min(max(int(np.searchsorted(fall, 0.0)), 1), len(t) - 1)
            low, high = t[above - 1], t[above]
        return float(np.interp(0.0, fall, t))

    def integrated(self, size: float) -> tuple[float, float]:
        """The log of the integral, and the mean of t."""
        mode = self.mode(size)
        levels = mode + np.append(0.0, self._logs)
        curvature = (expit(levels) * expit(-levels)) @ np.append(self._a0 + self._b0, self._counts)
        # Far from the mode, the log falls at a slope of at least the curvature there.
        sd = max(curvature, 1e-12) ** -0.5
        reach = math.ceil(math.asinh(DEPTH * max(sd, 1.0) ** 2) / STEP)
        u, unit = STEP * np.arange(-reach, reach + 1), min(sd, 1.0)
        t = mode + unit * np.sinh(u)
        logs = self._a0 * log_expit(t) + self._b0 * log_expit(-t) + size * t + self.log_empty(t)
        masses = np.exp(logs - (top := logs.max())) * np.cosh(u)
        whole = top + math.log(masses.sum() * unit * STEP) - betaln(self._a0, self._b0)
        return float(whole), float(masses @ t / masses.sum())

    def shift(self, others: Floats) -> Floats:
        """Of the log odds of one more member beside so many, from what equal odds would give."""
        return np.asarray(np.interp(others, *self._shifts))

    @cached_property
    def _shifts(self) -> tuple[Floats, Floats]:
        most, sizes = self._total - 1, [0]
        while sizes[-1] < most:
            sizes.append(min(int(sizes[-1] * GROWTH) + 1, most))
        wholes = {size: self.integrated(size)[0] for size in {*sizes, *(it + 1 for it in sizes)}}
        own, at = (
            np.array([wholes[size + 1] - wholes[size] for size in sizes]),
            np.array(sizes, "f8"),
        )
        return at, own - np.log((self._a0 + at) / (self._b0 + (most - at)))
