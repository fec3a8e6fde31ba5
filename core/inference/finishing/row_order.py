"""Rows of one subject, site or time mostly come together, so their order shows it without an id.

But a table may also be sorted by its labels, as a whole or within strata. So blocks of rows start
only where the label rises, or only where it falls: one of the two keeps such strata whole.
"""

import numpy as np

from core.inference.problem import Flags, Floats

FEWEST_BLOCKS, MOST_BLOCKS = 8, 64
PLAIN = 3.0  # standard errors of a dispersion


def agreement(residual: Floats) -> float:
    """Of each row's residual with the next one's, in standard errors."""
    products = residual[1:] * residual[:-1]
    return float(products.sum() / np.sqrt(products @ products + 1e-300))


def dispersions(scores: Floats, is_case: Flags) -> Floats:
    """For each of these series: how many times as much it varies in blocks as it would if its rows
    were independent; or 1, unless that is plain.
    """
    n, changes = len(is_case), np.diff(is_case.astype(np.int8))
    marks, ratios = np.arange(MOST_BLOCKS) * n // MOST_BLOCKS, []
    for way in (-1, 1):
        places = np.concatenate([[0], np.flatnonzero(changes == way) + 1, [n]])
        starts = np.setdiff1d(places[places.searchsorted(marks)], n)
        if len(starts) < FEWEST_BLOCKS:
            return np.ones(len(scores))
        sums, squares = (np.add.reduceat(it, starts, axis=1) for it in (scores, scores**2))
        found, due = np.vecdot(sums, sums), squares.sum(axis=1) + 1e-300
        error = np.sqrt(2 * np.vecdot(squares, squares))
        ratios.append(np.where(found > due + PLAIN * error, found / due, 1.0))
    return np.asarray(np.minimum(*ratios))
