"""Rows of one subject or site mostly come together, and a free shape would learn their labels."""

import numpy as np

from core.inference.problem import Flags, Floats

BLOCKS = 64
PLAIN = 1.6  # independent rows give more in about one table of 500


def dispersion(scores: Floats, is_case: Flags) -> float:
    """How many times as much the rows' scores vary in blocks as they would if independent; or 1.

    A table may be sorted by class, so they are also taken about each class's mean.
    """
    starts = np.unique(np.arange(BLOCKS) * len(scores) // BLOCKS)
    means = np.bincount(is_case, scores, 2) / np.maximum(np.bincount(is_case, minlength=2), 1)
    ratio = min(
        float((np.add.reduceat(it, starts) ** 2).sum() / (it @ it + 1e-300))
        for it in (scores, scores - means.take(is_case))
    )
    return ratio if ratio > PLAIN else 1.0
