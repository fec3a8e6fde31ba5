"""One model's mode, and its evidence by Laplace's approximation."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from core.inference.compiled.compiler import kernel
from core.inference.compiled.elementary import exp
from core.inference.model.design import Design
from core.inference.model.gram import dense_gram
from core.inference.model.prior import Prior
from core.inference.model.slab import Slab, distance
from core.inference.model.subject_levels import NO_LEVELS, SubjectLevels
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.likelihood import margin_terms
from core.inference.threads import ThreadPool

NEWTON_STEPS = 60  # a far cell's row gains about 1 in its margin with each
SETTLED = 1e-3  # a gain in the log posterior
RATE_STEPS, SAME_RATE = 3, 0.3  # the second is a difference of logs
_ALONE = ThreadPool()


class _Terms(NamedTuple):
    """Of the prior."""

    slab: Slab
    intercept_precision: float
    rate: float
    slabs: Floats  # see `Prior.slabs_by_rate`


class Mode(NamedTuple):
    theta: Floats  # the intercept, then the members' coefficients
    height: float  # of the log posterior, without the model's own prior
    root: Floats  # the precision's Cholesky factor, in the upper triangle
    steps: int

    @property
    def log_volume(self) -> float:
        """What the evidence adds to the height."""
        return float(np.log(math.sqrt(2 * math.pi) / self.root.diagonal()).sum())

    @property
    def covariance(self) -> Floats:
        return np.asarray(lapack.dpotrs(self.root, np.eye(len(self.root)))[0])


@kernel
def _height(terms: _Terms, theta: Floats, rows: Floats, z: Floats, out: Floats) -> float:
    """Of the log posterior at log odds z, with the rate summed out. `out` gets the rows' weighted
    curvatures and residuals.
    """
    height, total = -0.5 * terms.intercept_precision * theta[0] ** 2, 0.0
    for i in range(len(z)):
        likelihood, miss, curvature = margin_terms(rows[0, i] * z[i])
        height += rows[1, i] * likelihood
        out[0, i], out[1, i] = rows[1, i] * curvature, rows[1, i] * rows[0, i] * miss
    for s in range(1, len(theta)):
        total += distance(terms.slab, theta[s])
    slabs, top, mass = terms.slabs, -math.inf, 0.0
    for g in range(slabs.shape[1]):
        top = max(top, slabs[0, g] + (len(theta) - 1) * slabs[1, g] - total * slabs[2, g])
    for g in range(slabs.shape[1]):
        mass += exp(slabs[0, g] + (len(theta) - 1) * slabs[1, g] - total * slabs[2, g] - top)
    return float(height + top + math.log(mass))


@kernel
def _add_prior(terms: _Terms, theta: Floats, precision: Floats, slope: Floats) -> None:
    """To the likelihood's, with each slab as its `Prior.normal_precision`."""
    for s in range(len(theta)):
        gap, held = theta[s], terms.intercept_precision
        if s:
            gap -= terms.slab.centre
            held = terms.rate**2 / (1.0 + terms.rate * abs(gap) * terms.slab.is_laplace)
        precision[s, s] += held + 1e-10 * precision[s, s]
        slope[s] -= held * gap


def mode_of(
    columns: Floats,
    rows: Floats,
    offset: Floats,
    prior: Prior,
    theta: Floats,
    rate: float,
    levels: SubjectLevels = NO_LEVELS,
) -> Mode:
    """By Newton's method from `theta`. The first of the `columns` is of ones; `rows` holds the
    labels' signs, and the weights.
    """
    terms = _Terms(prior.slab, prior.intercept_precision, float(rate), prior.slabs_by_rate)
    both = np.empty((2, len(offset)))  # the rows' curvatures and residuals, at the latest trial

    def height_at(theta: Floats) -> float:
        log_odds, height = levels.added_to(theta @ columns + offset, rows)
        return height + _height(terms, theta, rows, log_odds, both)

    (curvature, residual), height, steps = both, height_at(theta), 0
    while steps < NEWTON_STEPS:
        steps += 1
        # In float64, since rows with far cells in two columns would hide all the others.
        if levels:
            precision = (columns * curvature) @ levels.beside(columns, curvature).T
        else:
            precision = dense_gram(columns, np.sqrt(curvature), _ALONE)
        _add_prior(terms, theta, precision, slope := columns @ residual)
        root, step, _ = lapack.dposv(precision, slope)
        if (gain := float(slope @ step)) < SETTLED:  # no step along a concave curve gains more
            break
        for _ in range(20):
            if (reached := height_at(trial := theta + step)) > height or gain < SETTLED:
                break
            step, gain = step / 2, gain / 2
        if not reached > height + SETTLED:
            break
        theta, height = trial, reached
    return Mode(theta, float(height), root, steps)


def refitted(design: Design, prior: Prior, at: Position, more: Indices) -> tuple[Mode, float]:
    """The mode with these members added last, and its model's log posterior."""
    members, theta = np.append(at.members, more), np.append(at.theta, np.zeros(len(more)))
    columns = np.vstack([np.ones(design.shape[0]), design.dense(members)])
    rows = design.signed
    mode = mode_of(columns, rows, design.offset, prior, theta, at.rate)
    free = members[np.isfinite(design.log_prior[members])]
    model = prior.log_odds(np.arange(len(free) * 1.0)).sum() + design.log_prior[free].sum()
    return mode, float(mode.height + model + mode.log_volume)


def under_its_own_rate(design: Design, prior: Prior, at: Position) -> tuple[float, Position]:
    """Its model's log posterior, and its mode under the rate that suits that."""
    for _ in range(RATE_STEPS):
        mode, evidence = refitted(design, prior, at, at.members[:0])
        distance = prior.distance(mode.theta[1:]).sum(keepdims=True)
        rate, old = float(prior.likeliest_rates(len(at.members), distance)[0]), at.rate
        at = Position(at.members, mode.theta, rate)
        if abs(np.log(rate / old)) < SAME_RATE:
            break
    return evidence, at


def step_work(rows: int, slots: int) -> float:
    """Of one of Newton's steps, in the units of `target.WORK`."""
    return 1e5 + rows * slots * (8 + 0.1 * slots)
