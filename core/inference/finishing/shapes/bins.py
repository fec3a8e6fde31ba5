"""Columns cut into bins by their values, and sums over each bin's rows."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from core.inference.compiled.compiler import kernel
from core.inference.problem import Flags, Floats, Indices, Singles

BINS = 32  # and one more, the last, for gaps
GLANCE = 1024  # rows that the edges are taken from
# The shares of rows below the edges. Bins narrow towards the ends, where values spread out.
SHARES = 0.5 - 0.5 * np.cos(np.pi * np.arange(1, BINS) / BINS)

Codes = NDArray[np.uint8]


class Bins(NamedTuple):
    codes: Codes  # columns x rows
    counts: Indices  # per column: its distinct values, if each has a bin to itself; else 0

    def take(self, columns: Indices) -> "Bins":
        return Bins(self.codes[columns], self.counts[columns])


def binned(cells: Singles, is_seen: Flags, weights: Floats) -> Bins:
    """The first two are columns x rows. Tied values share a bin, and leave others empty."""
    ends = np.cumsum(weights)
    count = min(max(len(ends), round(ends[-1])), GLANCE)
    glance = np.sort(cells[:, ends.searchsorted((np.arange(count) + 0.5) * ends[-1] / count)], 1)
    edges = glance[:, (SHARES * (glance.shape[1] - 1)).astype(np.int64)]
    is_last = glance[:, :-1] != glance[:, 1:]
    counts = 1 + np.count_nonzero(is_last, axis=1)
    counts[counts > min(BINS, glance.shape[1] // 4)] = 0
    for at in counts.nonzero()[0]:
        edges[at] = np.inf
        edges[at, : counts[at] - 1] = glance[at, :-1][is_last[at]]
    codes = _codes(np.ascontiguousarray(cells), np.ascontiguousarray(edges))
    np.copyto(codes, BINS, where=~is_seen)
    return Bins(codes, counts)


@kernel
def _codes(cells: Singles, edges: Singles) -> Codes:
    """How many of its column's edges each cell is above."""
    codes = np.zeros(cells.shape, np.uint8)
    for j in range(len(cells)):
        for edge in edges[j]:
            for i in range(cells.shape[1]):
                codes[j, i] += np.uint8(cells[j, i] > edge)
    return codes


@kernel
def _add(codes: Codes, rows: Singles, sums: Singles) -> None:
    """sums[j, codes[j, i]] += rows[i], for every column j and row i."""
    for j in range(len(codes)):
        for i in range(len(rows)):
            code = codes[j, i]
            for k in range(rows.shape[1]):
                sums[j, code, k] += rows[i, k]


def sums_in(codes: Codes, rows: Floats, bins: int = BINS + 1) -> Floats:
    """Columns x bins x quantities, from quantities x rows."""
    sums = np.zeros((len(codes), bins, len(rows)), np.float32)
    _add(codes, np.array(rows.T, np.float32, order="C"), sums)
    return sums.astype(np.float64)
