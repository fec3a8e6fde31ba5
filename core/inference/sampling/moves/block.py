"""Redraw together the members of a group of columns that are linearly dependent.

The levels of a category can be coded in several ways that fit alike and share no member, and no
path of single flips joins them. This move brings the whole group in, and drops any one column:
the reference, which decides the coding. It then drops or keeps each of the others, in random order.
The chance of reaching the old members along that order makes the test exact. That path needs a
reference of its own, from among the columns that are out, or a sparse prior would all but bar it.
The reference may also be none of them, as where the table has no column for one level.

A group of two is a pair that may matter only together, and both are simply flipped.
"""

import math
from typing import NamedTuple

import numpy as np

from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.noise import derive, exponential, normal, uniform
from core.inference.problem import Floats, Indices
from core.inference.sampling.likelihood import row_loss
from core.inference.sampling.moves.regression import Quadratic, Regression, confirm, log_evidence
from core.inference.sampling.target import WORK, ColumnPrior, Data, State, append


class Blocks(NamedTuple):
    """The groups lie end to end. Their columns are free, and have their rows in the Gram matrix."""

    columns: Indices
    starts: Indices
    bounds: Floats  # of each group's stretch of the unit interval, the upper one
    counts: Floats  # two rows: each group's tries in this run, and those that were accepted
    # Room to work in: the order of the columns, and three square matrices.
    order: Indices
    matrices: Floats


@inline
def _subtract(matrix: Floats, row: int, share: float, other: int, low: int, high: int) -> None:
    for t in range(np.uint64(low), np.uint64(high + 1)):  # a signed index would not vectorise
        matrix[row, t] -= share * matrix[other, t]


@routine
def _pivot(matrix: Floats, at: int, first: int, low: int, high: int) -> None:
    """Gauss-Jordan on rows `first` to `high` and columns `low` to `high`, after which comes the
    right-hand side. A second pivot at the same place undoes the first.
    """
    inverse = 1.0 / max(matrix[at, at], 1e-300)
    matrix[at, at] = 1.0
    for t in range(low, high + 1):
        matrix[at, t] *= inverse
    for s in range(first, high):
        if s != at:
            share, matrix[s, at] = matrix[s, at], 0.0
            _subtract(matrix, s, share, at, low, high)


@routine
def _fix(normal_: Floats, at: int, value: float, low: int, high: int) -> None:
    """Condition a normal, held as its covariance and then its mean, on one coordinate's value."""
    normal_[at, high] -= value
    for s in range(low, high):
        if s != at and normal_[s, at] != 0.0:
            _subtract(normal_, s, normal_[s, at] / normal_[at, at], at, low, high)
    for t in range(low, high + 1):
        normal_[at, t] = 0.0


@routine
def _thin_out(
    prior: ColumnPrior,
    level: Floats,
    blocks: Blocks,
    slot: Indices,
    low: int,
    high: int,
    reference: int,
    key: int,
) -> float:
    """Drop the reference, unless it is `high`; then others at random, or with no key those now out.

    Leaves the normal of those kept in the last matrix. Returns the log of their model's evidence,
    relative to the whole group's, over the chance of this path and of its reference.
    """
    whole, kept, size, weight = blocks.matrices[1], blocks.matrices[2], high, 0.0
    for s in range(low, high):
        for t in range(low, high + 1):
            kept[s, t] = whole[s, t]
    for turn in range(low - (reference < high), high):
        if turn == reference:
            continue
        s = reference if turn < low else turn
        j, a = blocks.order[s], 1.0 / max(kept[s, s], 1e-300)
        odds = log_evidence(a, a * kept[s, high]) + level[j]
        odds += prior.log_prior[j] + prior.size_odds[size - 1]
        if high - low == 2 or turn < low:
            is_dropped = turn < low or (slot[j] < 0) == (key == 0)
            weight -= odds * is_dropped
        else:
            # Minus the log chance of keeping it. Dropping has a chance, and evidence, e^odds less.
            surprise = row_loss(odds)
            is_dropped = exponential(key, s) < surprise if key else slot[j] < 0
            weight += surprise
        if is_dropped:
            _fix(kept, s, 0.0, low, high)
            size -= 1
    return weight - (math.log(high - size + 1) if high - low > 2 else 0.0)


@routine
def _any_that_is_out(order: Indices, slot: Indices, low: int, high: int, key: int) -> int:
    """Its place in the order, or as likely `high`."""
    place, count = high, 1
    for s in range(low, high):
        if slot[order[s]] < 0:
            count += 1
            place = s if uniform(key, s) * count < 1.0 else place
    return place


