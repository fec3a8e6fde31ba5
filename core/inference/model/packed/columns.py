"""The packed columns of a design. Standardising one changes only its table of four numbers."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.inference.calls import MAGIC, Calls
from core.inference.compiled.alignment import aligned_zeros
from core.inference.compiled.lanes import WIDTH
from core.inference.model.packed import kernels
from core.inference.model.packed.tiles import TILE, Packed
from core.inference.problem import Floats, Indices, Singles


class PackedColumns:
    """Vectors come and go by row. The columns that `calls` holds unpacked start as zeros."""

    is_sparse = False

    def __init__(self, calls: Calls) -> None:
        # Codes are read four bytes at a time. A column starts up to three bytes early, in the one
        # before it or in the file's magic number, so that no read passes the end of the file.
        early = -calls.width % 4
        self._length = 4 * (early + calls.width)
        starts = len(MAGIC) - early + calls.width * calls.sources
        others = np.flatnonzero(calls.sources < 0)
        starts[others] = ~(self._length * np.arange(len(others)))
        bed = np.asarray(calls.bed).view()
        bed.flags.writeable = False  # one compiled signature, for arrays and memory maps alike
        tables = np.array(calls.values, np.float32, order="C")
        self.packed = Packed(bed, starts, tables, self.room(len(others)), calls.rows + 4 * early)
        self.shift = np.zeros(len(starts))
        self._features = np.arange(len(starts))

    @property
    def size(self) -> int:
        return len(self.packed.slots) * len(self.shift)

    def room(self, count: int, dtype: Any = np.float32) -> NDArray[Any]:
        """Vectors of zeros, by slot."""
        return aligned_zeros(count, self._length, dtype=dtype)

    def replace(self, features: Indices, cells: Singles) -> None:
        """Hold these features as these numbers, features x rows."""
        _, starts, _, dense, slots = self.packed
        if len(new := features[starts[features] >= 0]):
            starts[new] = ~(self._length * (len(dense) + np.arange(len(new))))
            self.packed = self.packed._replace(dense=self.room(len(dense) + len(new)))
            self.packed.dense[: len(dense)] = dense
        self.packed.dense[~starts[features, None] // self._length, slots] = cells

    def expanded(self, features: Indices | slice, rows: Indices | slice = slice(None)) -> Singles:
        features, slots = self._listed(features), np.array(self.packed.slots[rows])
        out = np.empty((len(features), len(slots)), np.float32)
        lanes = WIDTH * np.flatnonzero(np.bincount(slots // WIDTH))
        kernels.expand(self.packed, features, slots, lanes, self.room(1)[0], out)
        return out

    def tallies(self, features: Indices, weights: Floats) -> Floats:
        """Packed features x codes: the weight of the rows that have each."""
        out, eye = np.zeros((len(features), 4)), np.eye(4, dtype=np.float32)
        kernels.tally(self.packed, features, self._by_slot(weights), eye, out)
        return out

    def moments(self, features: Indices, omega: Floats, residual: Floats) -> Floats:
        out = np.zeros((3, _in_tiles(len(features))))
        kernels.moments(self.packed, features, self._by_slot(omega), self._by_slot(residual), out)
        return out[:, : len(features)]

    def products(self, features: Indices, vector: Floats) -> Floats:
        out, vector = np.empty(len(features)), self._by_slot(vector, np.float64)
        kernels.products(self.packed, features, vector, self.room(1)[0], out)
        return out

    def combined(self, features: Indices, coefficients: Floats) -> Floats:
        out = self.room(1, np.float64)[0]
        kernels.combine(self.packed, features, coefficients, self.room(1)[0], out)
        return np.asarray(out[self.packed.slots])

    def crossing(self, features: Indices, omega: Floats) -> Callable[[Indices | slice], Floats]:
        vectors, weights = self.room(_in_tiles(len(features))), self._by_slot(omega)
        every, lanes = np.arange(self._length), np.arange(0, self._length, WIDTH)
        kernels.expand(self.packed, features, every, lanes, self.room(1)[0], vectors)
        vectors *= weights

        def times(others: Indices | slice) -> Floats:
            others = self._listed(others)
            out = np.zeros((len(vectors), _in_tiles(len(others))))
            kernels.multiply(self.packed, others, vectors, out)
            return out[: len(features), : len(others)]

        return times

    def _listed(self, features: Indices | slice) -> Indices:
        return self._features[features]

    def _by_slot(self, vector: Floats, dtype: Any = np.float32) -> NDArray[Any]:
        out: NDArray[Any] = self.room(1, dtype)[0]
        out[self.packed.slots] = vector
        return out


def _in_tiles(count: int) -> int:
    return -(-count // TILE) * TILE
