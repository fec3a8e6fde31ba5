"""Weighted Gram matrices, in parts that threads share."""

import math

import numpy as np

from core.inference.compiled.alignment import aligned_empty
from core.inference.compiled.product import square
from core.inference.model.columns import Columns
from core.inference.model.crossing import sparse_products
from core.inference.problem import Floats, Indices, Matrix
from core.inference.threads import WORTH_A_THREAD, ThreadPool

STRIP_CELLS, LEAST_HEIGHT = 2**18, 512
SHARES = 4
# Up to so many features are squared by a kernel. Its strips stay in the second cache, and their
# rows are padded to the width of its unrolled loop.
MOST_SQUARED, SQUARED_BYTES, LEAST_SQUARED, UNROLLED = 512, 2**17, 512, 64
BAND = 64  # rows of the result, for sparse columns


def dense_gram(
    dense: Matrix, roots: Matrix, pool: ThreadPool, some: Indices | None = None
) -> Floats:
    """X' W X, or only `some` of its rows, where `dense` is features x rows and W is `roots`^2.

    Each strip is multiplied in the wider of the two precisions, and they are added in float64.
    """
    count = len(dense if some is None else some)
    if some is None and count <= MOST_SQUARED and dense.dtype == roots.dtype:
        return _squared(np.ascontiguousarray(dense), roots, pool)
    height = max(STRIP_CELLS // len(dense), LEAST_HEIGHT, count)

    def strip(low: int) -> Matrix:
        cells = dense[:, low : low + height] * roots[low : low + height]
        return (cells if some is None else cells[some]) @ cells.T

    def share(lows: range) -> Floats:
        total = np.asarray(strip(lows[0]), np.float64)
        for low in lows[1:]:
            total += strip(low)
        return total

    if len(lows := range(0, len(roots), height)) == 1:
        return share(lows)
    shares = [lows[first::SHARES] for first in range(min(len(lows), SHARES))]
    total, *others = pool.map(share, shares, dense.size * count / 16)
    for other in others:
        total += other
    return total


def _squared(dense: Matrix, roots: Matrix, pool: ThreadPool) -> Floats:
    """Twice as quick as BLAS, which first packs the cells."""
    (k, n), work = dense.shape, dense.size * len(dense) / 16
    length = math.ceil(n / (SHARES if work > WORTH_A_THREAD else 1))
    strips = math.ceil(length / max(SQUARED_BYTES // (k * dense.itemsize), LEAST_SQUARED))
    height = UNROLLED * math.ceil(length / strips / UNROLLED)

    def share(low: int) -> Floats:
        strip = aligned_empty(k, height, dtype=dense.dtype)
        return square(dense, roots, low, min(low + length, n), strip)

    total, *others = pool.map(share, range(0, n, length), work)
    return sum(others, total)


def sparse_gram(
    columns: Columns, omega: Floats, pool: ThreadPool, some: Indices | None = None
) -> Floats:
    """X' Omega X, or only `some` of its rows."""
    every = np.arange(len(columns.shift))
    features = every if some is None else some
    fill, out = sparse_products(columns, every, omega), np.empty((len(features), len(every)))
    bands = [slice(low, low + BAND) for low in range(0, len(features), BAND)]
    pool.map(lambda band: fill(features[band], out[band]), bands, 8 * out.size)
    return out
