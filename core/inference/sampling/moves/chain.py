"""One Markov chain over models and coefficients."""

import math
from typing import NamedTuple

import numpy as np

from core.inference.compiled import noise
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import kernel
from core.inference.compiled.elementary import log
from core.inference.compiled.noise import derive, exponential, uniform
from core.inference.model.columns import combine
from core.inference.model.slab import Slab
from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.jumps import jump_each
from core.inference.sampling.moves.polya_gamma import draw_exact, draw_matched, inverse_gaussian
from core.inference.sampling.moves.refit import refit_one
from core.inference.sampling.moves.regression import draw, regress
from core.inference.sampling.moves.scale import draw_rate, stretch
from core.inference.sampling.moves.support import flip_each, replace_each
from core.inference.sampling.moves.target import Target


class Run(NamedTuple):
    """Consecutive sweeps of one chain. A state is its members, and theta: intercept first."""

    members: Indices  # the last state
    theta: Floats
    tally: Floats  # 4 x features: the three rows of `flip_each`, and that of `jump_each`
    sizes: Indices  # per sweep: the number of members
    trace: Floats  # per sweep: intercept and rate
    features: Indices  # the members of all sweeps, end to end
    coefficients: Floats


@kernel
def _slab_precisions(
    target: Target, members: Indices, theta: Floats, rate: float, key: int
) -> tuple[Floats, Floats]:
    """1 / tau for every feature, and the `base` of its Bayes factor.

    A Laplace slab is a Gaussian whose variance tau is exponential with mean 2 / rate^2. Features
    that are out draw tau from that prior, and members from its posterior.
    """
    identity, log_prior, centre = target.identity, target.log_prior, target.slab.centre
    precision, base = np.full(len(identity), rate * rate), np.empty(len(identity))
    if target.slab.is_laplace:
        for j in range(len(identity)):
            precision[j] = 0.5 * rate * rate / exponential(key, identity[j])
        for s in range(len(members)):
            gap = max(abs(theta[s + 1] - centre), 1e-12 / rate)
            own = derive(key, identity[members[s]])
            precision[members[s]] = inverse_gaussian(rate / gap, rate * rate, own)
    for j in range(len(identity)):
        base[j] = log_prior[j] + 0.5 * (log(precision[j]) - centre * centre * precision[j])
    return precision, base


@kernel
def advance(
    target: Target, members: Indices, theta: Floats, seed: int, first: int, sweeps: int, most: int
) -> Run:
    """Run sweeps number `first` onward from a state; stop early past `most` members."""
    target = borrowed(target)
    n, m = len(target.labels), len(target.identity)
    labels, weights, offset = target.labels, target.weights, target.offset
    tally, sizes, trace = np.zeros((4, m)), np.zeros(sweeps, np.int64), np.zeros((sweeps, 2))
    features, coefficients = np.empty(0, np.int64), np.empty(0)
    omega, fitted, residual = np.empty(n), np.empty(n), np.empty(n)
    theta, stored = theta.copy(), 0
    for sweep in range(sweeps):
        key = derive(seed, first + sweep)
        if len(members) > most:
            break
        fitted[:] = theta[0]
        combine(target.columns, members, theta[1:], fitted)
        stretch(target, theta, fitted, derive(key, noise.SCALE))
        rate = draw_rate(target, theta, derive(key, noise.RATE))
        fitted += offset
        slab = Slab(target.slab.is_laplace, rate, target.slab.centre)
        jumps = derive(key, noise.JUMP)
        members, theta = jump_each(target, slab, members, theta, fitted, jumps, tally[3])

        k = len(members)
        if stored + k > len(features):
            extra = (k + 2) * (sweeps - sweep)
            features = np.concatenate((features, np.empty(extra, np.int64)))
            coefficients = np.concatenate((coefficients, np.empty(extra)))
        for s in range(k):
            features[stored + s], coefficients[stored + s] = members[s], theta[s + 1]
        stored += k
        sizes[sweep] = k
        trace[sweep, 0], trace[sweep, 1] = theta[0], rate

        if target.exact:
            draw_exact(weights, fitted, derive(key, noise.ROWS), omega)
        else:
            draw_matched(weights, fitted, derive(key, noise.ROWS), omega)
        for i in range(n):
            residual[i] = weights[i] * (labels[i] - 0.5) - omega[i] * offset[i]
        precision, base = _slab_precisions(target, members, theta, rate, derive(key, noise.SLAB))
        fit = regress(
            target.columns, members, omega, residual,
            precision, target.slab.centre, target.intercept_precision,
        )  # fmt: skip
        fit = flip_each(target, fit, omega, base, key, tally)
        fit = replace_each(target, fit, omega, base, key)
        members, theta = draw(fit, target.identity, derive(key, noise.DRAW))
        refits = derive(key, noise.REFIT)
        for turn in range(int(target.refits + uniform(refits, -1))):
            members, theta = refit_one(target, slab, members, theta, derive(refits, turn))
        if not math.isfinite(theta.sum()):
            raise FloatingPointError
    return Run(members, theta, tally, sizes, trace, features[:stored], coefficients[:stored])
