"""Score tests of many columns for one place in a model, from that model's own approximation.

The columns lie in tiles of 32, row by row, likeliest first. A scan covers the leading tiles and
one share of the others, so its cost hardly grows with the number of features. Memory bounds its
speed and it only proposes, so the cells keep just 16 bits. They are clipped to the bulk of their
column, since a far cell's curvature would hide the gain that the others offer.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, kernel, routine
from core.inference.compiled.lanes import WIDTH, Lanes, load, store
from core.inference.model.slab import Slab
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.moves.newton import Normal
from core.inference.sampling.target import WORK

TILE = 2 * WIDTH
# Rows with less than this share of the mean curvature, and of the mean residual, are skipped.
NEGLIGIBLE = 0.05
BARRED = -(2.0**100)  # a log prior that float32 holds exactly
OPTIMISM = 0.5  # the next term of -log(1 - x)


class Tiles(NamedTuple):
    cells: Singles  # tiles x rows x WIDTH, with two columns in each lane
    columns: Indices  # the column at each position
    position: Indices  # the reverse
    log_prior: Singles  # by position; BARRED for padding and for columns that are always in
    leading: int  # tiles in every scan
    shares: int  # into which the other tiles are dealt


class Scan(NamedTuple):
    """Room for a scan, and its results by position."""

    vectors: Singles  # per row: curvature, residual, then the members' whitened weighted columns
    rows: NDArray[np.uint32]  # those that count; unsigned, so that none is checked for its sign
    odds: Singles  # in proportion to the chance of being proposed
    effect: Singles  # a first step for the coefficient
    spread: Singles
    totals: Floats  # per tile: the sum of its odds


@inline
def _clipped(dense: Singles, columns: Indices, bounds: Floats, at: int, row: int) -> Lanes:
    cells = load(dense, columns[at] * dense.shape[1] + row)
    return lanes.minimum(lanes.maximum(cells, bounds[0, at]), bounds[1, at])


@kernel
def lay_out(
    dense: Singles, columns: Indices, bounds: Floats, cells: Singles, square: Singles
) -> None:
    """Fill the tiles with these columns, clipped to their bounds, by way of a square of lanes."""
    n = dense.shape[1]
    for tile in range(len(cells)):
        for i in range(0, n, WIDTH):
            for lane in range(WIDTH):
                first = _clipped(dense, columns, bounds, tile * TILE + lane, i)
                second = _clipped(dense, columns, bounds, tile * TILE + WIDTH + lane, i)
                store(square, lane * WIDTH, lanes.paired(first, second))
            lanes.transpose(square, 0, WIDTH, cells, (tile * n + i) * WIDTH, WIDTH)


@inline
def next_tile(tiles: Tiles, tile: int, share: int) -> int:
    """The first is the one after -1."""
    if tile + 1 < tiles.leading:
        return tile + 1
    return tiles.leading + share if tile < tiles.leading else tile + tiles.shares


@routine
def _whiten(dense: Singles, members: Indices, k: int, fit: Normal, scan: Scan) -> int:
    """Fill in the vectors after the first two, and list the rows that count; return how many."""
    vectors, n = scan.vectors, dense.shape[1]
    for s in range(k):
        for i in range(0, n, WIDTH):
            value = load(dense, members[s] * n + i) * load(vectors, i)
            for t in range(s):
                value -= fit.root[s, t] * load(vectors, (t + 2) * n + i)
            value *= fit.root[s, s]
            store(vectors, (s + 2) * n + i, value)
            store(vectors, n + i, load(vectors, n + i) - fit.step[s] * value)
    for i in range((k + 2) * n, (k + 5) * n, WIDTH):
        store(vectors, i, lanes.splat(0.0))
    curvature = residual = 0.0
    for i in range(n):
        curvature, residual = curvature + vectors[0, i], residual + abs(vectors[1, i])
    count, least = 0, NEGLIGIBLE / n
    for i in range(n):
        scan.rows[count] = i
        count += (vectors[0, i] > least * curvature) | (abs(vectors[1, i]) > least * residual)
    return count


@inline
def _half_sums(
    cells: Singles, tile: int, ahead: int, scan: Scan, count: int, k: int, is_second: bool
) -> tuple[Lanes, Lanes]:
    vectors, n = scan.vectors, cells.shape[1]
    a = slope = c = d = lanes.splat(0.0)
    for q in range(count):
        i = scan.rows[q]
        x = load(cells, (tile * n + i) * WIDTH)
        if is_second:
            x = lanes.second(x)
            lanes.prefetch(cells, (ahead * n + i) * WIDTH)
        a, slope = a + vectors[0, i] * x * x, slope + vectors[1, i] * x
        c, d = c + vectors[2, i] * x, d + vectors[3, i] * x
    curvature = a - c * c - d * d
    for s in range(4, k + 2, 4):
        a = b = c = d = lanes.splat(0.0)
        for q in range(count):
            i = scan.rows[q]
            x = load(cells, (tile * n + i) * WIDTH)
            x = lanes.second(x) if is_second else x
            a, b = a + vectors[s, i] * x, b + vectors[s + 1, i] * x
            c, d = c + vectors[s + 2, i] * x, d + vectors[s + 3, i] * x
        curvature -= a * a + b * b + c * c + d * d
    return curvature, slope


@inline
def _tile_sums(
    cells: Singles, tile: int, ahead: int, scan: Scan, count: int, k: int
) -> tuple[Lanes, ...]:
    """For both halves of a tile: the curvature with the members projected out, and the slope."""
    if not lanes.is_one_register():  # then eight sums would not all stay in registers
        left, left_slope = _half_sums(cells, tile, ahead, scan, count, k, False)
        right, right_slope = _half_sums(cells, tile, ahead, scan, count, k, True)
        return left, right, left_slope, right_slope
    vectors, n = scan.vectors, cells.shape[1]
    a = b = c = d = e = f = g = h = lanes.splat(0.0)
    for q in range(count):
        i = scan.rows[q]
        x = load(cells, (tile * n + i) * WIDTH)
        y = lanes.second(x)
        lanes.prefetch(cells, (ahead * n + i) * WIDTH)
        one, two = lanes.splat(vectors[0, i]), lanes.splat(vectors[1, i])
        three, four = lanes.splat(vectors[2, i]), lanes.splat(vectors[3, i])
        a, b, c, d = a + one * x * x, b + one * y * y, c + two * x, d + two * y
        e, f, g, h = e + three * x, f + three * y, g + four * x, h + four * y
    left, right, left_slope, right_slope = a - e * e - g * g, b - f * f - h * h, c, d
    for s in range(4, k + 2, 4):
        a = b = c = d = e = f = g = h = lanes.splat(0.0)
        for q in range(count):
            i = scan.rows[q]
            x = load(cells, (tile * n + i) * WIDTH)
            y = lanes.second(x)
            one, two = lanes.splat(vectors[s, i]), lanes.splat(vectors[s + 1, i])
            three, four = lanes.splat(vectors[s + 2, i]), lanes.splat(vectors[s + 3, i])
            a, b, c, d = a + one * x, b + one * y, c + two * x, d + two * y
            e, f, g, h = e + three * x, f + three * y, g + four * x, h + four * y
        left -= a * a + c * c + e * e + g * g
        right -= b * b + d * d + f * f + h * h
    return left, right, left_slope, right_slope


@inline
def _score(
    tiles: Tiles, scan: Scan, at: int, a: Lanes, b: Lanes, slab: Slab, room: float, bonus: float
) -> None:
    """A score test understates a gain that is a large part of the `room`, all there is to gain."""
    held = slab.rate * slab.rate
    variance = 1.0 / (lanes.maximum(a, 0.0) + held)
    pull = b + held * slab.centre
    gain = lanes.minimum(0.5 * pull * pull * variance, room)
    gain = gain * (1.0 + gain * (OPTIMISM / room))
    store(scan.odds, at, gain + load(tiles.log_prior, at) + bonus)
    store(scan.effect, at, pull * variance)
    store(scan.spread, at, lanes.sqrt(held * variance))


@routine
def score_tiles(
    dense: Singles,
    tiles: Tiles,
    slab: Slab,
    members: Indices,
    k: int,
    fit: Normal,
    scan: Scan,
    share: int,
    vacancy: float,
    gauges: Floats,
) -> float:
    """Set the odds of the columns in this share's scan. The members get none.

    `vacancy` is the log odds of leaving the place empty; returns those odds on the same scale.
    """
    count, room = _whiten(dense, members, k, fit, scan), 1e-9 - fit.summary[1]
    tile = next_tile(tiles, -1, share)
    while tile < len(scan.totals):
        ahead = next_tile(tiles, tile, share)
        left, right, left_slope, right_slope = _tile_sums(tiles.cells, tile, ahead, scan, count, k)
        bonus = math.log(tiles.shares) if tile >= tiles.leading else 0.0
        _score(tiles, scan, tile * TILE, left, left_slope, slab, room, bonus)
        _score(tiles, scan, tile * TILE + WIDTH, right, right_slope, slab, room, bonus)
        gauges[WORK] += 30 + count * 1.6 * ((k + 5) // 4)
        tile = ahead
    for s in range(k):
        scan.odds[tiles.position[members[s]]] = scan.spread[tiles.position[members[s]]] = 0.0
    tops, tile = lanes.splat(vacancy), next_tile(tiles, -1, share)
    while tile < len(scan.totals):
        for at in range(tile * TILE, (tile + 1) * TILE, WIDTH):
            tops = lanes.maximum(tops, load(scan.odds, at))
        tile = next_tile(tiles, tile, share)
    top, tile = lanes.largest(tops), next_tile(tiles, -1, share)
    while tile < len(scan.totals):
        total = lanes.splat(0.0)
        for at in range(tile * TILE, (tile + 1) * TILE, WIDTH):
            odds = lanes.exp(load(scan.odds, at) - top) * load(scan.spread, at)
            store(scan.odds, at, odds)
            total += odds
        scan.totals[tile] = lanes.total(total)
        tile = next_tile(tiles, tile, share)
    return math.exp(max(vacancy - top, -60.0))
