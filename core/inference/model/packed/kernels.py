"""Passes over packed columns. Vectors are by slot, and each `out` starts as zeros.

Sums in float32 run over BLOCK slots, and are then added up in float64. Where tiles are used, the
sides of `out` that count features or vectors are multiples of TILE.
"""

import numpy as np

from core.inference.compiled import product
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.decoding import table_at
from core.inference.compiled.lanes import WIDTH, is_one_register, load, splat, store, total
from core.inference.compiled.product import BLOCK
from core.inference.model.packed.tiles import (
    TILE,
    Packed,
    cells_of,
    collect,
    column_of,
    four_of,
    plus,
    squares,
    tile_of,
    zeros,
)
from core.inference.problem import Floats, Indices, Singles

UNPACKED = 32  # columns at a time, where a tile's sums would not stay in registers


@kernel
def tally(packed: Packed, features: Indices, weights: Singles, eye: Singles, out: Floats) -> None:
    """out[s, code] = the weight of the rows that have this code. `eye` is the 4 x 4 identity."""
    packed, weights, out = borrowed(packed), borrowed(weights), borrowed(out)
    a, b, c, d = table_at(eye, 0), table_at(eye, 4), table_at(eye, 8), table_at(eye, 12)
    for s in range(len(features)):
        start = max(packed.starts[features[s]], 0)
        tile = (start, a), (start, b), (start, c), (start, d)
        for low in range(0, len(weights), BLOCK):
            sums = zeros()
            for slot in range(low, min(low + BLOCK, len(weights)), WIDTH):
                sums = plus(sums, four_of(packed, tile, slot), load(weights, slot))
            collect(sums, out, s, 0)


@kernel
def moments(
    packed: Packed, features: Indices, omega: Singles, residual: Singles, out: Floats
) -> None:
    """Three rows: x'omega, (x * x)'omega and x'residual."""
    packed, omega, residual, out = borrowed((packed, omega, residual, out))
    if not is_one_register():
        for low in range(0, len(omega), BLOCK // 2):
            for s in range(len(features)):
                column, a = column_of(packed, features[s]), splat(0.0)
                b = c = a
                for slot in range(low, min(low + BLOCK // 2, len(omega)), WIDTH):
                    cells = cells_of(packed, column, slot)
                    weighted = cells * load(omega, slot)
                    a, b, c = a + weighted, b + weighted * cells, c + cells * load(residual, slot)
                out[0, s], out[1, s] = out[0, s] + total(a), out[1, s] + total(b)
                out[2, s] += total(c)
        return
    for s in range(0, len(features), TILE):
        tile = tile_of(packed, features, s)
        for low in range(0, len(omega), BLOCK):
            first = second = inner = zeros()
            for slot in range(low, min(low + BLOCK, len(omega)), WIDTH):
                x, weight = four_of(packed, tile, slot), load(omega, slot)
                first, second = plus(first, x, weight), plus(second, squares(x), weight)
                inner = plus(inner, x, load(residual, slot))
            collect(first, out, 0, s)
            collect(second, out, 1, s)
            collect(inner, out, 2, s)


@kernel
def multiply(packed: Packed, features: Indices, vectors: Singles, out: Floats) -> None:
    """out[k, s] = vectors[k]'x. A block of all the vectors stays in the cache for all columns."""
    n = vectors.shape[1]
    if not is_one_register():
        room = np.empty((min(UNPACKED, len(features)), n), np.float32)
        for s in range(0, len(features), UNPACKED):
            count = min(UNPACKED, len(features) - s)
            for t in range(count):
                _unpack(packed, features[s + t], room[t])
            part = np.empty((len(vectors), count))
            product.multiply(vectors, room[:count], part)
            for k in range(len(vectors)):
                for t in range(count):
                    out[k, s + t] = part[k, t]
        return
    packed, vectors, out = borrowed((packed, vectors, out))
    for low in range(0, n, BLOCK):
        for s in range(0, len(features), TILE):
            tile = tile_of(packed, features, s)
            for k in range(0, len(vectors), TILE):
                a = b = c = d = zeros()
                for slot in range(low, min(low + BLOCK, n), WIDTH):
                    x, at = four_of(packed, tile, slot), k * n + slot
                    a, b = plus(a, x, load(vectors, at)), plus(b, x, load(vectors, at + n))
                    c = plus(c, x, load(vectors, at + 2 * n))
                    d = plus(d, x, load(vectors, at + 3 * n))
                collect(a, out, k, s)
                collect(b, out, k + 1, s)
                collect(c, out, k + 2, s)
                collect(d, out, k + 3, s)


@inline
def _unpack(packed: Packed, j: int, room: Singles) -> None:
    column = column_of(packed, j)
    for slot in range(0, len(room), WIDTH):
        store(room, slot, cells_of(packed, column, slot))


@kernel
def expand(
    packed: Packed, features: Indices, slots: Indices, lanes: Indices, room: Singles, out: Singles
) -> None:
    """Features x these slots, which lie in the `lanes` that start at those."""
    for s in range(len(features)):
        column = column_of(packed, features[s])
        for slot in lanes:
            store(room, slot, cells_of(packed, column, slot))
        for i in range(len(slots)):
            out[s, i] = room[slots[i]]


@kernel
def products(packed: Packed, features: Indices, vector: Floats, room: Singles, out: Floats) -> None:
    """out = x'vector, summed in float64."""
    for s in range(len(features)):
        _unpack(packed, features[s], room)
        total = 0.0
        for i in range(len(room)):
            total += room[i] * vector[i]
        out[s] = total


@kernel
def combine(
    packed: Packed, features: Indices, coefficients: Floats, room: Singles, out: Floats
) -> None:
    """out = the sum of coefficient times column, in float64."""
    for s in range(len(features)):
        _unpack(packed, features[s], room)
        coefficient = coefficients[s]
        for i in range(len(room)):
            out[i] += coefficient * room[i]
