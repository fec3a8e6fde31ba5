"""Standardised columns, dense or sparse, and the products that the algorithms need of them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from core.inference.compiled.alignment import aligned_rows
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.lanes import WIDTH, prefetch
from core.inference.compiled.product import BLOCK
from core.inference.problem import Floats, Indices, Matrix, Singles


class Compressed(NamedTuple):
    """The three arrays of a CSC matrix."""

    values: Singles
    positions: NDArray[np.int32]
    starts: Indices


class Columns(NamedTuple):
    """Column j is dense[j], or else the sparse column j minus shift[j] in every row."""

    is_sparse: bool
    dense: Singles  # features x rows, and perhaps zeros that pad them to whole lanes
    by_column: Compressed
    shift: Floats  # zeros when dense


NO_ROWS = np.empty((0, 0), np.float32)
NO_CELLS = Compressed(np.empty(0, np.float32), np.empty(0, np.int32), np.empty(0, np.int64))


def dense_columns(cells: Singles) -> Columns:
    return Columns(False, cells, NO_CELLS, np.zeros(len(cells)))


def compressed(matrix: Any) -> Compressed:
    return Compressed(
        np.asarray(matrix.data, np.float32),
        np.asarray(matrix.indices, np.int32),
        np.asarray(matrix.indptr, np.int64),
    )


def as_matrix(columns: Columns, n: int) -> Matrix:
    if not columns.is_sparse:
        return columns.dense[:, :n]
    values, positions, starts = columns.by_column
    narrow = starts.astype(np.int32) if starts[-1] < 2**31 else starts
    return sparse.csr_array((values, positions, narrow), (len(starts) - 1, n))


@inline
def cells_of(starts: Indices, column: int | np.uint32) -> range:
    """Unsigned, like the rows that index a vector here: numba tests a signed one for its sign."""
    return range(np.uint64(starts[column]), np.uint64(starts[column + 1]))


@kernel
def picked(dense: Singles, features: Indices, rows: Indices) -> Singles:
    """Features x rows. It is quickest if those come in runs."""
    out = np.empty((len(features), len(rows)), np.float32)
    for s in range(len(features)):
        ahead = features[min(s + 2, len(features) - 1)] * dense.shape[1]
        for i in range(0, len(rows), WIDTH):
            prefetch(dense, ahead + rows[i])
        for i in range(len(rows)):
            out[s, i] = dense[np.uint64(features[s]), np.uint64(rows[i])]
    return out


@kernel
def combine(columns: Columns, features: Indices, coefficients: Floats, out: Floats) -> None:
    """out += sum of coefficient times column."""
    values, rows, starts = columns.by_column
    level = 0.0
    for s in range(len(features)):
        j, coefficient = features[s], coefficients[s]
        if columns.is_sparse:
            level -= coefficient * columns.shift[j]
            for q in cells_of(starts, j):
                out[np.uint32(rows[q])] += coefficient * values[q]
        else:
            for i in range(len(out)):
                out[i] += coefficient * columns.dense[j, i]
    if level != 0.0:
        for i in range(len(out)):
            out[i] += level


@kernel
def products(columns: Columns, features: Indices, vector: Floats, out: Floats) -> None:
    """out = x'vector for these features, summed in float64."""
    values, rows, starts = columns.by_column
    everything = 0.0
    for i in range(len(vector) * columns.is_sparse):
        everything += vector[i]
    for s in range(len(features)):
        j = features[s]
        total = -columns.shift[j] * everything
        if columns.is_sparse:
            for q in cells_of(starts, j):
                total += values[q] * vector[np.uint32(rows[q])]
        else:
            for i in range(len(vector)):
                total += columns.dense[j, i] * vector[i]
        out[s] = total


@kernel
def moments(columns: Columns, features: Indices, weights: Floats, vector: Floats) -> Floats:
    """Three rows, for these features: x'weights, (x * x)'weights and x'vector."""
    columns, out = borrowed(columns), np.zeros((3, len(features)))
    narrow = aligned_rows(2, len(vector))
    omega, residual = narrow[0], narrow[1]
    for i in range(len(vector)):
        omega[i], residual[i] = weights[i], vector[i]
    if columns.is_sparse:
        values, rows, starts = columns.by_column
        all_omega = all_residual = 0.0
        for i in range(len(omega)):
            all_omega += omega[i]
            all_residual += residual[i]
        for j in range(out.shape[1]):
            first = second = inner = 0.0
            for q in range(starts[features[j]], starts[features[j] + 1]):
                value = np.float64(values[q])
                first += omega[rows[q]] * value
                second += omega[rows[q]] * value * value
                inner += residual[rows[q]] * value
            shift = columns.shift[features[j]]
            out[0, j] += first - shift * all_omega
            out[1, j] += max(second - shift * (2.0 * first - shift * all_omega), 0.0)
            out[2, j] += inner - shift * all_residual
        return out
    for low in range(0, len(omega), BLOCK):
        some_omega, some_residual = omega[low : low + BLOCK], residual[low : low + BLOCK]
        for j in range(out.shape[1]):
            x = columns.dense[features[j], low : low + BLOCK]
            one = two = three = np.float32(0.0)
            for i in range(len(x)):
                weighted = some_omega[i] * x[i]
                one += weighted
                two += weighted * x[i]
                three += some_residual[i] * x[i]
            out[0, j] += one
            out[1, j] += two
            out[2, j] += three
    return out
