"""Weighted products of a few columns with many others."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from core.inference.compiled.alignment import aligned_empty
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import kernel
from core.inference.compiled.product import multiply
from core.inference.model.columns import Columns, as_matrix, cells_of
from core.inference.problem import Floats, Indices

ByRow = tuple[Floats, NDArray[np.int32], Indices]  # the three arrays of a CSR matrix


def crossing(
    columns: Columns, features: Indices, omega: Floats
) -> Callable[[Indices | slice], Floats]:
    """With Z these features' columns: a function from other features X to Z' Omega X."""
    if not columns.is_sparse:
        weighted = aligned_empty(len(features), columns.dense.shape[1])
        columns.dense.take(features, 0, weighted, "clip")  # which is not buffered
        weighted[:, : len(omega)] *= omega.astype(np.float32)

        def times_dense(others: Indices | slice) -> Floats:
            right = columns.dense[others]
            out = np.empty((len(weighted), len(right)))
            multiply(weighted, right, out)
            return out

        return times_dense
    fill = sparse_products(columns, features, omega)

    def times_sparse(others: Indices | slice) -> Floats:
        if isinstance(others, slice):
            others = np.arange(*others.indices(len(columns.shift)))
        fill(others, out := np.empty((len(others), len(features))))
        return out.T

    return times_sparse


def sparse_products(
    columns: Columns, features: Indices, omega: Floats
) -> Callable[[Indices, Floats], None]:
    """A function that fills an array with X' Omega Z, from the other features X."""
    stored = as_matrix(columns, len(omega))[features].tocsc()
    values = stored.data * np.repeat(omega, np.diff(stored.indptr))
    by_row = values, stored.indices.astype(np.int32), stored.indptr.astype(np.int64)
    totals = np.bincount(stored.indices, values, len(features)).astype(np.float64)
    return partial(_cross, columns, by_row, columns.shift[features], totals, omega)


@kernel
def _cross(
    columns: Columns,
    by_row: ByRow,
    shifts: Floats,
    totals: Floats,
    omega: Floats,
    others: Indices,
    out: Floats,
) -> None:
    """`by_row` holds the stored cells of Omega Z, and `totals` their sums. In float64 throughout.

    Costs the pairs of stored cells that share a row.
    """
    (values, rows, starts), (weighted, places, row_starts) = borrowed((columns.by_column, by_row))
    out, everything = borrowed(out), 0.0
    for i in range(len(omega)):
        everything += omega[i]
    for at in range(len(others)):
        sums, shift, total = out[at], columns.shift[others[at]], 0.0
        for s in range(len(sums)):
            sums[s] = -shift * totals[s]
        for q in cells_of(starts, others[at]):
            value, row = np.float64(values[q]), np.uint32(rows[q])
            total += value * omega[row]
            for cell in cells_of(row_starts, row):
                sums[np.uint32(places[cell])] += value * weighted[cell]
        for s in range(len(sums)):
            sums[s] -= shifts[s] * (total - shift * everything)
