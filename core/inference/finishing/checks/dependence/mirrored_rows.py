"""Contests that were entered from both sides: once as they were, and once with all signs turned."""

import numpy as np

from core.inference.model.design import Design

CENTRED = 1e-5  # a mean, in standard deviations, of a column that holds each value's negative too
COMPARED, FEWEST_KINDS = 512, 40  # columns; and distinct rows of a class, which rule out chance
SAME = 1e-5  # of the fingerprints' spread


def warning(design: Design) -> str | None:
    is_case, n = design.labels > 0, design.shape[0]
    if 2 * np.count_nonzero(is_case) != n or design.weights.max() <= 0.5:
        return None
    features = np.flatnonzero(np.abs(design.middle) < CENTRED * design.spread)[:COMPARED]
    # What is the same on both sides may be centred too. A lone column may only count the rows.
    contrasts = design.products(features, design.labels - 0.5) * design.scale[features] / n
    features = features[np.abs(contrasts) > CENTRED * design.spread[features]]
    if len(features) < min(2, design.shape[1]):
        return None
    marks = design.log_odds(features, np.sin(np.arange(len(features) + 1.0) ** 2)) - design.offset
    marks -= marks.mean()
    cases, controls, slack = np.sort(marks[is_case]), np.sort(-marks[~is_case]), SAME * marks.std()
    if (np.diff(cases) > slack).sum() < FEWEST_KINDS or np.abs(cases - controls).max() > slack:
        return None
    return (
        "Each row has a mirror image with the other label, as when a game is entered from both "
        "sides. That doubles the evidence, which gives false findings and flatters `cv`. Keep one "
        "row of each pair, from a side chosen at random."
    )
