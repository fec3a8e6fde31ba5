"""Moves on the overall size of the coefficients, and on the slab's rate.

Where the classes are well separated, the coefficients and the rate can only change together.
"""

import math

from core.inference.compiled import lanes
from core.inference.compiled.compiler import routine
from core.inference.compiled.elementary import exp
from core.inference.compiled.lanes import WIDTH, store
from core.inference.compiled.noise import exponential, normal, uniform
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.target import (
    FAVOUR,
    LIKELIHOOD,
    RATE,
    WORK,
    ColumnPrior,
    Data,
    Point,
    State,
    accept,
    copy,
    log_slabs,
    rate_mass,
    rate_weights,
    total_distance,
)


@routine
def log_prior_over_rates(prior: ColumnPrior, point: Point) -> float:
    slabs = log_slabs(
        prior.rate_terms, prior.slab, point.size[0] - 1, total_distance(prior.slab, point)
    )
    return float(slabs - 0.5 * prior.intercept_precision * point.theta[0] ** 2)


@routine
def stretch(data: Data, prior: ColumnPrior, state: State, step: float, key: int) -> float:
    """A random walk on t in e^t theta, with the rate summed out. Returns its chance of success."""
    now, trial, t = state.now, state.trial, step * normal(key, 0)
    copy(now, trial)
    for s in range(now.size[0]):
        trial.theta[s] *= exp(t)
    likelihood = log_likelihood(data, trial, state.gauges[:0], state.gauges)
    gain = likelihood - state.gauges[LIKELIHOOD] + now.size[0] * t
    gain += log_prior_over_rates(prior, trial) - log_prior_over_rates(prior, now)
    state.gauges[WORK] += 150
    if gain > -exponential(key, 1):
        accept(state, likelihood)
    return math.exp(min(gain, 0.0))


@routine
def draw_rate(data: Data, prior: ColumnPrior, state: State, key: int) -> None:
    """The rate, given the coefficients."""
    terms, count, chances = prior.rate_terms, state.now.size[0] - 1, data.strip
    total = total_distance(prior.slab, state.now)
    top, mass = rate_mass(terms, count, total)
    for at in range(0, terms.shape[1], WIDTH):
        store(chances, at, lanes.exp(rate_weights(terms, at, count, total) - top))
    g, left = -1, mass * uniform(key, 0)
    while g < 0 or (left > 1e-6 * mass and g + 1 < len(prior.rates)):  # float32 leaves a remainder
        g += 1
        left -= chances[g]
    state.gauges[RATE] = prior.rates[g]
    state.gauges[FAVOUR] = terms[1, g] - math.log(prior.rates[g])
    state.gauges[WORK] += 70