@routine
def _shear(fit: Regression, blocks: Blocks, state: State, low: int, high: int, way: float) -> float:
    """Take out of the trial, or put in, the group's coefficients; return their log density."""
    reduced, values, density = blocks.matrices[0], fit.spare[0], 0.0
    for s in range(low, high):
        if values[s] != 0.0:
            for t in range(low):
                state.trial.theta[t] -= way * reduced[t, s] * values[s]
            for t in range(low, high):
                density -= 0.5 * values[s] * reduced[s, t] * values[t]
            density += values[s] * reduced[s, high] + fit.level[blocks.order[s]]
    return way * density


@routine
def _eliminate_others(
    quadratic: Quadratic, fit: Regression, blocks: Blocks, slot: Indices, low: int, high: int
) -> None:
    """The first matrix gets the group's loadings and precision, and the second its normal.

    The regression has pivoted on all members, so only the group's own pivots need undoing.
    """
    order, reduced, whole = blocks.order, blocks.matrices[0], blocks.matrices[1]
    for s in range(high):
        at = slot[order[s]]
        if at >= 0:
            for t in range(low, high):
                j = order[t]
                reduced[s, t] = fit.loadings[at, j] if slot[j] < 0 else fit.covariance[at, slot[j]]
            reduced[s, high] = fit.centre[at]
    for s in range(low, high):
        i = order[s]
        if slot[i] >= 0:
            continue
        for t in range(s + 1, high):
            reduced[s, t] = quadratic.gram[quadratic.gram_row[i], order[t]]
        reduced[s, s], reduced[s, high] = quadratic.diagonal[i], fit.b[i]
        for u in range(high):
            if slot[order[u]] >= 0:
                _subtract(reduced, s, fit.products[slot[order[u]], i], u, s, high - 1)
        for t in range(low, high):
            if slot[order[t]] >= 0:
                reduced[s, t] = -reduced[t, s]
            elif t < s:
                reduced[s, t] = reduced[t, s]
    for s in range(low, high):
        if slot[order[s]] >= 0:
            _pivot(reduced, s, 0, low, high)
    for s in range(low, high):
        for t in range(low, high + 1):
            whole[s, t] = reduced[s, t]
    for s in range(low, high):
        _pivot(whole, s, low, low, high)


@routine
def redraw_block(
    data: Data,
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    blocks: Blocks,
    state: State,
    key: int,
) -> None:
    """For one group at random, in O((k + g) g^2). The regression must be aligned afterwards."""
    now, trial, slot, order, values = state.now, state.trial, state.slot, blocks.order, fit.spare[0]
    which, coin = 0, uniform(key, 3)
    while which + 1 < len(blocks.bounds) and blocks.bounds[which] <= coin:
        which += 1
    group = blocks.columns[blocks.starts[which] : blocks.starts[which + 1]]
    blocks.counts[0, which] += 1
    for s in range(now.size[0]):
        values[s] = 0.0
    for j in group:
        if slot[j] >= 0:
            values[slot[j]] = 1.0
    trial.size[0] = 0
    for s in range(now.size[0]):
        if values[s] == 0.0:
            order[trial.size[0]] = now.members[s]
            append(trial, now.members[s], now.theta[s])
    low = trial.size[0]
    high = low + len(group)
    if high > len(now.members):
        return
    for s in range(len(group)):  # a random order
        other = low + int(uniform(key, 4 + s) * (s + 1))
        order[low + s] = order[other]
        order[other] = group[s]
    before = after = high
    if len(group) > 2:
        before = _any_that_is_out(order, slot, low, high, derive(key, -3))
        after = low + int(uniform(derive(key, -4), 0) * (len(group) + 1))
    state.gauges[WORK] += 100 + 5 * low + len(group) ** 2 * (12 + 0.5 * high)
    _eliminate_others(quadratic, fit, blocks, slot, low, high)
    old = _thin_out(prior, fit.level, blocks, slot, low, high, before, 0)
    new = _thin_out(prior, fit.level, blocks, slot, low, high, after, derive(key, -1) | 1)
    kept, is_news = blocks.matrices[2], False
    for s in range(low, high):
        is_news = is_news or (kept[s, s] > 0.0) != (slot[order[s]] >= 0)
    if not (is_news and new - old > -exponential(key, 0)):  # other moves redraw coefficients
        return
    for s in range(low, high):
        values[s] = now.theta[slot[order[s]]] if slot[order[s]] >= 0 else 0.0
    expected = _shear(fit, blocks, state, low, high, -1.0)
    for s in range(low, high):
        values[s] = 0.0
        if kept[s, s] > 0.0:
            values[s] = kept[s, high] + math.sqrt(kept[s, s]) * normal(derive(key, -2), s)
            _fix(kept, s, values[s], low, high)
            append(trial, order[s], values[s])
    expected += _shear(fit, blocks, state, low, high, 1.0)
    blocks.counts[1, which] += confirm(data, prior, state, expected, -math.inf, key)
