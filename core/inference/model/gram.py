"""Weighted Gram matrices of dense columns, in strips of rows that threads share."""

import numpy as np

from core.inference.problem import Floats, Indices, Matrix
from core.inference.threads import ThreadPool

STRIP_CELLS, LEAST_HEIGHT = 2**18, 512
SHARES = 4


def dense_gram(
    dense: Matrix, roots: Matrix, pool: ThreadPool, some: Indices | None = None
) -> Floats:
    """X' W X, or only `some` of its rows, where `dense` is features x rows and W is `roots`^2.

    Each strip is multiplied in the wider of the two precisions, and they are added in float64.
    """
    count = len(dense if some is None else some)
    height = max(STRIP_CELLS // len(dense), LEAST_HEIGHT, count)

    def strip(low: int) -> Matrix:
        cells = dense[:, low : low + height] * roots[low : low + height]
        return (cells if some is None else cells[some]) @ cells.T

    def share(lows: range) -> Floats:
        total = np.asarray(strip(lows[0]), np.float64)
        for low in lows[1:]:
            total += strip(low)
        return total

    lows = range(0, len(roots), height)
    shares = [lows[first::SHARES] for first in range(min(len(lows), SHARES))]
    total, *others = pool.map(share, shares, dense.size * count / 16)
    for other in others:
        total += other
    return total
