"""The slab's rate where some features are always in.

A batch's levels or a cohort's components are in whatever their effects, which are mostly small.
Dozens of them would raise a shared rate until it crushed the effects that are sought. So it gets a
ceiling; and if they are many for the rows, and would overfit under that, a rate of their own.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit, softmax

from core.inference.methods.outcome import Task
from core.inference.model.design import Design
from core.inference.model.prior import LOG_RATE_SD, Prior
from core.inference.model.shrinking import Shrinkage
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import NotSparseError
from core.inference.sampling.plan import Plan
from core.inference.variational.cavi import MeanField

FAR, CHANCE = 2.0, 0.2  # a ceiling is set if they give so many times that rate such a chance
CROWDED = 0.25  # their degrees of freedom over the rows' curvature; effects then grow by 5 to 15%
PLAIN = 4.0  # standard deviations from 0 in a short run: such a one keeps the usual rate
PILOT_SWEEPS, MOST_CELLS = 64, 2**25
FACTORS = 2.0 ** np.arange(7)  # of their own rate over the ceiling


def started(task: Task, share: float, plan: Plan) -> tuple[Task, MeanField]:
    """For sampling: the task under those rates, and the mean-field fit for it."""
    design, prior, field = task.design, task.prior, task.mean_field(share / 3)
    if task.options.rate == "shared" or (ceiling := rate_ceiling(design, prior, field)) == np.inf:
        return task, field
    curvature = _at(design, np.append(field.intercept, field.gamma * field.mu))[0]
    is_crowded = len(design.always) > CROWDED * curvature.sum()
    if is_crowded and (prior.slab.centre or len(design.always) * design.shape[0] > MOST_CELLS):
        return task, field
    stage = task.pool.during(share / 3, 2 * share / 3)
    field = replace(task, prior=prior.at_rate(ceiling), pool=stage).mean_field(1.0)
    task = replace(task, prior=replace(prior, rate_ceiling=ceiling))
    if not is_crowded:
        return task, field
    short = replace(plan, least=PILOT_SWEEPS, most=PILOT_SWEEPS, hurry=None)
    try:
        pilot = task.sample(field, short, task.options.seed, 2 * share / 3, share)
    except NotSparseError:
        return task, field
    theta = np.append(pilot.draws.intercepts.mean(), pilot.tally[1])
    _, means, squares = pilot.tally[:, design.always]
    weak = design.always[means**2 < PLAIN**2 * (squares - means**2)]
    shrinkage = Shrinkage(weak, own_factor(design, task.prior, weak, theta))
    return replace(task, shrinkage=shrinkage), field


def rate_ceiling(design: Design, prior: Prior, field: MeanField) -> float:
    """The rate that the candidates alone call for, but at least 1; or infinity, for no ceiling."""
    if not (prior.learn_rate and len(design.always) and len(design.free)):
        return np.inf

    def chances(features: Indices) -> Floats:
        gamma = field.gamma[features]
        distance = np.asarray(gamma @ field.distances[features])
        return np.asarray(softmax(prior.by_rate(float(gamma.sum()), distance)))

    rates, own = prior.rate_grid[0], max(prior.typical_rate(chances(design.free)), 1.0)
    raised = chances(np.append(design.free, design.always))[rates > FAR * own].sum()
    return own if raised > CHANCE else np.inf


def own_factor(design: Design, prior: Prior, features: Indices, theta: Floats) -> float:
    """The likeliest, with all other effects as in theta; but no more than ends the crowding,
    since a cause that they partly explain shrinks with them. Likelihood and slab count as normal.
    """
    curvature, residual = _at(design, theta)
    cells = design.dense(features).astype(np.float64)
    cells -= (cells @ curvature / curvature.sum())[:, None] * prior.intercept
    working = curvature * (theta[1:][features] @ cells)
    sizes, directions = np.linalg.eigh((cells * curvature) @ cells.T)
    pulls = directions.T @ (cells @ (working + residual))
    rates = prior.rate_ceiling * FACTORS
    variances = (1 + prior.slab.is_laplace) / rates[:, None] ** 2
    spreads = 1 + variances * sizes.clip(0)
    evidence = 0.5 * (variances * pulls**2 / spreads - np.log(spreads)).sum(axis=1)
    likeliest = np.argmax(evidence - 0.5 * (np.log(rates) / LOG_RATE_SD) ** 2)
    crowded = int(((1 - 1 / spreads).sum(axis=1) > CROWDED * curvature.sum()).sum())
    return float(FACTORS[min(int(likeliest), crowded)])


def _at(design: Design, theta: Floats) -> tuple[Floats, Floats]:
    """The rows' weighted curvatures and residuals."""
    chance = expit(design.log_odds_by(theta))
    curvature = np.maximum(chance * (1 - chance), 1e-9)
    return design.weights * curvature, design.weights * (design.labels - chance)
