"""Membership moves under the logistic likelihood itself, with the other coefficients held.

Given omega, the evidence for a feature is a noisy copy of the real evidence, and favours whatever
the chain last did. These moves do without omega, so they mix faster and give a second estimate of
each inclusion probability, a far better one where the classes are well separated.

A feature that is out carries a coefficient drawn from a guess q at its conditional posterior
(Carlin and Chib 1995). Its membership given that coefficient has odds
prior odds * likelihood ratio * slab / q, which is exact for any q that ignores the feature's own
state. The guess is a normal from one Newton step at zero.

A rare feature, one that takes its usual value in nearly all rows, may separate its few other rows,
and then only the slab bounds its coefficient. Its guess is mixed with the slab, its coefficient is
also redrawn from the guess, and the intercept moves with it so that the usual rows stay put.
"""

import math
from typing import NamedTuple

import numpy as np

from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import exp, log
from core.inference.compiled.noise import derive, exponential, normal, uniform
from core.inference.model.columns import combine, moments
from core.inference.model.slab import Slab, log_density
from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.likelihood import expand
from core.inference.sampling.moves.target import Target

# A feature whose guessed odds are below this is tried only that share of the time.
ALWAYS_TRIED = 0.1
# A member whose Wald statistic alone gives these log odds is not tried.
BEYOND_DOUBT = 25.0
LOOKAHEAD = 512


class Point(NamedTuple):
    """The likelihood at some coefficients."""

    intercept: float
    density: float  # log likelihood, and the intercept's log prior
    rows: Floats  # log odds, curvature and residual


@kernel
def _moved(target: Target, start: Point, feature: int, change: float) -> Point:
    rows, shift = np.empty_like(start.rows), change * target.usual[feature]
    z, old = rows[0], start.rows[0]
    for i in range(len(z)):
        z[i] = old[i] - shift
    combine(target.columns, np.full(1, feature), np.full(1, change), z)
    intercept = start.intercept - shift
    density = expand(target, z, rows[1], rows[2]) - 0.5 * target.intercept_precision * intercept**2
    return Point(intercept, density, rows)


@kernel
def _guesses(target: Target, slab: Slab, point: Point, first: int, stop: int) -> Floats:
    """Three rows: q's mean, its precision, and the log Bayes factor for a Gaussian slab."""
    out = moments(target.columns, first, stop, point.rows[1], point.rows[2])
    curvature, residual, held = point.rows[1].sum(), point.rows[2].sum(), slab.rate * slab.rate
    means, precisions, evidence, usual = out[0], out[1], out[2], target.usual[first:stop]
    for j in range(stop - first):
        precision = (
            max(precisions[j] - usual[j] * (2.0 * means[j] - usual[j] * curvature), 0.0) + held
        )
        mean = (evidence[j] - usual[j] * residual + held * slab.centre) / precision
        evidence[j] = 0.5 * (
            mean * mean * precision - held * slab.centre**2 + log(held / precision)
        )
        means[j], precisions[j] = mean, precision
    return out


@inline
def _slab_over_guess(slab: Slab, mean: float, precision: float, rare: bool, value: float) -> float:
    """In logs. The slab's half of a rare feature's guess lies on the side of the mean."""
    guess = 0.5 * (math.log(precision / (2.0 * math.pi)) - precision * (value - mean) ** 2)
    guess -= log_density(slab, value)
    if not rare:
        return -guess
    return -math.log(0.5 * exp(guess) + ((value - slab.centre) * (mean - slab.centre) > 0.0))


@inline
def _from_guess(slab: Slab, mean: float, precision: float, rare: bool, key: int) -> float:
    if rare and mean != slab.centre and uniform(key, 3) < 0.5:
        size = exponential(key, 4) if slab.is_laplace else abs(normal(key, 4))
        return slab.centre + math.copysign(size / slab.rate, mean - slab.centre)
    return mean + normal(key, 4) / math.sqrt(precision)


