"""Rare features: those that take one usual value in nearly all rows, such as a rare allele.

One may separate its few other rows, and then curvature says nothing of its evidence.
"""

import numpy as np

from core.inference.model.columns import Columns
from core.inference.problem import Floats, Indices

RARE_SHARE = 0.1  # of the rows, at most, leave the usual value
CELLS_AT_ONCE = 2**22


def usual_values(columns: Columns, features: Indices, n: int) -> Floats:
    """A rare feature's least or greatest value, or its unstored one; 0 for other features."""
    if columns.is_sparse:
        is_rare = np.diff(columns.by_column.starts)[features] <= RARE_SHARE * n
        return np.where(is_rare, -columns.shift[features], 0.0)
    usual, step = np.zeros(len(features)), max(CELLS_AT_ONCE // n, 1)
    for start in range(0, len(usual), step):
        part = columns.dense[features[start : start + step]]
        for extreme in (part.min(axis=1), part.max(axis=1)):
            rare = np.count_nonzero(part != extreme[:, None], axis=1) <= RARE_SHARE * n
            usual[start : start + step][rare] = extreme[rare]
    return usual
