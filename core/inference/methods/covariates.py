"""How high the slab's rate may go, where some features are always in.

A batch's levels or a cohort's components are in whatever their effects, which are mostly small.
Dozens of them would raise the rate until it crushed the effects that are sought. But where they are
many for the rows, only that rate keeps them from overfitting.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from core.inference.methods.outcome import Task
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.variational.cavi import MeanField

FAR, CHANCE = 2.0, 0.2  # a ceiling is set if they give so many times that rate such a chance
# Their number over the rows' curvature. Unshrunk, so many inflate effects by a tenth.
CROWDED = 0.25


def started(task: Task, share: float) -> tuple[Task, MeanField]:
    """For sampling: the task with any ceiling on its rate, and the mean-field fit for that."""
    design, prior, field = task.design, task.prior, task.mean_field(share / 2)
    if task.options.rate == "shared" or (ceiling := rate_ceiling(design, prior, field)) == np.inf:
        return task, field
    theta = np.append(field.intercept, field.gamma * field.mu)
    if len(design.always) > CROWDED * design.curvature_by(theta):
        return task, field
    fixed = replace(task, prior=prior.at_rate(ceiling), pool=task.pool.during(share / 2, share))
    return replace(task, prior=replace(prior, rate_ceiling=ceiling)), fixed.mean_field(1.0)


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
