"""The sweep of `sweep`, over packed columns.

It takes four features at a time. Their products with each other tell each one what those before it
did to the rows, so the result is that of taking them in turn, for a quarter of the fetches.
"""

import numpy as np

from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import kernel
from core.inference.compiled.lanes import WIDTH, load, store
from core.inference.compiled.product import BLOCK
from core.inference.model.columns import dense_columns
from core.inference.model.packed.columns import PackedColumns
from core.inference.model.packed.tiles import TILE, Packed, collect, four_of, plus, tile_of, zeros
from core.inference.model.slab import Slab
from core.inference.problem import Floats, Indices, Singles
from core.inference.variational.sweep import Factors, Rows, sweep, update_factor

CELLS_AT_ONCE = 2**20


def sweep_packed(
    columns: PackedColumns,
    order: Indices,
    factors: Factors,
    rows: Rows,
    slab: Slab,
    log_odds: float,
    given_mu: Floats,
    narrow: bool,
) -> float:
    """As `sweep`. In float64 it is that kernel itself, on a few expanded columns at a time."""
    if narrow:
        slots, work = columns.packed.slots, columns.room(4)
        work[0, slots], work[1, slots] = rows.kappa - rows.omega * rows.mean, rows.omega
        curvature, sums = float(rows.omega.sum()), np.empty((TILE + 2, TILE))
        largest = _sweep_tiles(
            columns.packed, order, factors, slab, log_odds, given_mu, curvature, work, sums
        )
        rows.mean[:] += work[2, slots]
        rows.variance[:] += work[3, slots]
        return largest
    largest, width = 0.0, max(CELLS_AT_ONCE // len(rows.mean), 1)
    for low in range(0, len(order), width):
        some, given = order[low : low + width], given_mu[low : low + width]
        dense, own = dense_columns(columns.expanded(some)), Factors(*(it[some] for it in factors))
        change = sweep(dense, np.arange(len(some)), own, rows, slab, log_odds, given, narrow)
        for whole, part in zip(factors, own, strict=True):
            whole[some] = part
        largest = max(largest, change)
    return largest


@kernel
def _sweep_tiles(
    packed: Packed,
    order: Indices,
    factors: Factors,
    slab: Slab,
    log_odds: float,
    given_mu: Floats,
    all_omega: float,
    work: Singles,
    sums: Floats,
) -> float:
    """`work` has four rows, by slot: the residual, omega, and the changes of mean and variance.

    `sums` is room for a tile's X' Omega X, and below that for its steps and its widenings.
    """
    packed, factors, work, sums = borrowed((packed, factors, work, sums))
    n, largest = work.shape[1], 0.0
    steps, widenings = TILE, TILE + 1
    for s in range(0, len(order), TILE):
        tile = tile_of(packed, order, s)
        for row in range(TILE + 2):
            for t in range(TILE):
                sums[row, t] = 0.0
        for low in range(0, 0 if len(given_mu) else n, BLOCK):
            a = b = c = d = pull = zeros()
            for slot in range(low, min(low + BLOCK, n), WIDTH):
                x, omega = four_of(packed, tile, slot), load(work, n + slot)
                pull = plus(pull, x, load(work, slot) - omega * load(work, 2 * n + slot))
                a, b = plus(a, x, omega * x[0]), plus(b, x, omega * x[1])
                c, d = plus(c, x, omega * x[2]), plus(d, x, omega * x[3])
            none = zeros()[0]  # the sums below the diagonal are then never computed
            collect(a, sums, 0, 0)
            collect((none, b[1], b[2], b[3]), sums, 1, 0)
            collect((none, none, c[2], c[3]), sums, 2, 0)
            collect((none, none, none, d[3]), sums, 3, 0)
            collect(pull, sums, steps, 0)
        for t in range(TILE):
            slope, step, widening = sums[steps, t], 0.0, 0.0
            if s + t < len(order):
                for before in range(t):
                    slope -= sums[before, t] * sums[steps, before]
                given = given_mu[s + t] if len(given_mu) else np.nan
                step, widening, change = update_factor(
                    factors, order[s + t], slab, log_odds, sums[t, t], slope, all_omega, given
                )
                largest = max(largest, change)
            sums[steps, t], sums[widenings, t] = step, widening
        by = sums[steps, 0], sums[steps, 1], sums[steps, 2], sums[steps, 3]
        wider = sums[widenings, 0], sums[widenings, 1], sums[widenings, 2], sums[widenings, 3]
        for slot in range(0, n, WIDTH):
            p, q, r, u = four_of(packed, tile, slot)
            move = by[0] * p + by[1] * q + by[2] * r + by[3] * u
            spread = wider[0] * p * p + wider[1] * q * q + wider[2] * r * r + wider[3] * u * u
            store(work, 2 * n + slot, load(work, 2 * n + slot) + move)
            store(work, 3 * n + slot, load(work, 3 * n + slot) + spread)
    return largest
