"""A matrix of genotypes that stays at two bits a cell, as in PLINK's bed file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.inference.problem import Flags, Indices, Matrix

Bytes = NDArray[np.uint8]
Cells = NDArray[Any]  # float32 or float64

MAGIC = b"\x6c\x1b\x01"
COUNTS = np.array([2, np.nan, 1, 0])  # what each code stands for
MISSING = 1
CODES = (np.arange(256)[:, None] >> np.arange(0, 8, 2) & 3).astype(np.uint8)  # by byte
_BYTES_AT_ONCE = 2**17


def packed(codes: Bytes) -> Bytes:
    """Four codes to a byte, the first in the lowest bits."""
    padded = np.zeros(-(-len(codes) // 4) * 4, np.uint8)
    padded[: len(codes)] = codes
    # The product moves each byte's two bits to their place in the top byte.
    return np.asarray(padded.view("<u4") * np.uint32(0x01041040) >> 24, np.uint8)


@dataclass
class Calls:
    """Rows by columns. Indexing gives an array of just those cells; nothing else expands it.

    Choosing rows and columns, or changing what a column's codes stand for, leaves the file alone.
    Columns of other numbers, such as dosages and covariates, are held beside it.
    """

    bed: Bytes  # the whole file, usually mapped
    people: int  # in the file
    rows: Indices  # each row's person; none is there twice
    sources: Indices  # each column's variant in the file, or ~k for others[k]
    values: Cells  # columns x 4: what each code stands for
    others: tuple[Cells, ...] = ()  # each with a cell for every person

    @classmethod
    def of(
        cls, bed: Bytes, people: int, sources: Indices, dtype: Any, others: tuple[Cells, ...] = ()
    ) -> "Calls":
        values = np.tile(COUNTS.astype(dtype), (len(sources), 1))
        return cls(bed, people, np.arange(people), sources, values, others)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.sources)

    @property
    def size(self) -> int:
        return len(self.rows) * len(self.sources)

    @property
    def width(self) -> int:
        """The bytes of one variant."""
        return -(-self.people // 4)

    def select(self, rows: Indices | slice, columns: Indices | slice = slice(None)) -> "Calls":
        sources, values = self.sources[columns], self.values[columns]
        return replace(self, rows=self.rows[rows], sources=sources, values=values)

    def beside(self, block: Cells) -> "Calls":
        """With these further columns."""
        p = len(self.sources)
        wider = self.select(slice(None), np.append(np.arange(p), np.zeros(block.shape[1], int)))
        wider[:, p:] = block
        return wider

    def change(self, how: Callable[[Cells, Indices], Cells], columns: Indices) -> None:
        """Set these columns to how(cells, their columns), which must treat each cell alone."""
        calls, others = columns[self.sources[columns] >= 0], columns[self.sources[columns] < 0]
        self.values = self.values.copy()
        self.values[calls] = how(self.values[calls], calls[:, None])
        self[:, others] = how(self[:, others], others)

    def changed(self, how: Callable[[Cells, Indices], Cells]) -> "Calls":
        out = replace(self)
        out.change(how, np.arange(len(self.sources)))
        return out

    def __getitem__(self, key: Any) -> Cells:
        """As for an array, but two lists of indices choose rows and columns independently."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        people, sources = self.rows[rows], self.sources[columns]
        shape = np.shape(people) + np.shape(sources)
        people, sources = np.ravel(people), np.ravel(sources)
        values = self.values[columns].reshape(-1, 4)
        others = {at: self.others[~sources[at]] for at in np.flatnonzero(sources < 0).tolist()}
        kind = np.result_type(values, *{it.dtype for it in others.values()})
        out = np.empty((len(sources), len(people)), kind)
        for at, cells in others.items():
            out[at] = cells[people]
        if len(people):
            span = slice(people.min() // 4, people.max() // 4 + 1)
            for some, held in self._bytes(sources, span):
                codes = CODES.view(np.uint32).take(held).view(np.uint8)
                out[some] = values.take(codes.take(people - 4 * span.start, 1) + 4 * some[:, None])
        return out.T.reshape(shape)

    def __setitem__(self, key: tuple[slice, Indices | slice], block: Cells) -> None:
        """Whole columns only. They are no longer packed."""
        held = np.full((block.shape[1], self.people), np.nan, block.dtype)
        held[:, self.rows] = block.T
        self.sources = self.sources.copy()
        self.sources[key[1]] = ~(len(self.others) + np.arange(len(held)))
        self.others += tuple(held)

    def __matmul__(self, vector: Cells) -> Cells:
        step, out = max(4 * _BYTES_AT_ONCE // len(self.rows), 1), np.zeros(len(self.rows))
        for low in range(0, len(vector), step):
            out += self[:, low : low + step] @ vector[low : low + step]
        return out

    def gaps(self, chosen: Flags | None = None) -> tuple[Indices, Flags]:
        """Of the packed columns: each one's NaN cells in the chosen rows; and the rows with any."""
        people = self.rows if chosen is None else self.rows[chosen]
        wanted = np.zeros(-(-self.people // 32) * 32, np.uint8)
        wanted[people] = 1
        mask = packed(wanted).view(np.uint64)
        counts, anywhere = np.zeros(len(self.sources), np.int64), np.zeros_like(mask)
        is_gap = np.isnan(self.values) & (self.sources >= 0)[:, None]
        for some, held in self._bytes(np.where(is_gap[:, MISSING], self.sources, -1), slice(None)):
            words = np.empty((len(some), len(mask)), np.uint64)
            words.view(np.uint8)[:, : self.width] = held
            words &= ~words >> 1
            words &= mask
            if words.any():
                counts[some] = np.bitwise_count(words).sum(axis=1, dtype=np.uint32)
                anywhere |= np.bitwise_or.reduce(words)
        counts[is_void := is_gap.all(axis=1)] = len(people)
        return counts, (CODES[anywhere.view(np.uint8)].ravel()[self.rows] > 0) | is_void.any()

    def _bytes(self, sources: Indices, span: slice) -> Iterator[tuple[Indices, Bytes]]:
        """A few packed columns at a time: their places among `sources`, and these bytes of each."""
        grid = self.bed[len(MAGIC) :].reshape(-1, self.width)[:, span]
        places, step = np.flatnonzero(sources >= 0), max(_BYTES_AT_ONCE // grid.shape[1], 1)
        for low in range(0, len(places), step):
            yield places[low : low + step], grid[sources[places[low : low + step]]]


def rows_of(matrix: Matrix, rows: Indices | slice) -> Matrix:
    """In the same kind of matrix."""
    return matrix.select(rows) if isinstance(matrix, Calls) else matrix[rows]
