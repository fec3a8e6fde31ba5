"""Coordinate ascent variational inference (Ray, Szabo and Clara 2020), one feature at a time."""

import math
import operator
from dataclasses import dataclass

import numpy as np

from core.inference.model.design import Design
from core.inference.model.packed.columns import PackedColumns
from core.inference.model.prior import Prior
from core.inference.model.slab import Slab
from core.inference.problem import Floats, Indices
from core.inference.threads import ThreadPool
from core.inference.variational.packed_sweep import sweep_packed
from core.inference.variational.sweep import Factors, Rows, sweep, tighten, totals, update_intercept

ACTIVE_GAMMA = 0.003  # features below it wait for the next sweep over all
FIRST_ACTIVE = 64
SETTLING_ROUNDS = 30
CELLS_BETWEEN_REPORTS = 2**28
PART_CELLS = 2**22  # the least that is worth a thread; the split depends on the data alone
MOST_PARTS = 8
SLOWEST = 0.7  # a ratio of one step to the last, past which their limit is too unsure
FLOAT32_TOL = 1e-5  # a smaller tolerance needs float64 arithmetic

_OPTIMISE = np.empty(0)


@dataclass(frozen=True)
class MeanField:
    """The fitted family, for the standardised columns."""

    mu: Floats
    sigma: Floats
    gamma: Floats
    intercept: float
    intercept_variance: float
    rate: float
    converged: bool
    iterations: int
    bounds: list[float]  # the ELBO after each step
    marginal: Floats  # each feature's z score on its own
    distances: Floats  # each one's mean `distance` from the slab's centre, if it is in


