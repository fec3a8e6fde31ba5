"""A Cholesky factor and its inverse, in blocks that threads share.

SciPy's LAPACK holds the interpreter's lock, and a threaded one would round by its number of
threads. So it gets only the blocks on the diagonal, and the rest are NumPy's products.
"""

import numpy as np
from scipy.linalg import lapack

from core.inference.problem import Floats, Matrix
from core.inference.threads import ThreadPool

BLOCK, LARGEST_WHOLE = 96, 960  # rows
SHARES = 4  # of a panel


class Cholesky:
    def __init__(self, matrix: Matrix, pool: ThreadPool) -> None:
        """Overwrites a symmetric matrix in C order, of which the upper triangle is enough."""
        routines = lapack.get_lapack_funcs(("potrf", "potrs", "trtri"), (matrix,))
        self._factor, self._substitute, self._invert = routines
        self._lower, self._pool, n = matrix.T, pool, len(matrix)
        self._blocks = [slice(low, low + BLOCK) for low in range(0, n * (n > LARGEST_WHOLE), BLOCK)]
        self._inverses = [self._panel(block) for block in self._blocks]
        if not self._blocks:
            self._lower = self._factor(self._lower, lower=True, overwrite_a=True)[0]

    def _panel(self, block: slice) -> Matrix:
        """Factor these columns, from those before. Returns the inverse of their diagonal block."""
        lower, n = self._lower, len(self._lower)
        before, left = slice(block.start), lower[block, : block.start]
        lower[block, block] = own = self._factor(lower[block, block] - left @ left.T, lower=True)[0]
        lower[before, block], inverse = 0.0, self._invert(own, lower=True)[0]

        def fill(rows: slice) -> None:
            lower[rows, block].T[:] = inverse @ (
                lower[rows, block].T - left @ lower[rows, before].T
            )

        height = max(-(-(n - block.stop) // SHARES), BLOCK)
        parts = [slice(low, low + height) for low in range(block.stop, n, height)]
        self._pool.map(fill, parts, (n - block.stop) * block.stop * BLOCK / 8)
        return inverse

    def solve(self, vector: Floats) -> Floats:
        return np.asarray(self._substitute(self._lower, vector, lower=True)[0])

    def inverse(self) -> Matrix:
        """Of the lower triangular factor, which it may use up."""
        if not self._blocks:
            return self._invert(self._lower, lower=True, overwrite_c=True)[0]
        out = np.zeros(self._lower.shape, self._lower.dtype, "F")

        def fill(at: int) -> None:
            columns = self._blocks[at]
            out[columns, columns] = self._inverses[at]
            for rows, inverse in zip(self._blocks[at + 1 :], self._inverses[at + 1 :], strict=True):
                between = slice(columns.start, rows.start)
                out[rows, columns] = -inverse @ (self._lower[rows, between] @ out[between, columns])

        self._pool.map(fill, range(len(self._blocks)), out.size * len(out) / 48)
        return out
