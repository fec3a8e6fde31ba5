"""Moves on the overall size of the coefficients, and on the slab's rate.

Where the classes are well separated, the coefficients and the rate can only change together.
"""

import math

from core.inference.compiled.compiler import routine
from core.inference.compiled.elementary import exp
from core.inference.compiled.noise import exponential, normal, uniform
from core.inference.model.slab import Slab, log_height
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.target import (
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
    rate_weight,
    total_distance,
)


@routine
def _log_prior(prior: ColumnPrior, point: Point) -> float:
    slabs = log_slabs(prior.rates, prior.slab, point.size[0] - 1, total_distance(prior.slab, point))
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
    gain += _log_prior(prior, trial) - _log_prior(prior, now)
    state.gauges[WORK] += 100 + 6 * prior.rates.shape[1]
    if gain > -exponential(key, 1):
        accept(state, likelihood)
    return math.exp(min(gain, 0.0))


@routine
def draw_rate(prior: ColumnPrior, state: State, key: int) -> None:
    """The rate, given the coefficients."""
    rates, slab, count = prior.rates, prior.slab, state.now.size[0] - 1
    total = total_distance(slab, state.now)
    everything = log_slabs(rates, slab, count, total)
    everything -= count * log_height(Slab(slab.is_laplace, 1.0, 0.0))
    g, left = -1, uniform(key, 0)
    while left > 0.0 and g + 1 < rates.shape[1]:
        g += 1
        left -= exp(rate_weight(rates, slab.is_laplace, g, count, total) - everything)
    state.gauges[RATE] = rates[0, g]
    state.gauges[WORK] += 50 + 6 * rates.shape[1]
