"""Standardised columns, dense or sparse, and the products that the algorithms need of them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import kernel
from core.inference.compiled.product import BLOCK, moments_short, multiply, multiply_short
from core.inference.problem import Floats, Indices, Singles

SCRATCH_CELLS = 2**23


class Compressed(NamedTuple):
    """The three arrays of a CSC or CSR matrix."""

    values: Singles
    positions: NDArray[np.int32]
    starts: Indices


class Columns(NamedTuple):
    """Column j is dense[j], or else the sparse column j minus shift[j] in every row."""

    is_sparse: bool
    dense: Singles  # features x rows
    short: Singles  # rows x features, where columns are too short to vectorise along; else empty
    by_column: Compressed
    by_row: Compressed  # filled in only where `cross` is needed
    shift: Floats  # zeros when dense


@kernel
def combine(columns: Columns, features: Indices, coefficients: Floats, out: Floats) -> None:
    """out += sum of coefficient times column."""
    values, rows, starts = columns.by_column
    level = 0.0
    for s in range(len(features)):
        j, coefficient = features[s], coefficients[s]
        if columns.is_sparse:
            level -= coefficient * columns.shift[j]
            for q in range(starts[j], starts[j + 1]):
                out[rows[q]] += coefficient * values[q]
        else:
            x = columns.dense[j]
            for i in range(len(x)):
                out[i] += coefficient * x[i]
    if level != 0.0:
        out += level


@kernel
def products_with(columns: Columns, features: Indices, vector: Floats) -> Floats:
    """x'vector for these features, summed in float64."""
    values, rows, starts = columns.by_column
    out, everything = np.empty(len(features)), vector.sum()
    for s in range(len(features)):
        j = features[s]
        total = -columns.shift[j] * everything
        if columns.is_sparse:
            for q in range(starts[j], starts[j + 1]):
                total += values[q] * vector[rows[q]]
        else:
            x = columns.dense[j]
            for i in range(len(x)):
                total += x[i] * vector[i]
        out[s] = total
    return out


@kernel
def _dense_moments(x: Singles, omega: Singles, residual: Singles) -> tuple[float, float, float]:
    first = second = inner = np.float32(0.0)
    for i in range(len(x)):
        weighted = omega[i] * x[i]
        first += weighted
        second += weighted * x[i]
        inner += residual[i] * x[i]
    return float(first), float(second), float(inner)


@kernel
def moments(columns: Columns, start: int, stop: int, omega: Floats, residual: Floats) -> Floats:
    """Three rows, for features start to stop: x'omega, (x * x)'omega and x'residual. One pass."""
    columns, out = borrowed(columns), np.zeros((3, stop - start))
    if columns.is_sparse:
        values, rows, starts = columns.by_column
        all_omega, all_residual = omega.sum(), residual.sum()
        for j in range(start, stop):
            first = second = inner = 0.0
            for q in range(starts[j], starts[j + 1]):
                weighted = omega[rows[q]] * values[q]
                first += weighted
                second += weighted * values[q]
                inner += residual[rows[q]] * values[q]
            shift = columns.shift[j]
            out[0, j - start] = first - shift * all_omega
            out[1, j - start] = max(second - shift * (2.0 * first - shift * all_omega), 0.0)
            out[2, j - start] = inner - shift * all_residual
        return out
    narrow_omega, narrow_residual = omega.astype(np.float32), residual.astype(np.float32)
    if len(columns.short) and stop - start >= 64:
        moments_short(columns.short, start, narrow_omega, narrow_residual, out)
        return out
    for low in range(0, len(omega), BLOCK):
        some_omega = narrow_omega[low : low + BLOCK]
        some_residual = narrow_residual[low : low + BLOCK]
        for j in range(start, stop):
            x = columns.dense[j, low : low + BLOCK]
            first, second, inner = _dense_moments(x, some_omega, some_residual)
            out[0, j - start] += first
            out[1, j - start] += second
            out[2, j - start] += inner
    return out


@kernel
def cross(columns: Columns, features: Indices, omega: Floats, sums: Floats, out: Floats) -> None:
    """out[s, j] = sum_i omega_i x_{i, features[s]} x_ij for every column j; sums = X'omega."""
    k, m = len(features), len(sums)
    if k == 0:
        return
    if not columns.is_sparse:
        group = max(SCRATCH_CELLS // len(omega), 1)
        for low in range(0, k, group):
            weighted = np.empty((min(group, k - low), len(omega)), np.float32)
            for s in range(len(weighted)):
                x, row = columns.dense[features[low + s]], weighted[s]
                for i in range(len(x)):
                    row[i] = omega[i] * x[i]
            if len(columns.short):
                multiply_short(weighted, columns.short, out[low : low + len(weighted)])
            else:
                multiply(weighted, columns.dense, out[low : low + len(weighted)])
        return
    values, rows, starts = columns.by_column
    row_values, row_features, row_starts = columns.by_row
    shift, total = columns.shift, omega.sum()
    for s in range(k):
        c, target = features[s], out[s]
        uncentred = sums[c] + shift[c] * total
        for j in range(m):
            target[j] = -shift[c] * sums[j] - shift[j] * uncentred
        for q in range(starts[c], starts[c + 1]):
            i = rows[q]
            factor = omega[i] * values[q]
            for r in range(row_starts[i], row_starts[i + 1]):
                target[row_features[r]] += factor * row_values[r]
