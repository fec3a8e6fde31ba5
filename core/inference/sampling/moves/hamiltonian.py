"""Move all coefficients at once, by Hamiltonian Monte Carlo. The regression gives the mass."""

import math

from core.inference.compiled.compiler import routine
from core.inference.compiled.noise import exponential, normal, uniform
from core.inference.compiled.triangular import backward, factor, forward
from core.inference.model.slab import strength
from core.inference.problem import Floats
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.moves.regression import Regression
from core.inference.sampling.target import (
    LIKELIHOOD,
    WORK,
    ColumnPrior,
    Data,
    State,
    accept,
    copy,
    log_prior_density,
    slab_at,
    sort_members,
)

MOST_STEPS = 8  # where the mass fits so badly that it takes more, other moves do better


@routine
def leap(
    data: Data,
    prior: ColumnPrior,
    fit: Regression,
    state: State,
    room: Floats,
    step: float,
    key: int,
) -> float:
    """A quarter turn of the regression's normal, in steps of about this length.

    `room` has two rows more than the slots. Returns the chance that it had of being accepted.
    """
    now, trial, k, slab = state.now, state.trial, state.now.size[0], slab_at(prior, state)
    root, momentum, force = room, room[-1], room[-2]
    sort_members(now, state.slot)
    for s in range(k):
        for t in range(k):
            root[state.slot[fit.members[s]], t] = fit.products[s, now.members[t]]
    factor(root, k)
    gain = -state.gauges[LIKELIHOOD] - log_prior_density(prior, state, now)
    for s in range(k):
        momentum[s] = normal(key, prior.identity[now.members[s]])
        gain += 0.5 * momentum[s] ** 2
    steps = min(math.ceil(0.5 * math.pi / step), MOST_STEPS)
    step = min(step, 0.5 * math.pi / steps) * (0.8 + 0.4 * uniform(key, -2))
    state.gauges[WORK] += k * (40 + k * (2 + 0.1 * k + steps))
    copy(now, trial)
    likelihood = 0.0
    for turn in range(steps + 1):
        likelihood = log_likelihood(data, trial, force, state.gauges)
        force[0] -= prior.intercept_precision * trial.theta[0]
        for s in range(1, k):
            gap = trial.theta[s] - slab.centre
            force[s] -= strength(slab) * (math.copysign(1.0, gap) if slab.is_laplace else gap)
        forward(root, force, k)
        for s in range(k):
            momentum[s] += force[s] * (step if 0 < turn < steps else 0.5 * step)
            force[s] = momentum[s]
        if turn < steps:
            backward(root, force, k)
            for s in range(k):
                trial.theta[s] += step * force[s]
    gain += likelihood + log_prior_density(prior, state, trial)
    for s in range(k):
        gain -= 0.5 * momentum[s] ** 2
    if gain > -exponential(key, -3):
        accept(state, likelihood)
    return math.exp(min(gain, 0.0)) if gain == gain else 0.0
