"""A dense screen's log odds, for a strip of rows at a time.

The levels of a category are many columns, each with few carriers. In a tall table, reading them
whole would take ten times as long as the likelihood itself, so only their carriers are read.
"""

import numpy as np

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.lanes import WIDTH, Lanes, load, store
from core.inference.model.columns import cells_of
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.target import Data, Point

STRIP = 512  # rows whose log odds stay in the first cache, and whose float32 sum is accurate
# Cells of rare members, past which their carriers are quicker to read than their whole columns.
UNCACHED = 2**17

Four = tuple[Lanes, Lanes, Lanes, Lanes]


@inline
def _four(cells: Singles, at: int) -> Four:
    a, b = load(cells, at), load(cells, at + WIDTH)
    return a, b, load(cells, at + 2 * WIDTH), load(cells, at + 3 * WIDTH)


@inline
def _plus(sums: Four, value: Lanes, cells: Four) -> Four:
    (a, b, c, d), (e, f, g, h) = sums, cells
    return a + value * e, b + value * f, c + value * g, d + value * h


@inline
def _store_four(out: Singles, at: int, sums: Four) -> None:
    for part in range(4):
        store(out, at + part * WIDTH, sums[part])


@inline
def lane_log_odds(
    dense: Singles, rows: Singles, members: Indices, theta: Floats, k: int, low: int, out: Singles
) -> None:
    """For the strip of rows from `low` on, into the start of `out`."""
    n = dense.shape[1]
    i, high = low, min(low + STRIP, n)
    while lanes.is_one_register() and i + 8 * WIDTH <= high:  # so that no sum waits for itself
        first, second = _four(rows, 2 * n + i), _four(rows, 2 * n + i + 4 * WIDTH)
        for s in range(k):
            at, value = members[s] * n + i, lanes.splat(theta[s])
            first = _plus(first, value, _four(dense, at))
            second = _plus(second, value, _four(dense, at + 4 * WIDTH))
        _store_four(out, i - low, first)
        _store_four(out, i - low + 4 * WIDTH, second)
        i += 8 * WIDTH
    while i + 4 * WIDTH <= high:
        first = _four(rows, 2 * n + i)
        for s in range(k):
            first = _plus(first, lanes.splat(theta[s]), _four(dense, members[s] * n + i))
        _store_four(out, i - low, first)
        i += 4 * WIDTH
    while i < high:
        a = load(rows, 2 * n + i)
        for s in range(k):
            a = a + theta[s] * load(dense, members[s] * n + i)
        store(out, i - low, a)
        i += WIDTH


@inline
def takes_carriers(data: Data, point: Point) -> bool:
    rare = 0
    for s in range(point.size[0] * (len(data.cuts) > 0)):
        rare += data.is_local[point.members[s]]
    return bool(rare * data.rows.shape[1] > UNCACHED and 3 * rare > point.size[0])


@inline
def carriers_work(data: Data, point: Point) -> float:
    work, starts = 0.0, data.carriers.starts
    for j in point.members[: point.size[0]]:
        own = 0.6 * (starts[j + 1] - starts[j]) + 5 * data.cuts.shape[1]
        work += own if data.is_local[j] else 0.05 * data.rows.shape[1]
    return work


@routine
def strip_log_odds(data: Data, point: Point, low: int, by_carriers: bool) -> None:
    """Of the rows from `low` on, into the strip."""
    dense, strip, members, theta = data.columns.dense, data.strip, point.members, point.theta
    if not by_carriers:
        lane_log_odds(dense, data.narrow, members, theta, point.size[0], low, strip)
        return
    (values, rows, _), n, level = data.carriers, dense.shape[1], 0.0
    for s in range(point.size[0]):
        level += theta[s] * data.usual[members[s]] * data.is_local[members[s]]
    for i in range(0, min(STRIP, n - low), WIDTH):
        store(strip, i, load(data.narrow, 2 * n + low + i) + level)
    for s in range(point.size[0]):
        if not data.is_local[members[s]]:
            for i in range(0, min(STRIP, n - low), WIDTH):
                store(strip, i, load(strip, i) + theta[s] * load(dense, members[s] * n + low + i))
    for s in range(point.size[0]):
        value = np.float32(theta[s])
        for q in cells_of(data.cuts[members[s]], low // STRIP):
            strip[np.uint32(rows[q] - low)] += value * values[q]


@inline
def add_slopes_by_carriers(data: Data, point: Point, low: int, slope: Floats) -> None:
    """From the weighted residuals in the strip."""
    (values, rows, _), dense, strip = data.carriers, data.columns.dense, data.strip
    n, whole = dense.shape[1], 0.0
    for s in range(point.size[0]):
        j, sums = point.members[s], lanes.splat(0.0)
        if data.is_local[j]:
            slope[s] += data.usual[j] * whole
            for q in cells_of(data.cuts[j], low // STRIP):
                slope[s] += values[q] * strip[np.uint32(rows[q] - low)]
            continue
        for i in range(0, min(STRIP, n - low), WIDTH):
            sums += load(strip, i) * load(dense, j * n + low + i)
        slope[s] += lanes.total(sums)
        whole = whole if s else lanes.total(sums)  # the intercept's is first
