"""Moves on the overall size of the coefficients, and on the slab's rate.

Given omega, the coefficients can hardly grow or shrink together when the classes are well
separated. Stretching them under the logistic likelihood itself removes that slow direction.
"""

import math

import numpy as np

from core.inference.compiled.compiler import kernel
from core.inference.compiled.elementary import exp, log
from core.inference.compiled.noise import exponential, normal
from core.inference.model.slab import distance
from core.inference.problem import Floats
from core.inference.sampling.moves.target import Target


@kernel
def _rate_weights(target: Target, theta: Floats, factor: float) -> tuple[Floats, float]:
    """Each rate's log prior plus the log density of factor * theta; and the total distance."""
    total = 0.0
    for s in range(1, len(theta)):
        total += distance(target.slab, factor * theta[s])
    rates, out = target.rates, target.rate_log_prior.copy()
    for g in range(len(rates)):
        strength = rates[g] if target.slab.is_laplace else rates[g] * rates[g]
        out[g] += (len(theta) - 1) * log(rates[g]) - strength * total
    return out, total


@kernel
def draw_rate(target: Target, theta: Floats, key: int) -> float:
    """The rate, given the members' coefficients theta[1:]."""
    weights, _ = _rate_weights(target, theta, 1.0)
    for g in range(len(weights)):
        weights[g] -= log(exponential(key, g))
    return float(target.rates[weights.argmax()])


@kernel
def _along(target: Target, theta: Floats, fitted: Floats, t: float) -> tuple[float, float, float]:
    """At e^t theta: log density of t, its Newton step, and its precision."""
    factor = math.exp(t)
    labels, weights, offset = target.labels, target.weights, target.offset
    likelihood = slope = precision = 0.0
    for i in range(len(fitted)):
        part = factor * fitted[i]
        z = part + offset[i]
        decay = exp(-abs(z))
        large = 1.0 / (1.0 + decay)
        likelihood += weights[i] * (labels[i] * z - max(z, 0.0) + log(large))
        slope += weights[i] * part * (labels[i] - (large if z > 0 else 1.0 - large))
        precision += weights[i] * part * part * large * large * decay
    log_weights, total = _rate_weights(target, theta, factor)
    top = log_weights.max()
    mass = first = second = 0.0
    for g in range(len(log_weights)):
        share = exp(log_weights[g] - top)
        rate = target.rates[g]
        drag = total * (rate if target.slab.is_laplace else 2.0 * rate * rate)
        mass += share
        first += share * drag
        second += share * drag * drag
    first, second = first / mass, second / mass
    held = target.intercept_precision * (factor * theta[0]) ** 2
    density = likelihood + top + math.log(mass) - 0.5 * held + len(theta) * t
    slope += len(theta) - first - held
    precision += max(first - (second - first * first), 0.0) + 2.0 * held + 2.0
    return density, min(max(slope / precision, -1.0), 1.0), precision


@kernel
def stretch(target: Target, theta: Floats, fitted: Floats, key: int) -> None:
    """One Metropolis-Hastings step on t in e^t theta, with a Newton proposal.

    `fitted` is the log odds without the offset. Mutates both.
    """
    density, step, precision = _along(target, theta, fitted, np.float64(0.0))
    noise = normal(key, 0)
    t = step + noise / math.sqrt(precision)
    new_density, back, new_precision = _along(target, theta, fitted, t)
    gain = new_density - density + 0.5 * math.log(new_precision / precision)
    gain += 0.5 * (noise * noise - new_precision * (t + back) ** 2)
    if gain > -exponential(key, 1):
        theta *= math.exp(t)
        fitted *= math.exp(t)
