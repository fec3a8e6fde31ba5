"""A change of each column's values, learned at the fit and applied to every row to predict.

Columns of only 0 and 1 are left as they are, so that an indicator's effect keeps its meaning.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from core.errors import InvalidInputError
from core.inference.calls import Calls
from core.inference.problem import Flags, Floats, Indices, Matrix, Singles, name_of

CELLS_AT_ONCE = 2**21


@dataclass(frozen=True)
class Transform:
    """With no `changed` features it is the identity; with no knots, log(1 + x); else a rank."""

    changed: Flags
    # A rank is its normal score, interpolated between knots. A knot's key is its feature in the
    # high half, and in the low half its float32 value less `origin`, so that keys sort as both do.
    keys: Indices
    scores: Singles
    origin: Floats

    @classmethod
    def none(cls) -> "Transform":
        return cls(np.empty(0, bool), np.empty(0, np.int64), np.empty(0, np.float32), np.empty(0))

    def apply(
        self, matrix: Matrix, origin: Floats | None, names: Sequence[str] | None = None
    ) -> tuple[Matrix, Floats | None]:
        """The transformed matrix and its origin. A sparse or packed one stays so."""
        if not np.count_nonzero(self.changed):
            return matrix, origin
        everything = np.arange(matrix.shape[1])
        origin = np.zeros(len(everything)) if origin is None else origin
        if isinstance(matrix, Calls):
            return matrix.changed(lambda x, j: self._values(x + origin[j], j, names)), None
        if sparse.issparse(matrix):
            out = sparse.csr_array(matrix, copy=True, dtype=np.float64)
            out.sum_duplicates()
            zeros = self._values(origin, everything, names)
            out.data = self._values(out.data + origin[out.indices], out.indices, names)
            out.data -= zeros[out.indices]
            return out, zeros
        out = np.empty(matrix.shape, np.result_type(matrix.dtype, np.float32))
        height = max(CELLS_AT_ONCE // len(everything), 1)
        first = np.nan_to_num(self._values(matrix[:1] + origin, everything, names)).sum(axis=0)
        first *= np.abs(origin) > 0  # keeps a small spread around a large value
        for low in range(0, len(out), height):
            rows = slice(low, low + height)
            out[rows] = self._values(matrix[rows] + origin, everything, names) - first
        return out, first

    def invert(self, values: Floats) -> Floats:
        """One value for each feature, back on the user's scale. A rank goes to the next knot."""
        if not self.changed.any():
            return values
        if not len(self.keys):
            return np.where(self.changed, np.expm1(np.minimum(values, 700)), values)
        features, everything = self.keys >> 32, np.arange(len(values))
        below = np.bincount(features, self.scores < values[features], len(values)).astype(np.int64)
        first, last = self._knots_of(everything)
        knots = _value_of(self.keys[np.minimum(first + below, last)]) + self.origin
        return np.where(self.changed, knots, values)

    def _knots_of(self, features: Indices) -> tuple[Indices, Indices]:
        first, stop = (np.searchsorted(self.keys, (features + step) << 32) for step in (0, 1))
        return np.minimum(first, len(self.keys) - 1), np.maximum(stop - 1, 0)

    def _values(self, values: Floats, features: Indices, names: Sequence[str] | None) -> Floats:
        changed = self.changed[features]
        if not len(self.keys):
            if (refused := changed & (values <= -1)).any():
                column = name_of(int(np.broadcast_to(features, values.shape)[refused][0]), names)
                raise InvalidInputError(
                    "value_out_of_range",
                    f"transform=log takes the log of 1 + x, but {column!r} holds "
                    f"{values[refused][0]:g}. If that marks a missing cell, name it in "
                    "`na_values`; otherwise fit with transform=rank.",
                )
            return np.where(changed, np.log1p(np.maximum(values, -1 + 1e-16)), values)
        features = features.astype(np.int64)
        own = np.clip(values - self.origin[features], -3e38, 3e38)
        first, last = self._knots_of(features)
        at = np.searchsorted(self.keys, keys_of(features, own))
        below, above = np.clip(at - 1, first, last), np.clip(at, first, last)
        low, high = _value_of(self.keys[below]), _value_of(self.keys[above])
        share = np.clip((own - low) / np.where(high > low, high - low, 1.0), 0, 1)
        scores = self.scores[below] + share * (self.scores[above] - self.scores[below])
        return np.where(changed, scores, values)


def keys_of(features: Indices, values: Floats) -> Indices:
    bits = (values.astype(np.float32) + np.float32(0)).view(np.int32).astype(np.int64)  # no -0
    return np.asarray((features << 32) + np.where(bits < 0, ~bits, bits + 2**31))


def _value_of(keys: Indices) -> Floats:
    low = keys & (2**32 - 1)
    bits = np.where(low < 2**31, ~low, low - 2**31).astype(np.int32)
    return bits.view(np.float32).astype(np.float64)
