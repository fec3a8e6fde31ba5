"""Move all coefficients at once, by split Hamiltonian Monte Carlo (Shahbaba et al. 2014).

In coordinates where the regression's normal is standard, motion under that normal is a rotation,
and is made exactly. Only what the posterior adds to it needs a gradient, in the middle of each step
(Casas, Sanz-Serna and Shaw 2022). So where the normal fits, one step makes a fresh draw.
"""

import math

from core.inference.compiled.compiler import routine
from core.inference.compiled.noise import exponential, normal, uniform
from core.inference.compiled.triangular import backward, factor, forward
from core.inference.model.slab import strength
from core.inference.problem import Floats
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.moves.regression import Quadratic, Regression
from core.inference.sampling.target import (
    GREEDY,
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

QUARTER_TURN = 0.5 * math.pi
MOST_STEPS = 8  # where the normal fits so badly that it takes more, other moves do better
VECTORS = 4  # rows of the room, below those of the slots


@routine
def leap(
    data: Data,
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    state: State,
    room: Floats,
    step: float,
    key: int,
) -> float:
    """A quarter turn, in steps of about this length. Returns its chance of being accepted."""
    now, trial, k, slab = state.now, state.trial, state.now.size[0], slab_at(prior, state)
    root, momentum, force, place, centre = room, room[-1], room[-2], room[-3], room[-4]
    sort_members(now, state.slot)
    for s in range(k):
        centre[s] = quadratic.pull[now.members[s]]
        for t in range(k):
            root[state.slot[fit.members[s]], t] = fit.products[s, now.members[t]]
    factor(root, k)
    forward(root, centre, k)
    gain = 0.0
    for s in range(k):
        momentum[s] = normal(key, prior.identity[now.members[s]])
        gain += 0.5 * momentum[s] ** 2
        place[s] = now.theta[s] / root[s, s] - centre[s]
        for t in range(s):
            place[t] += root[s, t] * now.theta[s]
    steps = min(max(int(QUARTER_TURN / step + uniform(key, -4)), 1), MOST_STEPS)
    step = min(QUARTER_TURN / steps, 2 * step) * (0.8 + 0.4 * uniform(key, -2))
    state.gauges[WORK] += k * (40 + k * (2 + 0.1 * k + steps))
    copy(now, trial)
    likelihood = 0.0
    for turn in range(steps + 1):
        angle = step if 0 < turn < steps else 0.5 * step
        cos, sin = math.cos(angle), math.sin(angle)
        for s in range(k):
            here, speed = place[s], momentum[s]
            place[s], momentum[s] = cos * here + sin * speed, cos * speed - sin * here
            trial.theta[s] = centre[s] + place[s]
        backward(root, trial.theta, k)
        likelihood = log_likelihood(data, trial, force[: k * (turn < steps)], state.gauges)
        if turn < steps:
            force[0] -= prior.intercept_precision * trial.theta[0]
            for s in range(1, k):
                gap = trial.theta[s] - slab.centre
                force[s] -= strength(slab) * (math.copysign(1.0, gap) if slab.is_laplace else gap)
            forward(root, force, k)
            for s in range(k):
                momentum[s] += step * (force[s] + place[s])
    rise = likelihood - state.gauges[LIKELIHOOD]
    rise += log_prior_density(prior, state, trial) - log_prior_density(prior, state, now)
    gain += rise
    for s in range(k):
        gain -= 0.5 * momentum[s] ** 2
    if gain > -exponential(key, -3) or (state.gauges[GREEDY] and rise > 0):
        accept(state, likelihood)
    return math.exp(min(gain, 0.0)) if gain == gain else 0.0
