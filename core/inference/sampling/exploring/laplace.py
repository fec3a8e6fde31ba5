"""One model's mode, and its evidence by Laplace's approximation."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from core.inference.model.design import Design
from core.inference.model.gram import dense_gram
from core.inference.model.prior import Prior
from core.inference.model.subject_levels import NO_LEVELS, SubjectLevels
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.likelihood import expand
from core.inference.threads import ThreadPool

NEWTON_STEPS = 60  # a far cell's row gains about 1 in its margin with each
SETTLED = 1e-3  # a gain in the log posterior


class Mode(NamedTuple):
    theta: Floats  # the intercept, then the members' coefficients
    height: float  # of the log posterior, without the model's own prior
    root: Floats  # the precision's Cholesky factor, in the upper triangle
    steps: int

    @property
    def log_volume(self) -> float:
        """What the evidence adds to the height."""
        return float(np.log(np.sqrt(2 * np.pi) / np.diag(self.root)).sum())

    @property
    def covariance(self) -> Floats:
        upper = np.triu(lapack.dpotri(self.root)[0])
        return np.asarray(upper + np.triu(upper, 1).T)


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
    centre = np.append(0.0, np.full(len(theta) - 1, prior.slab.centre))

    def density(theta: Floats) -> tuple[float, Floats]:
        """Also the rows' curvatures and residuals."""
        sums = np.zeros((4, len(offset)))
        log_odds, height = levels.added_to(theta @ columns + offset, rows)
        height += expand(rows, log_odds, sums)
        slabs = prior.log_density(len(theta) - 1, prior.distance(theta[1:]).sum(keepdims=True))
        height += slabs[0] - 0.5 * prior.intercept_precision * theta[0] ** 2
        return height, rows[1] * sums[:2]

    (height, (curvature, residual)), steps = density(theta), 0
    while steps < NEWTON_STEPS:
        steps += 1
        held = prior.normal_precision(rate, theta - centre)
        held[0] = prior.intercept_precision
        # In float64, since rows with far cells in two columns would hide all the others.
        if levels:
            precision = (columns * curvature) @ levels.beside(columns, curvature).T
        else:
            precision = dense_gram(columns, np.sqrt(curvature), ThreadPool())
        precision.flat[:: len(theta) + 1] += held + 1e-10 * np.diag(precision)
        slope = columns @ residual - held * (theta - centre)
        root, step, _ = lapack.dposv(precision, slope)
        if slope @ step < SETTLED:  # no step along a concave curve gains more
            break
        for _ in range(20):
            reached, (curvature, residual) = density(theta + step)
            if reached > height or slope @ step < SETTLED:
                break
            step /= 2
        if not reached > height + SETTLED:
            break
        theta, height = theta + step, reached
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


def step_work(rows: int, slots: int) -> float:
    """Of one of Newton's steps, in the units of `target.WORK`."""
    return 1e5 + rows * slots * (8 + 0.1 * slots)
