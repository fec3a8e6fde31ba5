"""Move all coefficients at once, by split Hamiltonian Monte Carlo (Shahbaba et al. 2014).

In coordinates where the regression's normal is standard, motion under that normal is a rotation,
and is made exactly. Only what the posterior adds to it needs a gradient, in the middle of each step
(Casas, Sanz-Serna and Shaw 2022). So where the normal fits, one step makes a fresh draw.

Far from the normal's centre its pull is false, and would have every step refused. There the
coefficients drift in straight lines between the gradients, as in the plain method.
"""

import math

from core.inference.compiled.compiler import inline, routine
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


@inline
def _log_chance(place: Floats, k: int, rotates: bool) -> float:
    """Of this kind of step from here. A draw from the normal has a squared length of about k."""
    square = 0.0
    for s in range(k):
        square += place[s] * place[s]
    against = ((square + 1e-9) / (2 * k + 10)) ** 4
    return math.log((1.0 if rotates else against) / (1.0 + against))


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
    rotates = _log_chance(place, k, True) > -exponential(key, -5)
    gain -= _log_chance(place, k, rotates)
    steps = min(max(int(QUARTER_TURN / step + uniform(key, -4)), 2 - rotates), MOST_STEPS)
    step = min(QUARTER_TURN / steps, 2 * step) * (0.8 + 0.4 * uniform(key, -2))
    state.gauges[WORK] += k * (40 + k * (2 + 0.1 * k + steps))
    copy(now, trial)
    likelihood = 0.0
    for turn in range(steps + 1):
        angle = step if 0 < turn < steps else 0.5 * step
        cos, sin = (math.cos(angle), math.sin(angle)) if rotates else (1.0, angle)
        for s in range(k):
            here, speed = place[s], momentum[s]
            place[s], momentum[s] = cos * here + sin * speed, cos * speed - rotates * sin * here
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
                momentum[s] += step * (force[s] + rotates * place[s])
    rise = likelihood - state.gauges[LIKELIHOOD]
    rise += log_prior_density(prior, state, trial) - log_prior_density(prior, state, now)
    gain += rise + _log_chance(place, k, rotates)
    for s in range(k):
        gain -= 0.5 * momentum[s] ** 2
    if gain > -exponential(key, -3) or (state.gauges[GREEDY] and rise > 0):
        accept(state, likelihood)
    return math.exp(min(gain, 0.0)) if gain == gain else 0.0
