"""The prior, with the defaults that depend on the method and the data filled in."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import betaln, digamma, log_expit

from core.inference.model.slab import Slab
from core.inference.model.unequal_odds import UnequalOdds
from core.inference.options import LEARNED_RATES, FitOptions
from core.inference.problem import Floats

# lambda=auto: the rate is 1 with this probability, and otherwise log-normal about 1. A handful of
# effects say little about their common scale, so the rate moves only when the data insist.
CHANCE_OF_UNIT_RATE = 0.99
LOG_RATE_SD = 1.0
_LOG_RATES = np.arange(-32, 33) / 8

INTERCEPT_SD = 10.0  # at least, when sampling; CAVI leaves the intercept unpenalised


@dataclass(frozen=True)
class Prior:
    slab: Slab  # with a rate of 1 where it is learned
    learn_rate: bool
    a0: float
    b0: float
    learn_w: bool
    candidates: int  # features that may be in or out
    intercept: bool
    unequal: UnequalOdds | None = None  # None if the candidates' prior odds are all the same
    intercept_sd: float = INTERCEPT_SD
    rate_ceiling: float = math.inf  # of a learned rate, when sampling

    @classmethod
    def of(cls, options: FitOptions, log_prior: Floats) -> "Prior":
        """From resolved options, in which the rate is not "cv", and the design's."""
        assert options.b0 is not None
        rate = float(options.rate) if isinstance(options.rate, int | float) else 1.0
        slab = Slab(options.slab == "laplace", rate, float(options.nu))
        learn_rate, learn_w = options.rate in LEARNED_RATES, bool(options.learn_w)
        logs, a0, b0 = log_prior[np.isfinite(log_prior)], options.a0, options.b0
        unequal = UnequalOdds(logs, a0, b0) if logs.any() else None
        return cls(slab, learn_rate, a0, b0, learn_w, len(logs), options.intercept, unequal)

    @property
    def intercept_precision(self) -> float:
        """Without an intercept, a prior so tight that the intercept is 0 to rounding."""
        return self.intercept_sd**-2 if self.intercept else 1e40

    @property
    def rate_power(self) -> int:
        """The power of the rate by which the slab multiplies a `distance`."""
        return 1 if self.slab.is_laplace else 2

    def widened_for(self, intercept: float) -> "Prior":
        """So that it does not pull on an intercept that CAVI puts here, and so understates.

        A rare outcome with a strong marker can need -50, and a pull on that shrinks every effect.
        """
        return replace(self, intercept_sd=max(INTERCEPT_SD, intercept**2))

    def at_rate(self, rate: float) -> "Prior":
        """With the rate fixed there."""
        if rate not in self._fixed:
            self._fixed[rate] = replace(self, slab=self.slab._replace(rate=rate), learn_rate=False)
        return self._fixed[rate]

    @cached_property
    def _fixed(self) -> dict[float, "Prior"]:
        return {}

    def _counts(self, size: float) -> tuple[float, float, float]:
        size = min(max(size, 0.0), self.candidates)
        return size, self.a0 + size, self.b0 + (self.candidates - size)

    def given_size(self, size: float) -> tuple[float, float]:
        """For this expected number of members, under the best factor for w: what w and the
        memberships' prior add to the evidence bound, and E logit(w).
        """
        if not self.learn_w:
            odds = math.log(self.a0 / self.b0)
            return size * odds + self.log_empty(odds), odds
        size, inside, outside = self._counts(size)
        if self.unequal:
            return self.unequal.integrated(size)
        bound = betaln(inside, outside) - betaln(self.a0, self.b0)
        return float(bound), float(digamma(inside) - digamma(outside))

    def likeliest_log_odds(self, size: float) -> float:
        """The mode of logit(w), given this many members."""
        size, inside, outside = self._counts(size)
        return self.unequal.mode(size) if self.unequal else math.log(inside / outside)

    def log_empty(self, log_odds: float) -> float:
        """The log probability of no members, given logit(w)."""
        if self.unequal:
            return float(self.unequal.log_empty(np.array([log_odds]))[0])
        return float(self.candidates * log_expit(-log_odds))

    def log_odds(self, others: Floats) -> Floats:
        """The log odds of a feature given this many other members, with w integrated out."""
        if not self.learn_w:
            return np.full(len(others), math.log(self.a0 / self.b0))
        most = max(self.candidates - 1, 0)
        others = np.minimum(np.maximum(others, 0), most)
        return np.log((self.a0 + others) / (self.b0 + (most - others))) + self._shift(others)

    def _shift(self, others: Floats) -> Floats | float:
        return self.unequal.shift(others) if self.unequal and self.learn_w else 0.0

    def outsiders(self, sizes: Floats, support: Floats | float) -> Floats:
        """The members expected beside so many others, among features that are each unlikely and
        whose Bayes factors sum to `support`. With w learned, each raises the odds of the next.
        """
        odds = np.exp(self.log_odds(sizes))
        return np.asarray(support * odds / (1 + odds) / (1 - self.crowding(sizes, support)))

    def crowding(self, sizes: Floats, support: Floats | float) -> Floats:
        """How many more of those outsiders each member brings in, by raising w."""
        share = support * np.exp(self._shift(sizes)) / (self.b0 + self.candidates)
        return np.asarray(np.minimum(share, 0.5) * self.learn_w)

    @cached_property
    def rate_grid(self) -> tuple[Floats, Floats]:
        """The values that the rate may take, and their log prior probabilities."""
        if not self.learn_rate:
            return np.array([self.slab.rate]), np.zeros(1)
        chances = np.exp(-0.5 * (_LOG_RATES / LOG_RATE_SD) ** 2)
        chances *= (1 - CHANCE_OF_UNIT_RATE) / chances.sum()
        chances[_LOG_RATES == 0] += CHANCE_OF_UNIT_RATE
        rates = np.exp(_LOG_RATES)
        return rates[rates <= self.rate_ceiling], np.log(chances[rates <= self.rate_ceiling])

    def typical_rate(self, masses: Floats) -> float:
        """Given these of the grid's rates: the median, since the prior puts a spike at one."""
        return float(self.rate_grid[0][np.searchsorted(masses.cumsum(), masses.sum() / 2)])

    def normal_precision(self, rate: Floats | float, gaps: Floats) -> Floats:
        """Of the normal that pulls about as the slab does, this far from the centre."""
        return rate**2 / (1 + rate * np.abs(gaps) * self.slab.is_laplace)

    def log_density(self, count: int, distance: Floats) -> Floats:
        """Of `count` coefficients at these total distances, with the rate summed out."""
        logs = self.by_rate(count, distance)
        top = logs.max(axis=-1)
        return np.asarray(top + np.log(np.exp(logs - top[..., None]).sum(axis=-1)))

    def member_evidence(self, theta: Floats, variance: Floats) -> Floats:
        """Each one's log Bayes factor from its normal posterior, by Savage and Dickey's ratio."""
        ratios = 0.5 * (theta**2 / variance + np.log(2 * np.pi * variance))
        return np.asarray(ratios + self._log_density_at_zero)

    @cached_property
    def _log_density_at_zero(self) -> float:
        return float(self.log_density(1, self.distance(np.zeros(1)))[0])

    def likeliest_rates(self, count: int, distance: Floats) -> Floats:
        return np.asarray(self.rate_grid[0][self.by_rate(count, distance).argmax(axis=-1)])

    def by_rate(self, count: float, distance: Floats) -> Floats:
        """The terms of `log_density`, along a last axis."""
        chances, heights, strengths = self.slabs_by_rate
        return np.asarray(chances + count * heights - distance[..., None] * strengths)

    @cached_property
    def slabs_by_rate(self) -> Floats:
        """Rows: the log prior, the log density at the centre, and what multiplies a `distance`."""
        rates, chances = self.rate_grid
        height = 0.5 if self.slab.is_laplace else (2 * math.pi) ** -0.5
        return np.array([chances, np.log(height * rates), rates**self.rate_power])

    def distance(self, theta: Floats) -> Floats:
        gaps = theta - self.slab.centre
        return np.abs(gaps) if self.slab.is_laplace else 0.5 * gaps**2

    def log_density_of_another(self, theta: Floats, values: Floats) -> Floats:
        """Of one more coefficient, given the members' theta."""
        total = self.distance(theta).sum(keepdims=True)
        together = self.log_density(len(theta) + 1, total + self.distance(values))
        return together - self.log_density(len(theta), total)

    def best_rate(self, size: float, distance: float) -> float:
        """For CAVI: maximise `rate_bound`, which is concave in the log rate."""
        if not self.learn_rate:
            return self.slab.rate
        power = self.rate_power
        # Newton's steps fall to the root from above, and this start is above it.
        t = max(math.log(max(size, 1e-300) / max(power * distance, 1e-300)) / power, 0.0)
        for _ in range(1000):
            drag = power * distance * math.exp(power * t)
            step = (size - drag - t / LOG_RATE_SD**2) / (power * drag + LOG_RATE_SD**-2)
            t += step
            if abs(step) < 1e-10:
                break
        return math.exp(t)

    def rate_bound(self, rate: float, size: float, distance: float) -> float:
        """What the rate adds to the evidence bound, under the log-normal prior if it is learned."""
        bound = size * math.log(rate) - distance * (rate if self.slab.is_laplace else rate * rate)
        return bound - self.learn_rate * 0.5 * (math.log(rate) / LOG_RATE_SD) ** 2
