"""Gibbs moves on which features are in the model, with the coefficients integrated out.

Given omega and its slab variance tau, a feature's log Bayes factor is
b^2 / (2 a) - log(a tau) / 2 - centre^2 / (2 tau). `base` holds the part without a and b, with the
relative prior log odds.
"""

import math

import numpy as np

from core.inference.compiled.compiler import kernel
from core.inference.compiled.elementary import exp, log
from core.inference.compiled.noise import FLIP, SWAP, SWAP_ORDER, derive, exponential, uniform
from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.regression import RIDGE, Regression, add, blend, remove
from core.inference.sampling.moves.target import Target

LOOKAHEAD = 256  # features scored at once; a flip wastes the rest of them


@kernel
def _chances(means: Floats, variances: Floats, log_odds: Floats) -> None:
    """Turn the log odds before the evidence into probabilities after it, in place."""
    for q in range(len(log_odds)):
        odds = exp(min(0.5 * means[q] * means[q] / variances[q] + log_odds[q], 300.0))
        odds *= math.sqrt(variances[q])
        log_odds[q] = odds / (1.0 + odds)


@kernel
def _race(a: Floats, b: Floats, identity: Indices, key: int, out: Floats) -> None:
    """Each feature's evidence, less the log of an exponential clock."""
    for j in range(len(out)):
        clock = exponential(key, identity[j])
        out[j] = 0.5 * (b[j] * b[j] / a[j] - log(a[j] * clock * clock))


@kernel
def flip_each(
    target: Target, fit: Regression, omega: Floats, base: Floats, key: int, tally: Floats
) -> Regression:
    """Redraw each feature's membership in turn.

    Adds to the rows of `tally` each feature's conditional probability, and that times the
    conditional first and second moments of its coefficient. Their averages have much less noise
    than those of the draws.
    """
    m, key = len(base), derive(key, FLIP)
    means, variances = np.empty(LOOKAHEAD), np.empty(LOOKAHEAD)
    chances, coins = np.empty(LOOKAHEAD), np.empty(LOOKAHEAD)
    start = 0
    while start < m:
        width = min(LOOKAHEAD, m - start)
        a, b, curvature = fit.a[start:], fit.b[start:], fit.curvature[start:]
        slots, bases, identity = fit.slot[start:], base[start:], target.identity[start:]
        others, member, centre, covariance = fit.size[0] - 1, fit.member, fit.centre, fit.covariance
        odds_out, odds_in = target.size_odds[others], target.size_odds[max(others - 1, 0)]
        for q in range(width):
            variances[q] = 1.0 / max(a[q], 0.5 * RIDGE * curvature[q])
            means[q] = b[q] * variances[q]
        for q in range(width):
            chances[q], coins[q] = bases[q] + odds_out, uniform(key, identity[q])
        for slot in range(1, others + 1):
            q = member[slot] - start
            if 0 <= q < width:
                means[q], variances[q] = centre[slot], covariance[slot, slot]
                chances[q] = bases[q] + odds_in
        _chances(means, variances, chances[:width])
        for q in range(width):
            j = start
            start += 1
            tally[0, j] += chances[q]
            tally[1, j] += chances[q] * means[q]
            tally[2, j] += chances[q] * (means[q] * means[q] + variances[q])
            if (coins[q] < chances[q]) != (slots[q] > 0):
                if slots[q]:
                    remove(fit, slots[q])
                else:
                    fit = add(fit, target.columns, omega, j)
                break
    return fit


@kernel
def replace_each(
    target: Target, fit: Regression, omega: Floats, base: Floats, key: int
) -> Regression:
    """Vacate each member's place, in random order, and refill it from all features that are out.

    The winner of a race of exponential clocks is a draw in proportion to the Bayes factors. This
    is the move that carries a chain between correlated features.
    """
    m, identity = len(base), target.identity
    members = fit.member[1 : fit.size[0]].copy()
    turns = np.empty(len(members))
    for s in range(len(members)):
        turns[s] = uniform(derive(key, SWAP_ORDER), identity[members[s]])
    shared, freed_a, scores = np.empty(m), np.empty(m), np.empty(m)
    a, b, curvature, slots = fit.a, fit.b, fit.curvature, fit.slot
    for _ in range(len(members)):
        turn = turns.argmin()
        turns[turn] = 2.0
        leaving = members[turn]
        if base[leaving] == math.inf:
            continue
        slot, race = slots[leaving], derive(derive(key, SWAP), identity[leaving])
        blend(fit.products, fit.covariance[slot, : fit.size[0]], shared)
        precision = 1.0 / fit.covariance[slot, slot]
        pull = fit.centre[slot] * precision
        for j in range(m):
            freed_a[j] = max(a[j] + shared[j] * shared[j] * precision, 0.5 * RIDGE * curvature[j])
        for j in range(m):
            shared[j] = b[j] + shared[j] * pull
        _race(freed_a, shared, identity, race, scores)
        winner, best = leaving, scores[leaving] + base[leaving]
        for j in range(m):
            if scores[j] + base[j] > best and not slots[j]:
                winner, best = j, scores[j] + base[j]
        if winner != leaving:
            remove(fit, slot)
            fit = add(fit, target.columns, omega, winner)
    return fit
