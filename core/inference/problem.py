"""The data of one fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidInputError

# Weights count rows. Past these, float32 sums no longer resolve one row or the prior.
LARGEST_TOTAL_WEIGHT = 1e10
SMALLEST_TOTAL_WEIGHT = 1e-6
LARGEST_OFFSET = 1e3

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
# Rows by features: a float32 or float64 array in either order, SciPy CSR or CSC, or `Calls`.
Matrix: TypeAlias = Any


# A missing cell of a new row that was not empty: its level is unseen, or its whole column absent.
# As R's NA does, this NaN has a mark in its bits, which copying keeps in either precision.
UNKNOWN = float(np.int64(0x7FFC << 48).view(np.float64))


def are_unknown(cells: Floats) -> Flags:
    return np.asarray(cells.view(np.int64) == np.float64(UNKNOWN).view(np.int64))


def name_of(feature: int, names: Sequence[str] | None) -> str:
    return f"x{feature}" if names is None else str(names[feature])


def listed(features: Sequence[int], names: Sequence[str] | None, most: int = 5) -> str:
    """The first few names, quoted."""
    shown = ", ".join(repr(name_of(j, names)[:80]) for j in features[:most])
    return shown + (", ..." if len(features) > most else "")


def how_many(count: int, noun: str, *, verb: bool = False) -> str:
    """Such as "1 finding", or with the `verb`, "2 features are"."""
    ending, being = ("", " is") if count == 1 else ("s", " are")
    return f"{count} {noun}{ending}{being * verb}"


@dataclass(frozen=True)
class Problem:
    """A design matrix with its labels. A fit changes none of these arrays."""

    matrix: Matrix  # NaN marks a missing cell, which the fit fills in
    labels: Floats  # 0 or 1
    origin: Floats | None = None  # per feature: the user's value is matrix + origin
    weights: Floats | None = None  # per row, not negative: a row of weight 2 counts twice
    offset: Floats | None = None  # per row, added to the log odds
    always: Indices | None = None  # features that are in every model
    prior_odds: Floats | None = None  # per feature, relative; 0 keeps a feature out
    subjects: Indices | None = None  # per row: rows with one number are of one subject
    impute: bool = False  # fill a gap from correlated columns, and not with the mean alone
    markers: Indices | None = None  # features that are 1 where another column has a gap
    names: Any = None  # a sequence of feature names, for warnings only
    weights_name: str | None = None  # likewise
    # Likewise: columns that are no features but may be ids, with the rank of each row's value.
    groupings: Sequence[tuple[str, Indices]] = ()
    categories: Sequence[tuple[str, Indices]] = ()  # and those that became these indicators

    @property
    def has_weight(self) -> Flags | slice:
        """Selects the rows that a fit of all the data holds."""
        return slice(None) if self.weights is None else self.weights > 0

    def checked_weights(self, are_counts: bool) -> Floats:
        """The row weights, once it is clear that the problem can be fitted."""
        n, p = self.matrix.shape
        if len(self.labels) != n:
            raise InvalidInputError(
                "length_mismatch", f"There are {n} rows and {len(self.labels)} labels."
            )
        if p == 0:
            raise InvalidInputError("no_features", "The data has no feature columns.")
        weights = np.ones(n) if self.weights is None else np.array(self.weights, np.float64)
        if not all((weights[self.labels == value] > 0).any() for value in (0, 1)):
            raise InvalidInputError(
                "one_class", "Both classes need at least one row with a weight above 0."
            )
        if not are_counts and weights.min() >= 0:  # only their proportions matter
            weights /= weights.max()
        if weights.min() < 0 or not SMALLEST_TOTAL_WEIGHT <= weights.sum() <= LARGEST_TOTAL_WEIGHT:
            raise InvalidInputError(
                "invalid_weights",
                "A row's weight is the number of times that it counts. None may be negative, and "
                f"their sum must be from {SMALLEST_TOTAL_WEIGHT:g} to {LARGEST_TOTAL_WEIGHT:g}.",
            )
        if self.offset is not None and not np.abs(self.offset).max() <= LARGEST_OFFSET:
            raise InvalidInputError(
                "invalid_offset",
                f"The offset is in log odds, and must lie within +-{LARGEST_OFFSET:g}.",
            )
        return weights
