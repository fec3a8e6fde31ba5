"""EM for one spike.

theta_j ~ w slab + (1 - w) spike, both Laplace (Rockova and George 2018) or both normal (2014), and
w ~ Beta(a0, b0). The mode is taken in logit w, since in w itself it lies at 0 for a0 <= 1.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from core.inference.model.logistic import Logistic
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.threads import ThreadPool

INNER_STEPS = 25  # an M step need only rise
FEWEST_NEWCOMERS = 16
MARGIN = 1e-4  # by which a zero's slope must pass its penalty; slopes are summed in float32


class Point(NamedTuple):
    intercept: float
    theta: Floats
    odds: float  # logit w


@dataclass(frozen=True)
class Ascent:
    likelihood: Logistic
    prior: Prior
    spike: float  # its rate, as the slab has one
    pool: ThreadPool

    def log_odds(self, point: Point) -> Floats:
        used = np.flatnonzero(point.theta)
        return self.likelihood.design.log_odds(used, np.append(point.intercept, point.theta[used]))

    def objective(self, point: Point) -> float:
        """The log posterior density, up to a constant."""
        design, prior = self.likelihood.design, self.prior
        slab, spike = self._components(point)
        total = np.logaddexp(slab, spike)[design.free].sum() + prior.log_empty(point.odds)
        total += self._log_density(prior.slab.rate, point.theta[design.always]).sum()
        total += prior.a0 * log_expit(point.odds) + prior.b0 * log_expit(-point.odds)
        total -= 0.5 * prior.intercept_precision * point.intercept**2
        return float(total + self.likelihood.value(self.log_odds(point)))

    def memberships(self, point: Point) -> Floats:
        """The E step: each coefficient's probability of being from the slab, given its value."""
        return np.asarray(expit(np.subtract(*self._components(point))))

    def penalties(self, point: Point) -> Floats:
        """The expected factor on |theta|, or on theta^2 / 2."""
        chances, power = self.memberships(point), self.prior.rate_power
        return np.asarray(chances * self.prior.slab.rate**power + (1 - chances) * self.spike**power)

    def steps(self, point: Point) -> Iterator[Point]:
        """Without end. None lowers the objective."""
        prior, free = self.prior, self.likelihood.design.free
        while True:
            penalties, size, odds = (
                self.penalties(point),
                self.memberships(point)[free].sum(),
                point.odds,
            )
            if prior.learn_w:
                odds = prior.likeliest_log_odds(size)
            point = self.improved(point, self._movable(point, penalties), penalties)
            point = point._replace(odds=odds)
            yield point

    def improved(self, point: Point, features: Indices, penalties: Floats) -> Point:
        """The M step: L-BFGS on these coefficients, which must include all that are not 0.

        Under a Laplace prior each is the difference of two parts that may not be negative.
        """
        from scipy.optimize import Bounds, minimize  # it would slow every worker's start

        likelihood, is_laplace, count = self.likelihood, self.prior.slab.is_laplace, len(features)
        curvature, old = likelihood.curvature(self.log_odds(point)), point.theta[features]
        penalties, level = penalties[features], self.prior.intercept_precision
        squares = likelihood.design.moments_of(features, curvature, curvature)[1]
        squares += self.prior.slab.rate**2 if is_laplace else penalties
        parts = [np.maximum(old, 0), np.maximum(-old, 0)] if is_laplace else [old]
        units = np.concatenate([[curvature.sum() + level], *[squares] * len(parts)]) ** -0.5

        def joined(values: Floats) -> Floats:
            own = values[: count + 1].copy()
            own[1:] -= values[count + 1 :] if is_laplace else 0.0
            return own

        def loss(scaled: Floats) -> tuple[float, Floats]:
            values = scaled * units
            log_odds = likelihood.design.log_odds(features, joined(values))
            slopes = likelihood.gradient(features, log_odds)
            if is_laplace:
                drag = np.concatenate([[level * values[0]], penalties, penalties])
                slopes = np.append(slopes, -slopes[1:])
            else:
                drag = values * np.append(level, penalties)
            cost = 0.5 * drag[0] * values[0] + drag[1:] @ values[1:] * (1 if is_laplace else 0.5)
            return cost - likelihood.value(log_odds), (drag - slopes) * units

        start = np.concatenate([[point.intercept], *parts]) / units
        bounds = Bounds(np.append(-np.inf, np.zeros(2 * count))) if is_laplace else None
        limits = {"maxiter": INNER_STEPS, "ftol": 1e-15, "gtol": 1e-7, "maxls": 50}
        found = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=limits)
        new, theta = joined(found.x * units), np.zeros(len(point.theta))
        theta[features] = new[1:]
        return Point(float(new[0]), theta, point.odds)

    def _movable(self, point: Point, penalties: Floats) -> Indices:
        """Under a Laplace prior, those in use and the zeros that are pulled hardest."""
        design, used = self.likelihood.design, np.flatnonzero(point.theta)
        if not self.prior.slab.is_laplace:
            return np.flatnonzero(design.log_prior > -np.inf)
        residual = self.likelihood.residual(self.log_odds(point))
        pull = np.abs(design.moments(residual, residual, self.pool)[2]) / penalties
        pulled = np.flatnonzero((pull > 1 + MARGIN) & (design.log_prior > -np.inf))
        pulled = np.setdiff1d(pulled, used, assume_unique=True)
        # Only one of several duplicates: together they would split an effect, and all stay spikes.
        _, firsts = np.unique(np.round(np.log(pull[pulled]), 5), return_index=True)
        return np.union1d(used, pulled[firsts[-max(len(used), FEWEST_NEWCOMERS) :]])

    def _components(self, point: Point) -> tuple[Floats, Floats]:
        """The slab's and the spike's log densities, the first times the odds of its membership."""
        slab = self._log_density(self.prior.slab.rate, point.theta) + point.odds
        spike = self._log_density(self.spike, point.theta)
        return slab + self.likelihood.design.log_prior, spike

    def _log_density(self, rate: float, theta: Floats) -> Floats:
        strength = rate if self.prior.slab.is_laplace else rate * rate
        return np.asarray(math.log(rate) - strength * self.prior.distance(theta))
