"""How deeply each row was sequenced or measured, in a table of counts or of amounts from them.

It moves every column, in ways that no principal component follows: a log lifts the common ones, and
the rare ones turn from zeros into ones.
"""

import numpy as np
from scipy import sparse

from core.inference.finishing.row_sample import spaced
from core.inference.model.design import Design, chunks_of
from core.inference.posterior.inputs import cells_of
from core.inference.problem import Flags, Floats, Indices, Problem

FEWEST_COLUMNS, MOST_CELLS, GLANCED_ROWS = 20, 2**24, 8
UNDETECTED = 0.1  # of a row's cells that share its lowest value, if that means none
VARIED = 5  # values in a row: fewer are answers on a scale, flags or genotypes
ROUNDING = 1e-6
LARGE_COUNT, MANY = 50, 10  # a count reaches the first; so many columns reach the second
MOST_LEVELS = 0.2  # of the features
CLOSED = 0.1  # by which the rows' totals differ, if they hold shares
LOGS = (3.0, 25.0)  # the span of a row, if it holds the logs of counts


def depths(problem: Problem, design: Design, rows: Indices) -> Floats:
    """Measures x these rows of the design, standardised: the logs of the total of counts, also if
    those were logged, and of the number of cells above the row's lowest. None for other tables.
    """
    none, features = np.empty((0, len(rows))), design.free
    is_plain = isinstance(problem.matrix, np.ndarray) or sparse.issparse(problem.matrix)
    levels = sum(len(indicators) for _, indicators in problem.categories)
    if len(features) < max(FEWEST_COLUMNS, levels / MOST_LEVELS) or not is_plain:
        return none
    rows = np.arange(len(problem.labels))[problem.has_weight][rows]
    if not (is_used := _measures_for(_cells(problem, spaced(rows, GLANCED_ROWS), features))).any():
        return none
    features = spaced(features, MOST_CELLS // len(rows))
    parts = chunks_of(len(rows), len(rows) * len(features), len(rows), least=1)
    sums = np.hstack([_sums(_cells(problem, rows[it], features)) for it in parts])
    logs = np.log1p(sums[is_used].clip(0))
    logs = logs[np.ptp(logs, axis=1) > 0]
    return np.asarray((logs - logs.mean(axis=1, keepdims=True)) / logs.std(axis=1, keepdims=True))


def _measures_for(cells: Floats) -> Flags:
    """Which of the `_sums` mean something for a table with these rows."""
    rises, totals = cells - cells.min(axis=1, keepdims=True), cells.sum(axis=1)
    is_whole, has_zeros = (cells == cells.round()).all(), np.mean(rises < ROUNDING) > UNDETECTED
    is_large = cells.max() >= LARGE_COUNT and (cells.max(axis=0) >= MANY).sum() >= MANY
    are_counts = is_whole and cells.min() >= 0 and is_large
    are_logs = has_zeros and not is_whole and LOGS[0] < np.median(rises.max(axis=1)) < LOGS[1]
    are_shares = cells.min() >= 0 and np.ptp(totals) < CLOSED * totals.max()
    is_used = np.array([are_counts, are_logs, has_zeros and (are_counts or are_logs or are_shares)])
    if is_used.any() and np.median((np.diff(np.sort(rises)) > ROUNDING).sum(axis=1)) < VARIED:
        return np.zeros_like(is_used)
    return is_used


def _sums(cells: Floats) -> Floats:
    rises = cells - cells.min(axis=1, keepdims=True)
    terms = cells, np.expm1(np.minimum(rises, LOGS[1])), rises > ROUNDING
    return np.array([it.sum(axis=1) for it in terms])


def _cells(problem: Problem, rows: Indices, features: Indices) -> Floats:
    """As the user gave them, with 0 in a gap."""
    return np.nan_to_num(cells_of(problem.matrix[rows], problem.origin, features))