class _Ascent:
    """The state of the ascent. No method lowers `bound`."""

    def __init__(self, design: Design, prior: Prior, narrow: bool, pool: ThreadPool) -> None:
        n, p = design.shape
        self.design, self.prior, self.pool, self.slab = design, prior, pool, prior.slab
        self.narrow = narrow
        self.forced = len(design.always)
        self.candidates = np.flatnonzero(design.log_prior > -np.inf)
        self.factors = Factors(np.zeros(p), np.ones(p), np.zeros(p), design.log_prior, np.zeros(p))
        weights = design.weights
        kappa = weights * (design.labels - 0.5)
        self.intercept = self.intercept_variance = 0.0
        if prior.intercept:
            self.intercept = math.log(weights @ design.labels / (weights @ (1 - design.labels)))
            self.intercept -= float(np.average(design.offset, weights=weights))
        self.rows = Rows(weights, kappa, np.empty(n), design.offset + self.intercept, np.zeros(n))
        tighten(self.rows)
        self.log_odds = prior.given_size(0.0)[1]
        self.totals = list(totals(self.candidates, self.factors, self.slab))
        self.resting = [0.0] * 3  # the part of those that lies outside the active set
        self.bounds: list[float] = []
        self.trail: list[Floats] = []  # the log rate and the log odds, before each sweep over all
        self.may_guess, self.progress = True, 0.0
        self.width = max(CELLS_BETWEEN_REPORTS * p // max(design.cells, 1), 1)
        self.parts = min(2 ** int(math.log2(max(design.cells / PART_CELLS, 1))), MOST_PARTS)

    def step(self, features: Indices, parts: int = 1) -> float:
        """Update these features, the intercept, eta, w and the rate; return the largest change."""
        change = 0.0
        for start in range(0, len(features), self.width):
            some = features[start : start + self.width]
            own = self._sweep(some, self.rows) if parts == 1 else self._sweep_apart(some, parts)
            change = max(change, own)
            self.pool.report(self.progress)
        if self.prior.intercept:
            move, self.intercept_variance = update_intercept(self.rows, self.intercept_variance)
            self.intercept += move
            change = max(change, abs(move) / max(1.0, abs(self.intercept)))
        rate = self.slab.rate
        self.bounds.append(self._tighten(features))
        return max(change, abs(math.log(self.slab.rate / rate)))

    def bold_step(self, features: Indices) -> float:
        """A step that threads can share, from where w and the rate are heading. If one ever lowers
        the bound, undo it, and give up the guessing or else the sharing.
        """
        is_first = not self.trail
        self.trail.append(np.array([math.log(self.slab.rate), self.log_odds]))
        ahead = _limit(*self.trail[-3:]) if len(self.trail) > 2 and self.may_guess else None
        if not is_first and (self.parts > 1 or ahead is not None):
            arrays = [*self.factors[:3], self.factors.distance, *self.rows[2:]]
            copies, scalars = [array.copy() for array in arrays], dict(vars(self))
            if ahead is not None:
                self.slab, self.log_odds = self.slab._replace(rate=math.exp(ahead[0])), ahead[1]
                self.trail = [ahead]
            change = self.step(features, self.parts)
            if self.bounds[-1] >= self.bounds[-2] - 1e-9 * abs(self.bounds[-2]):
                return change
            for array, copy in zip(arrays, copies, strict=True):
                array[:] = copy
            vars(self).update(scalars, may_guess=False, parts=1 if ahead is None else self.parts)
            self.bounds.pop()
        return self.step(features)

    def settle(self, active: Indices, tol: float) -> None:
        """Iterate on the active features alone, leaping ahead where the bound crawls."""
        own = totals(active, self.factors, self.slab)
        self.resting = [whole - part for whole, part in zip(self.totals, own, strict=True)]
        for _ in range(SETTLING_ROUNDS):
            points = [self._point(active)]
            for _ in range(2):
                change = self.step(active)
                points.append(self._point(active))
            if change < tol:
                break
            self._leap(active, *points)
            self.step(active)
        self.resting = [0.0] * 3

    def _leap(self, active: Indices, first: Floats, second: Floats, third: Floats) -> None:
        """Extrapolate three iterates (SQUAREM), and go back unless the bound rises."""
        velocity, bend = second - first, third - 2 * second + first
        gamma = np.append(self.factors.gamma[active], 1.0)
        curve = float(np.linalg.norm(gamma * bend))
        length = min(float(np.linalg.norm(gamma * velocity)) / max(curve, 1e-300), 100.0)
        if length <= 1.5:
            return
        for point in (first + 2 * length * velocity + length**2 * bend, third):
            self._sweep(active, self.rows, point[:-1])
            self._move_intercept(float(point[-1]) - self.intercept)
            if self._tighten(active) > self.bounds[-1]:
                return

    def _point(self, active: Indices) -> Floats:
        return np.concatenate([self.factors.mu[active], [self.intercept]])

    def _sweep(self, features: Indices, rows: Rows, given_mu: Floats = _OPTIMISE) -> float:
        columns, state = self.design.columns, (self.factors, rows, self.slab, self.log_odds)
        if isinstance(columns, PackedColumns):
            return sweep_packed(columns, features, *state, given_mu, self.narrow)
        return sweep(columns, features, *state, given_mu, self.narrow)

    def _sweep_apart(self, features: Indices, parts: int) -> float:
        """Each part is swept in sequence, blind to the others; then their changes are added up."""
        rows, pieces = self.rows, np.array_split(features, parts)
        own = [rows._replace(mean=rows.mean.copy(), variance=0 * rows.variance) for _ in pieces]
        changes = self.pool.map(lambda i: self._sweep(pieces[i], own[i]), range(parts), math.inf)
        rows.mean[:] += sum(part.mean - rows.mean for part in own)
        rows.variance[:] += sum(part.variance for part in own)
        return max(changes)

    def _move_intercept(self, move: float) -> None:
        self.intercept += move
        self.rows.mean[:] += move

    def _tighten(self, features: Indices) -> float:
        """Set eta, w and the rate to their best, and return the ELBO."""
        is_all = len(features) == len(self.candidates)  # which are quicker in their own order
        own = totals(self.candidates if is_all else features, self.factors, self.slab)
        size, distance, entropy = self.totals = list(map(operator.add, own, self.resting))
        rate = self.prior.best_rate(size, distance)
        self.slab = Slab(self.slab.is_laplace, rate, self.slab.centre)
        memberships, self.log_odds = self.prior.given_size(size - self.forced)
        if self.prior.intercept:
            entropy += 0.5 * math.log(2 * math.pi * math.e * self.intercept_variance)
        bound = self.prior.rate_bound(rate, size, distance)
        return bound + memberships + entropy + tighten(self.rows)


def _limit(first: Floats, second: Floats, third: Floats) -> Floats | None:
    """Of a sequence whose steps shrink by a constant ratio (Aitken), if these three may start one.

    The many faint features answer w and the rate only in a sweep over all, and then move them.
    """
    before, after = second - first, third - second
    ratio = float(before @ after) / (float(before @ before) + 1e-300)
    return third + after * (ratio / (1 - ratio)) if 0 < ratio < SLOWEST else None


def fit_mean_field(
    design: Design, prior: Prior, max_iter: int, tol: float, pool: ThreadPool
) -> MeanField:
    """Sweep all features, strongest first; between sweeps, settle the few that matter.

    It has converged when a sweep over all features changes nothing by more than `tol`.
    """
    ascent = _Ascent(design, prior, tol >= FLOAT32_TOL, pool)
    rows, factors = ascent.rows, ascent.factors
    _, curvature, pull = design.moments(rows.omega, rows.kappa - rows.omega * rows.mean, pool)
    marginal = pull / np.sqrt(np.maximum(curvature, 1e-100))
    order = np.argsort(-(0.5 * marginal**2 + design.log_prior), kind="stable")
    order = order[: len(ascent.candidates)]
    active = order[: ascent.forced + FIRST_ACTIVE]
    change, iterations = 1.0, 0
    while change > tol and iterations < max_iter:
        if len(active) and max_iter > 1:
            ascent.settle(active, max(0.3 * tol, 0.003 * change))
        change = ascent.bold_step(order)
        iterations += 1
        active = order[(factors.gamma > ACTIVE_GAMMA)[order]]
        ascent.progress = max(iterations / max_iter, math.log(max(change, tol)) / math.log(tol / 2))
    return MeanField(
        factors.mu,
        np.where(design.log_prior > -np.inf, factors.sigma, 0.0),
        factors.gamma,
        ascent.intercept,
        ascent.intercept_variance,
        ascent.slab.rate,
        change <= tol,
        iterations,
        ascent.bounds,
        marginal,
        factors.distance,
    )
