"""The same likelihood from fewer rows: equal ones are merged, and their weights added.

A tall table of categories and small counts often has ten times as many rows as distinct ones.
"""

import math
from dataclasses import replace

import numpy as np

from core.inference.compiled.alignment import aligned_zeros, padded
from core.inference.model.columns import Columns, compressed
from core.inference.model.design import Design
from core.inference.problem import Indices

KEPT_ROWS = 4096  # at least: the searches take few rows for a sign of little information
LEAST_GAIN = 2.0  # rows for each merged one, which pays for the copy and the weights
# If so many times the root of the rows' number are drawn from such a table, 32 pairs are equal.
GLANCE, GLANCED_COLUMNS, FEWEST_EQUAL = 8.0, 64, 8


def merged(design: Design) -> Design:
    """As it is, if that gains little or it is packed."""
    columns, (n, p) = design.columns, design.shape
    if n // KEPT_ROWS <= LEAST_GAIN or not isinstance(columns, Columns) or not _may_repeat(design):
        return design
    keys = design.log_odds(np.arange(p), np.random.default_rng(0).normal(size=p + 1))
    order = np.argsort(keys)
    order = order[np.argsort(design.labels[order] > 0, kind="stable")]
    is_first = np.arange(n) % (n // KEPT_ROWS) == 0
    is_first[1:] |= (np.diff(keys[order]) != 0) | (np.diff(design.labels[order]) != 0)
    if LEAST_GAIN * len(firsts := is_first.nonzero()[0]) > n:
        return design
    weights = np.zeros(n)
    weights[np.minimum.reduceat(order, firsts)] = np.add.reduceat(design.weights[order], firsts)
    rows = weights.nonzero()[0]
    return replace(
        design,
        columns=_rows_of(design, columns, rows),
        labels=design.labels[rows],
        weights=weights[rows],
        offset=design.offset[rows],
    )


def _may_repeat(design: Design) -> bool:
    (n, p), random = design.shape, np.random.default_rng(0)
    rows = np.sort(random.choice(n, int(GLANCE * math.sqrt(n)), replace=False))
    cells = design.dense(np.arange(0, p, -(-p // GLANCED_COLUMNS)), rows)
    keys = (random.normal(size=(len(cells), 1)) * cells).sum(axis=0) + design.offset[rows]
    return len(rows) - len(np.unique(keys)) >= FEWEST_EQUAL


def _rows_of(design: Design, columns: Columns, rows: Indices) -> Columns:
    cells = design.stored(np.arange(design.shape[1]), rows)
    if columns.is_sparse:
        return columns._replace(by_column=compressed(cells))
    dense = aligned_zeros(len(cells), padded(len(rows)))
    dense[:, : len(rows)] = cells
    return columns._replace(dense=dense)
