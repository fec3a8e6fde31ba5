"""Gaps that stand for values under a limit of detection.

What is filled into them is far too high, and contradicts the column's own effect. Yet it is lower
than the column's other cells, since the rest of those rows is low. That also holds where healthy
rows skip a test, which does no harm; but there the given cells thin out towards their lowest.
"""

import numpy as np

from core.inference.finishing.row_sample import spaced
from core.inference.model.design import Design
from core.inference.problem import Floats, Singles

FEWEST_COLUMNS, MOST_COLUMNS, MOST_ROWS = 8, 128, 2048
FEWEST_VALUES, FEWEST_GAPS, LEAST_SHARE = 20, 5, 0.05  # of a column that counts
PLAIN = 2.5  # the z score of a sign test
NEARLY_ALL, LOW = 0.8, -0.15  # of those are lower; and by their median, in standard deviations
SHARP = 1.35  # a `_thinning`: 1 at a limit, and about 3 for a normal column


def warning(design: Design) -> str | None:
    if len(design.filled) < FEWEST_COLUMNS:
        return None
    shifts, thinnings = _signs(design)
    if len(shifts) < FEWEST_COLUMNS or np.sign(-shifts).sum() <= PLAIN * np.sqrt(len(shifts)):
        return None
    if np.mean(shifts < 0) < NEARLY_ALL or np.median(shifts) > LOW or np.median(thinnings) > SHARP:
        return None
    return (
        "Most columns with gaps end abruptly at their lowest value, and their rows with gaps are "
        "low in other columns, as under a limit of detection. If a gap means that, what was filled "
        "in is too high, and can hide strong effects: write the limit in its place."
    )


def _signs(design: Design) -> Floats:
    """Two rows: the fillings' shifts from the given cells, and the `_thinning` of those. Columns
    that lack the same rows count once.
    """
    features, rows = spaced(np.sort([*design.filled]), MOST_COLUMNS), design.some_rows(MOST_ROWS)
    signs = dict[bytes, tuple[float, float]]()
    for feature, cells in zip(features.tolist(), design.dense(features, rows), strict=True):
        gaps = design.filled[feature][rows]
        is_gappy = gaps.sum() >= max(FEWEST_GAPS, LEAST_SHARE * len(gaps))
        if is_gappy and len(np.unique(given := np.sort(cells[~gaps]))) >= FEWEST_VALUES:
            shift = (cells[gaps].mean() - given.mean()) / given.std()
            signs[gaps.tobytes()] = shift, _thinning(given)
    return np.array([*signs.values()]).reshape(-1, 2).T


def _thinning(rising: Singles) -> float:
    """How much farther apart the lowest twentieth of the cells lie than the next tenth."""
    count = max(len(rising) // 20, 3)
    return float(2 * (rising[count] - rising[0]) / (rising[3 * count] - rising[count] + 1e-9))
