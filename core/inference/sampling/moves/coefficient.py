"""Changing one coefficient at a time, where 0 means out of the model. The rate is summed out.

The intercept moves so that the rows with the column's usual value stay put, and so a rare column
costs only the rows that carry it.
"""

import math

import numpy as np

from core.inference.compiled.compiler import inline, routine
from core.inference.model.columns import cells_of
from core.inference.model.slab import distance
from core.inference.problem import Floats, Indices
from core.inference.sampling.likelihood import carried_gain, log_likelihood, log_odds, strip_loss
from core.inference.sampling.strips import STRIP
from core.inference.sampling.target import (
    CURRENT,
    DISTANCE,
    LIKELIHOOD,
    SLABS,
    WORK,
    ColumnPrior,
    Data,
    Point,
    State,
    append,
    copy,
    is_in_lanes,
    log_slabs,
    total_distance,
    vacate,
)


@inline
def begin(prior: ColumnPrior, state: State) -> None:
    """After any other kind of move."""
    now, gauges = state.now, state.gauges
    gauges[CURRENT], gauges[DISTANCE] = False, total_distance(prior.slab, now)
    gauges[SLABS] = log_slabs(prior.rate_terms, prior.slab, now.size[0] - 1, gauges[DISTANCE])


@inline
def coefficient_of(state: State, j: int) -> float:
    return float(state.now.theta[state.slot[j]]) if state.slot[j] >= 0 else 0.0


@inline
def _write(point: Point, slot: int, j: int, new: float, shift: float) -> None:
    point.theta[0] -= shift
    if slot < 0:
        append(point, j, new)
    elif new == 0.0:
        vacate(point, slot)
    else:
        point.theta[slot] = new


@routine
def put(data: Data, state: State, j: int, usual: float, new: float) -> None:
    """With no test. The gauges of the density are left to the caller."""
    now, slot, z, step = state.now, state.slot[j], data.scratch, new - coefficient_of(state, j)
    if slot < 0:
        state.slot[j] = now.size[0]
    elif new == 0.0:
        state.slot[now.members[now.size[0] - 1]] = slot
        state.slot[j] = -1
    _write(now, slot, j, new, usual * step)
    if data.is_local[j]:
        values, rows, starts = data.carriers
        for q in cells_of(starts, j):
            z[np.uint32(rows[q])] += step * values[q]
        state.gauges[WORK] += 0.4 * (starts[j + 1] - starts[j])
    elif data.columns.is_sparse:
        state.gauges[CURRENT] = False
    elif state.gauges[CURRENT]:
        for i in range(len(z)):
            z[i] += step * (data.columns.dense[j, i] - usual)


@routine
def _likelihood_after(data: Data, state: State, j: int, usual: float, new: float) -> float:
    z, gauges, step = data.scratch, state.gauges, new - coefficient_of(state, j)
    if not data.is_local[j] and (len(data.pull) or not is_in_lanes(data)):
        copy(state.now, state.trial)
        _write(state.trial, state.slot[j], j, new, usual * step)
        gauges[CURRENT] = False  # the likelihood works in `scratch`
        return log_likelihood(data, state.trial, gauges[:0], gauges)
    if not gauges[CURRENT]:
        log_odds(data, state.now, z, gauges)
        gauges[CURRENT] = True
    if data.is_local[j]:
        return float(gauges[LIKELIHOOD] + carried_gain(data, j, step, gauges))
    total = 0.0
    for low in range(0, len(z), STRIP):
        x, old = data.columns.dense[j, low : low + STRIP], z[low : low + STRIP]
        for i in range(len(x)):
            data.strip[i] = old[i] + step * (x[i] - usual)
        total -= strip_loss(data.narrow, data.is_unweighted, low, len(x), data.strip)
    gauges[WORK] += 0.45 * len(z)
    return total


@routine
def attempt(
    data: Data, prior: ColumnPrior, state: State, j: int, usual: float, new: float, bar: float
) -> float:
    """Make the change if the log posterior rises by more than `bar`, and return the rise.

    A refusal returns -inf.
    """
    now, slab, gauges, old = state.now, prior.slab, state.gauges, coefficient_of(state, j)
    count, total, gain = now.size[0] - 1, gauges[DISTANCE], 0.0
    if state.slot[j] >= 0:
        count, total = count - 1, total - distance(slab, old)
    if (state.slot[j] >= 0) != (new != 0.0):
        gain = (prior.log_prior[j] + prior.size_odds[count + 1]) * (1.0 if new else -1.0)
    if new != 0.0:
        count, total = count + 1, total + distance(slab, new)
    slabs = log_slabs(prior.rate_terms, slab, count, total)
    likelihood = _likelihood_after(data, state, j, usual, new)
    intercept = now.theta[0] - usual * (new - old)
    gain += slabs - gauges[SLABS] + likelihood - gauges[LIKELIHOOD]
    gain -= 0.5 * prior.intercept_precision * (intercept**2 - now.theta[0] ** 2)
    gauges[WORK] += 130
    if not gain > bar:
        return -math.inf
    gauges[LIKELIHOOD], gauges[DISTANCE], gauges[SLABS] = likelihood, total, slabs
    put(data, state, j, usual, new)
    return float(gain)


@routine
def attempt_together(
    data: Data,
    prior: ColumnPrior,
    state: State,
    columns: Indices,
    usual: Floats,
    values: Floats,
    bar: float,
) -> None:
    """All the changes or none. `usual` is per column of the screen, and `values` are used up."""
    gauges = state.gauges
    before = gauges[LIKELIHOOD], gauges[DISTANCE], gauges[SLABS]
    last = len(columns) - 1
    while last >= 0 and values[last] == coefficient_of(state, columns[last]):
        last -= 1
    for at in range(last + 1):
        j, old = columns[at], coefficient_of(state, columns[at])
        if values[at] == old:
            continue
        gain = attempt(data, prior, state, j, usual[j], values[at], -math.inf if at < last else bar)
        if gain == -math.inf:
            for back in range(at):
                if values[back] != coefficient_of(state, columns[back]):
                    put(data, state, columns[back], usual[columns[back]], values[back])
            gauges[LIKELIHOOD], gauges[DISTANCE], gauges[SLABS] = before
            return
        values[at], bar = old, bar - gain
