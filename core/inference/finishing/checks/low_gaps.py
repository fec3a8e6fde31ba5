"""Gaps that stand for values under a limit of detection.

What is filled into them is far too high, and contradicts the column's own effect. Yet it is lower
than the column's other cells, since the rest of those rows is low; and so in nearly every column.
"""

import numpy as np

from core.inference.finishing.row_sample import spaced
from core.inference.model.design import Design
from core.inference.problem import Floats

FEWEST_COLUMNS, MOST_COLUMNS, MOST_ROWS = 8, 128, 2048
FEWEST_VALUES, FEWEST_GAPS, LEAST_SHARE = 20, 5, 0.05  # of a column that counts
PLAIN = 2.5  # the z score of a sign test
NEARLY_ALL, LOW = 0.8, -0.15  # of those are lower; and by their median, in standard deviations


def warning(design: Design) -> str | None:
    if len(design.filled) < FEWEST_COLUMNS or len(shifts := _shifts(design)) < FEWEST_COLUMNS:
        return None
    is_plain = np.sign(-shifts).sum() > PLAIN * np.sqrt(len(shifts))
    if not is_plain or np.mean(shifts < 0) < NEARLY_ALL or np.median(shifts) > LOW:
        return None
    return (
        "In most columns with gaps, correlated columns show the missing values to be low, as under "
        "a limit of detection. What was filled in is then too high, and can hide strong effects. "
        "If a gap means not detected, write the limit, or the column's lowest value, in its place."
    )


def _shifts(design: Design) -> Floats:
    """Of the fillings from the given cells. Columns that lack the same rows count once."""
    features, rows = spaced(np.sort([*design.filled]), MOST_COLUMNS), design.some_rows(MOST_ROWS)
    shifts = dict[bytes, float]()
    for feature, cells in zip(features.tolist(), design.dense(features, rows), strict=True):
        gaps = design.filled[feature][rows]
        is_gappy = gaps.sum() >= max(FEWEST_GAPS, LEAST_SHARE * len(gaps))
        if is_gappy and len(np.unique(given := cells[~gaps])) >= FEWEST_VALUES:
            shifts[gaps.tobytes()] = (cells[gaps].mean() - given.mean()) / given.std()
    return np.array([*shifts.values()])
