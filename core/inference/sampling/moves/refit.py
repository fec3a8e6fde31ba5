"""Replace, add or drop a member, and refit the others under the logistic likelihood.

With few rows, quite different models explain the labels about equally well. Moves that keep omega,
or the other coefficients, cannot cross between them. This one empties a place, scores every
feature for it, and carries the coefficients from the old model's normal approximation to the same
quantiles of the new one's. The approximations depend only on the models and the rate, so a
Metropolis-Hastings test makes the move exact however rough they are.
"""

import math
from typing import NamedTuple

import numpy as np

from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import exp, log
from core.inference.compiled.noise import derive, exponential, normal, uniform
from core.inference.compiled.triangular import backward, factor, forward
from core.inference.model.columns import combine, cross, moments
from core.inference.model.slab import Slab, log_density
from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.likelihood import expand
from core.inference.sampling.moves.regression import RIDGE
from core.inference.sampling.moves.target import Target

TRIES = 8  # for each scoring of the features
NEWTON_STEPS = 12
GROUPS = 64
MOST_SLOTS = 25  # with more, a refit is slow and its normal approximation seldom accepted
EMPTY = -1


class Normal(NamedTuple):
    """A model's normal approximation: mean, and Cholesky factor of the precision."""

    mean: Floats
    root: Floats
    log_determinant: float
    likelihood: float


