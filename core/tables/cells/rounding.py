"""Rounding to float32 block by block, without losing a small spread around a large value."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.tables.table import Floats, Indices

# A column is stored around its first value if all of it lies within this share of that value,
# which is a mean of some 64 standard deviations or more. Any other column is rounded as it is.
_NARROW = 1 / 32
# Differences below this share are float64's own rounding, and must not be blown up into a signal.
_NOISE = 8 * float(np.finfo(np.float64).eps)
SMALLEST = float(np.finfo(np.float32).tiny)
LARGEST = float(np.finfo(np.float32).max)


class Rounder:
    """Whether a column is narrow shows only at its end, so until a column proves wide, its
    differences from the first value are kept aside. Most columns do so in their first block."""

    def __init__(self, columns: int) -> None:
        self.underflowed = np.zeros(columns, np.bool_)
        self._first = np.full(columns, np.nan)
        self._narrow = np.ones(columns, np.bool_)
        self._varies = np.zeros(columns, np.bool_)
        self._inexact = np.zeros(columns, np.bool_)
        self._aside: list[tuple[int, Indices, NDArray[np.float32]]] = []

    def round(self, block: Floats, out: NDArray[Any], row: int, column: int) -> None:
        """Write `block` to `out`, the part of the matrix that starts at (row, column)."""
        span = slice(column, column + block.shape[1])
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            out[...] = block
            tiny = np.abs(out) < SMALLEST
            if tiny.any():
                self.underflowed[span] |= (tiny & (block != out)).any(axis=0)
            active = np.flatnonzero(self._narrow[span])
            if active.size:
                self._follow(block[:, active], out[:, active], row, active + column)

    def _follow(self, part: Floats, rounded: NDArray[Any], row: int, columns: Indices) -> None:
        present = ~np.isnan(part)
        first = self._first[columns]
        leading = part[present.argmax(axis=0), np.arange(len(columns))]
        self._first[columns] = first = np.where(np.isnan(first), leading, first)
        differences = part - first
        reach, size = np.fmax.reduce(np.abs(differences), axis=0), np.abs(first)
        narrow = ~((reach > _NARROW * size) | (size < SMALLEST) | (size > LARGEST))
        self._narrow[columns] = narrow
        self._varies[columns] |= reach > _NOISE * size
        self._inexact[columns] |= (present & (part != rounded)).any(axis=0)
        if narrow.any():
            self._aside.append((row, columns[narrow], differences[:, narrow].astype(np.float32)))

    def finish(self, values: NDArray[Any]) -> Floats | None:
        """Put the differences in place of each narrow column; return the origin, if any."""
        moved = self._narrow & self._varies & self._inexact
        if not moved.any():
            return None
        while self._aside:
            row, columns, differences = self._aside.pop()
            chosen = moved[columns]
            values[row : row + len(differences), columns[chosen]] = differences[:, chosen]
        return np.where(moved, self._first, 0.0)[: values.shape[1]]
