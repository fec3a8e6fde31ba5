"""The columns that a few others all but explain."""

from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices

PROBES, GLANCED_ROWS, MOST_COLUMNS = 32, 128, 512
TIGHT = 0.02  # of a column's variance, that the probes may leave
FEWEST = 8  # such probes
MOST_TIES = 0.2  # of neighbouring rows: the levels of a category have moves of their own


class Family(NamedTuple):
    features: Indices  # at even steps, if there are many
    step: int = 1
    left: float = 1.0  # of its variance, at most, to each of the FEWEST tightest probes

    def __bool__(self) -> bool:
        return len(self.features) >= FEWEST


def family_of(design: Design) -> Family:
    free, count = design.free, min(PROBES, design.shape[0] // 2)
    if design.is_mostly_zero or min(count, len(free)) < FEWEST:
        return Family(free[:0])
    rows = design.some_rows(GLANCED_ROWS)
    probed, probes = _continuous(design, free[:: -(-len(free) // count)], rows)
    inverse = np.linalg.inv(probes @ probes.T + 1e-6 * np.eye(len(probes)))
    left = np.sort(1 / inverse.diagonal())
    if len(left) < FEWEST or left[FEWEST - 1] > TIGHT:
        return Family(free[:0])
    step = -(-len(free) // MOST_COLUMNS)
    features, cells = _continuous(design, free[::step], rows)
    shared = cells @ probes.T
    is_explained = np.vecdot(shared @ inverse, shared) > 1 - TIGHT
    is_explained &= ~np.isin(features, probed[inverse.diagonal() * TIGHT < 1])  # by themselves
    return Family(features[is_explained], step, float(left[FEWEST - 1]))


def _continuous(design: Design, features: Indices, rows: Indices | slice) -> tuple[Indices, Floats]:
    """Those that are, and their cells: centred, and of unit length."""
    cells = design.dense(features, rows)
    kept = (cells[:, 1:] == cells[:, :-1]).sum(axis=1) < MOST_TIES * (cells.shape[1] - 1)
    cells = cells[kept].astype(np.float64)
    cells -= cells.mean(axis=1, keepdims=True)
    return features[kept], cells / np.sqrt(np.vecdot(cells, cells))[:, None]
