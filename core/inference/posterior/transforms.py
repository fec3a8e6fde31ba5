"""A change of each column's values, learned at the fit and applied to every row to predict.

Columns of only 0 and 1 are left as they are, so that an indicator's effect keeps its meaning.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from core.errors import InvalidInputError
from core.inference.calls import Calls
from core.inference.problem import Flags, Floats, Indices, Matrix, Singles, name_of

TILE, TILE_WIDTH = 2**14, 64  # cells at once, and their fewest columns
MANY_KEYS = 1000
SIGN = np.int32(-(2**31))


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
        self,
        matrix: Matrix,
        origin: Floats | None,
        names: Sequence[str] | None = None,
        wanted: Flags | None = None,
    ) -> tuple[Matrix, Floats | None]:
        """The transformed matrix and its origin. A sparse or packed one stays so.

        Of the `changed` columns, those that are not `wanted` are only checked.
        """
        if not np.count_nonzero(self.changed):
            return matrix, origin
        wanted = self.changed if wanted is None else wanted
        if isinstance(matrix, np.ndarray):
            return self._dense(matrix, origin, names, wanted.nonzero()[0])
        origin = np.zeros(len(wanted)) if origin is None else origin

        def change(cells: Floats, features: Indices) -> Floats:
            values = cells + origin[features]
            features = np.broadcast_to(features, values.shape)
            self._check(values, features, names)
            at = wanted[features]
            values[at] = self._values(values[at], features[at].astype(np.int64))
            return np.asarray(values)

        if isinstance(matrix, Calls):
            return matrix.changed(change), None
        out = sparse.csr_array(matrix, copy=True, dtype=np.float64)
        out.sum_duplicates()
        zeros = change(np.zeros(len(origin)), np.arange(len(origin)))
        out.data = change(out.data, out.indices) - zeros[out.indices]
        return out, zeros

    def invert(self, values: Floats) -> Floats:
        """One value for each feature, back on the user's scale. A rank goes to the next knot."""
        if not self.changed.any():
            return values
        if not len(self.keys):
            return np.where(self.changed, np.expm1(np.minimum(values, 700)), values)
        features = self.keys >> 32
        below = np.bincount(features, self.scores < values[features], len(values)).astype(np.int64)
        own, _, first, last, _ = self._knots
        knots = own[np.minimum(first + below, last)] + self.origin
        return np.where(self.changed, knots, values)

    def _dense(
        self, matrix: Matrix, origin: Floats | None, names: Sequence[str] | None, features: Indices
    ) -> tuple[Matrix, Floats | None]:
        if not len(self.keys):
            lowest = np.fmin.reduce(matrix, axis=0)
            self._check(lowest if origin is None else lowest + origin, self._every, names)
        kind = np.promote_types(matrix.dtype, np.float32)
        if origin is None:
            if matrix.size <= TILE and len(features) == len(self.changed):  # as one row to predict
                cells = matrix[0] if len(matrix) == 1 else matrix  # which spares broadcasting
                return np.array(self._values(cells, self._every), kind, copy=None, ndmin=2), None
            origin = np.zeros(len(self.changed))
        out, level = matrix.astype(kind), origin.astype("f8")
        if len(far := features[origin[features] != 0]):  # keeps a small spread around a large value
            level[far] = np.nan_to_num(self._values(matrix[:1, far] + origin[far], far)).sum(axis=0)
        width = max(TILE // len(out), TILE_WIDTH)
        for left in range(0, len(features), width):
            some = features[left : left + width]
            height = max(TILE // len(some), 1)
            at = slice(some[0], some[-1] + 1) if some[-1] - some[0] < len(some) else some
            for rows in (slice(top, top + height) for top in range(0, len(out), height)):
                values = self._values(out[rows, at] + origin[at], some)
                out[rows, at] = values - level[at]
        return out, level

    def _check(self, values: Floats, features: Indices, names: Sequence[str] | None) -> None:
        if len(self.keys) or not np.count_nonzero(is_low := values <= -1):
            return
        low = features[is_low]
        if (refused := self.changed[low]).any():
            raise InvalidInputError(
                "value_out_of_range",
                f"transform=log takes the log of 1 + x, but "
                f"{name_of(int(low[refused][0]), names)!r} holds {values[is_low][refused][0]:g}. "
                "If that marks a missing cell, name it in `na_values`; otherwise fit with "
                "transform=rank.",
            )

    @cached_property
    def _every(self) -> Indices:
        return np.arange(len(self.changed))

    @cached_property
    def _knots(self) -> "_Knots":
        starts = np.searchsorted(self.keys, np.arange(len(self.changed) + 1) << 32)
        first, last = np.minimum(starts[:-1], len(self.keys) - 1), np.maximum(starts[1:] - 1, 0)
        values = _value_of(self.keys)
        slopes = np.diff(self.scores.astype("f8"), prepend=0.0)
        slopes /= np.maximum(np.diff(values.astype("f8"), prepend=0.0), 1e-100)
        slopes[first] = 0.0
        ranges = np.array([self.origin, values[first], values[last]])
        return _Knots(values, slopes, first, last, ranges)

    def _values(self, values: Floats, features: Indices) -> Floats:
        """In few calls, which are most of the time that one row takes."""
        if not len(self.keys):
            return np.log1p(values, dtype=np.float64)
        knots, slopes, _, _, ranges = self._knots
        is_every = features is self._every
        origin, lowest, highest = ranges if is_every else ranges.take(features, 1)
        own = np.maximum(np.minimum(values - origin, highest), lowest)
        at = self._places(keys_of(features, own), features)
        past = np.minimum(own - knots.take(at, mode="clip"), 0.0)
        return np.asarray(self.scores.take(at, mode="clip") + past * slopes.take(at, mode="clip"))

    def _places(self, keys: Indices, features: Indices) -> Indices:
        """Of the first knots that are not below these keys.

        Many are bisected in step, so that their waits for memory overlap.
        """
        if keys.size < MANY_KEYS:
            return self.keys.searchsorted(keys)
        first, last = self._knots.first[features], self._knots.last[features]
        below = np.zeros_like(keys) + (first - 1)
        for power in reversed(range(int((last - first).max() + 1).bit_length())):
            below += (self.keys.take(below + 2**power, mode="clip") < keys) * 2**power
        return np.asarray(np.minimum(below, last) + 1)


class _Knots(NamedTuple):
    values: Singles
    slopes: Floats  # of the scores, up to each from the one before
    # Per feature: the places of its ends; and three rows, of its origin and their values.
    first: Indices
    last: Indices
    ranges: Floats


def keys_of(features: Indices, values: Floats | Singles) -> Indices:
    bits = (values.astype(np.float32) + np.float32(0)).view(np.int32)  # no -0
    return np.asarray((features << 32) + (bits ^ (bits >> 31 | SIGN)).view(np.uint32))


def _value_of(keys: Indices) -> Singles:
    low = keys.astype(np.int32)
    return np.asarray((low ^ (~low >> 31 | SIGN)).view(np.float32))