@kernel
def _log_odds(target: Target, rows: Floats, theta: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = target.offset[i]
    for s in range(len(theta)):
        row, value = rows[s], theta[s]
        for i in range(len(out)):
            out[i] += value * row[i]


@kernel
def _approximate(target: Target, slab: Slab, rows: Floats, start: Floats, work: Floats) -> Normal:
    """Damped Newton steps, with the Laplace slab's corner rounded off.

    `rows` holds the intercept's and the members' columns. Leaves the curvature and the residual at
    the mean in work[1] and work[2].
    """
    k, z, curvature, residual = len(start), work[0], work[1], work[2]
    theta, root, step = start.copy(), np.empty((k, k)), np.empty(k)
    log_determinant = likelihood = 0.0
    for turn in range(NEWTON_STEPS):
        _log_odds(target, rows, theta, z)
        likelihood = expand(target, z, curvature, residual)
        for s in range(k):
            row, slope = rows[s], 0.0
            for i in range(len(z)):
                z[i] = curvature[i] * row[i]
                slope += residual[i] * row[i]
            for t in range(s + 1):
                other, total = rows[t], 0.0
                for i in range(len(z)):
                    total += z[i] * other[i]
                root[s, t] = total
            gap = theta[s] - slab.centre if s else theta[s]
            held = slab.rate * slab.rate if s else target.intercept_precision
            softened = 1.0 + held * gap * gap if s and slab.is_laplace else 1.0
            step[s] = slope - held * gap / math.sqrt(softened)
            root[s, s] = root[s, s] * (1.0 + RIDGE) + held / softened
        log_determinant = factor(root)
        forward(root, step)
        decrement = 0.0
        for s in range(k):
            decrement += step[s] * step[s]
        if decrement < 0.05 or turn == NEWTON_STEPS - 1:
            break
        backward(root, step)
        damping = min(math.sqrt(-4.0 * likelihood / decrement + 1e-3), 1.0)
        for s in range(k):
            theta[s] += damping * step[s]
    return Normal(theta, root, log_determinant, likelihood)


@kernel
def _scores(target: Target, slab: Slab, base: Indices, fit: Normal, work: Floats) -> Floats:
    """Rough log odds of each feature filling the place, against its staying empty."""
    m, k = len(target.identity), len(fit.mean)
    sums, whitened = moments(target.columns, 0, m, work[1], work[2]), np.empty((k, m))
    cross(target.columns, base, work[1], sums[0], whitened[1:])
    a, b, scores, held = sums[1], sums[2], np.empty(m), slab.rate * slab.rate
    for s in range(k):
        row = whitened[s] if s else sums[0]
        for t in range(s):
            earlier, weight = whitened[t] if t else sums[0], fit.root[s, t]
            for j in range(m):
                row[j] -= weight * earlier[j]
        for j in range(m):
            row[j] /= fit.root[s, s]
            a[j] -= row[j] * row[j]
    # A score test understates a gain that is a large part of all there is to gain.
    room, prior = 1e-9 - fit.likelihood, target.size_odds[k - 1] - math.log(k + 1.0) + math.log(k)
    for j in range(m):
        precision = max(a[j], 0.0) + held
        gain = min(0.5 * (b[j] + held * slab.centre) ** 2 / precision, room)
        scores[j] = gain * (1.0 + 0.5 * gain / room) + 0.5 * log(held / precision)
        scores[j] += target.log_prior[j] + prior
    for j in base:
        scores[j] = -math.inf
    return scores


@kernel
def _log_joint(target: Target, slab: Slab, rows: Floats, theta: Floats, work: Floats) -> float:
    _log_odds(target, rows, theta, work[0])
    total = expand(target, work[0], work[1], work[2])
    for s in range(1, len(theta)):
        total += log_density(slab, theta[s])
    return float(total - 0.5 * target.intercept_precision * theta[0] ** 2)


@kernel
def _filled(
    target: Target, slab: Slab, rows: Floats, empty: Normal, feature: int, work: Floats
) -> Normal:
    """The approximation with this feature in the place, which is the last of `rows`."""
    if feature == EMPTY:
        return empty
    rows[-1] = 0.0
    combine(target.columns, np.full(1, feature), np.ones(1), rows[-1])
    start = np.zeros(len(rows))
    for s in range(len(empty.mean)):
        start[s] = empty.mean[s]
    return _approximate(target, slab, rows, start, work)


@inline
def _group(identity: int) -> int:
    return (identity + (identity >> 24)) & (GROUPS - 1)


@kernel
def _propose(odds: Floats, totals: Floats, identity: Indices, key: int) -> int:
    """A draw in proportion to the odds, by a race among groups and one inside the winner.

    The last total stands for leaving the place empty.
    """
    speeds, groups = np.empty(len(totals)), derive(key, -1)
    for g in range(len(totals)):
        speeds[g] = totals[g] / exponential(groups, g)
    group, winner, best = speeds.argmax(), EMPTY, 0.0
    for j in range(len(odds)):
        if _group(identity[j]) == group and odds[j] > best * exponential(key, identity[j]):
            winner, best = j, odds[j] / exponential(key, identity[j])
    return winner


@kernel
def refit_one(
    target: Target, slab: Slab, members: Indices, theta: Floats, key: int
) -> tuple[Indices, Floats]:
    """Pick a member's place or a new one, all equally likely, and try to fill it afresh."""
    identity, n = target.identity, len(target.labels)
    holder, soonest = EMPTY, uniform(key, -1)
    for j in members:
        if uniform(key, identity[j]) < soonest:
            holder, soonest = j, uniform(key, identity[j])
    if holder != EMPTY and target.log_prior[holder] == math.inf:
        return members, theta
    k = len(members) + (holder == EMPTY)  # slots before the place, the intercept's included
    if k > MOST_SLOTS:
        return members, theta
    base, current = np.empty(k - 1, np.int64), np.empty(len(theta))
    rows, work = np.zeros((k + 1, n)), np.empty((3, n))
    rows[0], current[0], slot = 1.0, theta[0], 1
    for s in range(len(members)):
        if members[s] == holder:
            current[k] = theta[s + 1]
        else:
            base[slot - 1], current[slot] = members[s], theta[s + 1]
            combine(target.columns, members[s : s + 1], np.ones(1), rows[slot])
            slot += 1
    empty = _approximate(target, slab, rows, np.zeros(k), work)
    scores = _scores(target, slab, base, empty, work)
    top, odds, totals = max(scores.max(), 0.0), np.empty(len(scores)), np.zeros(GROUPS + 1)
    for j in range(len(scores)):
        odds[j] = exp(scores[j] - top) if scores[j] > -math.inf else 0.0
    for j in range(len(scores)):
        totals[_group(identity[j])] += odds[j]
    totals[GROUPS] = exp(-top)

    fit = _filled(target, slab, rows, empty, holder, work)
    quantiles = np.zeros(k + 1)
    for s in range(len(current)):
        for t in range(s + 1):
            quantiles[t] += fit.root[s, t] * (current[s] - fit.mean[s])
    quantiles[k] = normal(key, -2) if holder == EMPTY else quantiles[k] * _sign(fit.mean[k])
    standing = -math.inf
    for turn in range(TRIES + 1):  # turn 0 only weighs the present state
        own, rival, values = derive(key, -3 - turn), holder, current
        if turn:
            rival = _propose(odds, totals, identity, own)
            if rival == holder:
                continue
            fit = _filled(target, slab, rows, empty, rival, work)
            values = quantiles[: len(fit.mean)].copy()
            if rival != EMPTY:
                values[k] *= _sign(fit.mean[k])
            backward(fit.root, values)
            values += fit.mean
        # The density of the quantiles, over the chance of picking the place and of the proposal.
        weight = _log_joint(target, slab, rows, values, work) - fit.log_determinant
        if rival == EMPTY:
            weight -= 0.5 * (quantiles[k] ** 2 + math.log(2.0 * math.pi)) + math.log(k)
        else:
            weight += target.size_odds[k - 1] + target.log_prior[rival]
            weight -= scores[rival] + math.log(k + 1.0)
        if turn == 0 or weight - standing > -exponential(own, -2):
            holder, current, standing = rival, values, weight
    return _in_column_order(base, holder, current)


@kernel
def _sign(value: float) -> float:
    return math.copysign(1.0, value)


@kernel
def _in_column_order(base: Indices, holder: int, theta: Floats) -> tuple[Indices, Floats]:
    if holder == EMPTY:
        return base, theta
    members, s, value = np.full(len(base) + 1, holder), len(base), theta[-1]
    for t in range(len(base)):
        members[t] = base[t]
    while s > 0 and members[s - 1] > holder:
        members[s], theta[s + 1] = members[s - 1], theta[s]
        s -= 1
    members[s], theta[s + 1] = holder, value
    return members, theta