@kernel
def _reconsider(
    target: Target, slab: Slab, point: Point, j: int, value: float, log_odds: float, key: int
) -> tuple[Point, float, float]:
    """For a member: the new point, its new coefficient or 0, and its conditional probability."""
    without, rare = _moved(target, point, j, -value), target.usual[j] != 0.0
    guess = _guesses(target, slab, without, j, j + 1)
    mean, precision, evidence = guess[0, 0], guess[1, 0], guess[2, 0]
    weight = point.density + _slab_over_guess(slab, mean, precision, rare, value)
    if rare:
        other = _from_guess(slab, mean, precision, rare, key)
        moved = _moved(target, without, j, other)
        other_weight = moved.density + _slab_over_guess(slab, mean, precision, rare, other)
        if other_weight - weight > -exponential(key, 1):
            point, value, weight = moved, other, other_weight
    chance = 1.0 / (1.0 + exp(without.density - weight - log_odds))
    if uniform(key, 0) * ALWAYS_TRIED < exp(log_odds + evidence) and uniform(key, 2) >= chance:
        return without, 0.0, chance
    return point, value, chance


@kernel
def jump_each(
    target: Target, slab: Slab, members: Indices, theta: Floats, z: Floats, key: int, tally: Floats
) -> tuple[Indices, Floats]:
    """Redraw each feature's membership in turn, and add its conditional probability to `tally`.

    `z` holds the log odds, and is kept in step. Returns the new members and theta. Each feature
    that is tried costs O(n), and the rest one pass over their columns.
    """
    m, k, identity = len(tally), len(members), target.identity
    log_prior, size_odds, usual = target.log_prior, target.size_odds, target.usual
    values, rows = np.zeros(m), np.empty((3, len(z)))
    for s in range(k):
        values[members[s]] = theta[s + 1]
    for i in range(len(z)):
        rows[0, i] = z[i]
    density = expand(target, z, rows[1], rows[2]) - 0.5 * target.intercept_precision * theta[0] ** 2
    point = Point(theta[0], density, rows)
    chances, coins = np.empty(LOOKAHEAD), np.empty(LOOKAHEAD)
    j = 0
    while j < m:
        first, stop = j, min(j + LOOKAHEAD, m)
        guesses = _guesses(target, slab, point, first, stop)
        evidence, own_prior, own_identity = guesses[2], log_prior[first:], identity[first:]
        for q in range(stop - first):
            chances[q] = exp(min(evidence[q] + own_prior[q] + size_odds[k], 0.0))
            coins[q] = uniform(derive(key, own_identity[q]), 0) * ALWAYS_TRIED
        for q in range(stop - first):
            j, value = first + q, values[first + q]
            chance, mean, precision = chances[q], guesses[0, q], guesses[1, q]
            if value != 0.0:
                log_odds, chance = log_prior[j] + size_odds[k - 1], 1.0
                wald = 0.5 * (precision - slab.rate * slab.rate) * value * value
                if log_odds + wald < BEYOND_DOUBT:
                    own = derive(key, identity[j])
                    point, values[j], chance = _reconsider(
                        target, slab, point, j, value, log_odds, own
                    )
            elif coins[q] < chance:
                own, rare = derive(key, identity[j]), usual[j] != 0.0
                trial = _from_guess(slab, mean, precision, rare, own)
                moved = _moved(target, point, j, trial)
                log_odds = moved.density - point.density + log_prior[j] + size_odds[k]
                log_odds += _slab_over_guess(slab, mean, precision, rare, trial)
                exact = 1.0 / (1.0 + exp(-log_odds))
                # Weighting a rare trial by how rare it is keeps the tally unbiased.
                chance += (exact - chance) / min(chance / ALWAYS_TRIED, 1.0)
                if uniform(own, 2) < exact:
                    point, values[j] = moved, trial
            tally[j] += chance
            if values[j] != value:
                k += int(values[j] != 0.0) - int(value != 0.0)
                break
        j += 1
    for i in range(len(z)):
        z[i] = point.rows[0, i]
    members, theta = np.flatnonzero(values), np.full(k + 1, point.intercept)
    for s in range(k):
        theta[s + 1] = values[members[s]]
    return members, theta
