"""The means of normal columns' missing cells, or draws of them, given the rest of their rows.

With a precision P and a row's gaps m, they are -inv(P[m, m]) P[m, rest] x[rest], and their
covariance is inv(P[m, m]). Rows with the same gaps share that inverse.
"""

from typing import NamedTuple

import numpy as np

from core.inference.problem import Flags, Floats, Indices

MOST_NUMBERS = 2**18  # in the inverses of one batch


class _Batch(NamedTuple):
    """Patterns with equally many gaps, and about as many rows."""

    cells: Indices  # patterns x rows x gaps, in the flat table; a last row repeats to fill up
    columns: Indices  # patterns x gaps
    members: Indices  # patterns x rows
    is_own: Flags  # of those: not a repeat


class Patterns:
    """The gaps in a table of rows x columns."""

    def __init__(self, gaps: Flags) -> None:
        self._width, self._batches = gaps.shape[1], list[_Batch]()
        self.pairs = 0  # the numbers in all the inverses
        if not len(rows := np.flatnonzero(gaps.any(axis=1))):
            return
        keys = np.ascontiguousarray(np.packbits(gaps[rows], axis=1))
        _, kinds, counts = np.unique(
            keys.view(f"V{keys.shape[1]}").ravel(), return_inverse=True, return_counts=True
        )
        rows, starts = rows[np.argsort(kinds, kind="stable")], np.cumsum(counts) - counts
        patterns = gaps[rows[starts]]
        sizes = patterns.sum(axis=1)
        self.pairs = int(sizes @ sizes)
        shapes = 64 * sizes + np.ceil(np.log2(counts)).astype(np.int64)
        for shape in np.unique(shapes):
            alike = np.flatnonzero(shapes == shape)
            step = MOST_NUMBERS // sizes[alike[0]] ** 2 + 1
            for some in (alike[low : low + step] for low in range(0, len(alike), step)):
                places, last = np.arange(counts[some].max()), counts[some, None] - 1
                members = rows[starts[some, None] + np.minimum(places, last)]
                columns = patterns[some].nonzero()[1].reshape(len(some), -1)
                cells = members[:, :, None] * self._width + columns[:, None]
                self._batches.append(_Batch(cells, columns, members, places <= last))

    def fill(self, table: Floats, precision: Floats, weights: Floats | None = None) -> Floats:
        """Changes `table`, whose columns have means of 0 and whose gaps hold 0. Returns the sum of
        the rows' covariances, by these `weights`.
        """
        pulls, total = (table @ precision).ravel(), np.zeros(precision.size)
        for cells, columns, members, is_own in self._batches:
            pairs = columns[:, :, None] * self._width + columns[:, None]
            covariances = np.linalg.inv(precision.take(pairs))
            table.put(cells, -pulls.take(cells) @ covariances)
            if weights is not None:
                covariances *= (weights[members] * is_own).sum(axis=1)[:, None, None]
                total += np.bincount(pairs.ravel(), covariances.ravel(), len(total))
        return total.reshape(precision.shape)

    def draw(self, tables: Floats, precision: Floats, noise: Floats) -> None:
        """Likewise, but with draws in place of the means, in several tables of these same gaps.
        `noise` is tables x columns, and standard normal.
        """
        flat = tables.reshape(len(tables), -1).T
        pulls = (tables.reshape(-1, self._width) @ precision).reshape(len(tables), -1).T
        for cells, columns, _, _ in self._batches:
            covariances = np.linalg.inv(precision[columns[:, :, None], columns[:, None]])
            spreads = np.linalg.cholesky(covariances) @ noise.T[columns]
            flat[cells] = spreads[:, None] - covariances[:, None] @ pulls[cells]
