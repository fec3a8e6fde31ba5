"""Without an intercept: the same likelihood, from columns that lie about 0.

A row says the same with its cells, offset and label all reversed. Reversing half of the rows turns
the columns' means into a common factor, which the searches and proposals see as a correlation. A
mean they would leave to the intercept, and so miss every effect that needs others to cancel it.
"""

from dataclasses import replace

import numpy as np

from core.inference.compiled.alignment import aligned_zeros
from core.inference.model.columns import Columns
from core.inference.model.design import Design

LIFTED = 1.0  # standard deviations from 0: two such columns are as alike as at a correlation of 0.5


def mirrored(design: Design) -> Design:
    """As it is if no two columns are lifted, or if it is packed or its zeros stand for a value."""
    columns, n = design.columns, design.shape[0]
    if len(design.lifted(LIFTED)) < 2 or not isinstance(columns, Columns) or columns.shift.any():
        return design
    signs = np.where(np.random.default_rng(0).permutation(n) % 2, -1, 1).astype(np.float32)
    dense, cells = aligned_zeros(*columns.dense.shape), columns.by_column
    if not columns.is_sparse:
        np.multiply(columns.dense[:, :n], signs, out=dense[:, :n])
    cells = cells._replace(values=cells.values * signs[cells.positions])
    return replace(
        design,
        columns=columns._replace(dense=dense, by_column=cells),
        labels=0.5 + signs * (design.labels - 0.5),
        offset=signs * design.offset,
        middle=design.centre,
        spread=np.hypot(design.spread, design.middle) * ~design.constant,
        bulk=np.outer([-1, 1], np.abs(design.bulk).max(axis=0)),
    )
