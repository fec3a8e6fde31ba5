"""The data of one fit."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
# Rows by features: a float32 or float64 array in either order, or a SciPy CSR or CSC array.
Matrix: TypeAlias = Any


@dataclass(frozen=True)
class Problem:
    """A design matrix with its labels. A fit changes none of these arrays."""

    matrix: Matrix  # NaN marks a missing cell, which the fit fills with the column's mean
    labels: Floats  # 0 or 1
    origin: Floats | None = None  # per feature: the user's value is matrix + origin
    weights: Floats | None = None  # per row, not negative: a row of weight 2 counts twice
    offset: Floats | None = None  # per row, added to the log odds
    always: Indices | None = None  # features that are in every model
    prior_odds: Floats | None = None  # per feature, relative; 0 keeps a feature out
    names: Any = None  # a sequence of feature names, for warnings only
