"""The columns that a few others all but explain."""

from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices, Singles

PROBES, GLANCED_ROWS, MOST_COLUMNS = 32, 128, 512
TIGHT = 0.02  # of a column's variance, that the probes may leave
FEWEST = 8  # such probes
ALIKE = 0.4  # a correlation, that some pairs in any family pass
VARIED = 0.3  # of its cells that differ: the levels of a category have moves of their own


class Family(NamedTuple):
    features: Indices  # at even steps, if there are many
    step: int = 1
    left: float = 1.0  # of its variance, at most, to each of the FEWEST tightest probes

    def __bool__(self) -> bool:
        return len(self.features) >= FEWEST


def family_of(design: Design, most: int = MOST_COLUMNS) -> Family:
    """Among so many columns at most."""
    free = design.free
    if design.is_mostly_zero or len(free) < FEWEST:
        return Family(free[:0])
    probed, some = _spaced(free, PROBES), design.some_rows(GLANCED_ROWS)
    if not _has_likes(cells := design.dense(probed, some)):
        return Family(free[:0])
    rows, marks = np.arange(design.shape[0])[some], cells.sum(axis=0)
    rows = np.sort(rows[np.unique(marks, return_index=True)[1]])  # copies would pass for a low rank
    if len(rows) < 2 * FEWEST:
        return Family(free[:0])
    probed, probes = _continuous(design, _spaced(probed, len(rows) // 2), rows)
    inverse = np.linalg.inv(probes @ probes.T + 1e-6 * np.eye(len(probes)))
    left = np.sort(1 / inverse.diagonal())
    if len(left) < FEWEST or left[FEWEST - 1] > TIGHT:
        return Family(free[:0])
    features, cells = _continuous(design, _spaced(free, most), rows)
    shared = cells @ probes.T
    is_explained = np.vecdot(shared @ inverse, shared) > 1 - TIGHT
    is_explained &= ~np.isin(features, probed[inverse.diagonal() * TIGHT < 1])  # by themselves
    return Family(features[is_explained], -(-len(free) // most), float(left[FEWEST - 1]))


def _has_likes(cells: Singles) -> bool:
    """A quick test that most tables fail."""
    cells = cells - cells[:, :1]
    products = cells @ cells.T - np.outer(sums := cells.sum(axis=1), sums / cells.shape[1])
    sizes = np.sqrt(np.abs(products.diagonal()))
    return bool(
        np.count_nonzero(np.abs(products) > np.outer(ALIKE * sizes, sizes))
        > FEWEST + np.count_nonzero(sizes)
    )


def _spaced(features: Indices, most: int) -> Indices:
    return features[:: -(-len(features) // most)]


def _continuous(design: Design, features: Indices, rows: Indices) -> tuple[Indices, Floats]:
    """Those that are, and their cells: centred, and of unit length."""
    rising = np.sort(cells := design.dense(features, rows))
    kept = (rising[:, 1:] != rising[:, :-1]).sum(axis=1) > VARIED * len(rows)
    cells = cells[kept].astype(np.float64)
    cells -= cells.mean(axis=1, keepdims=True)
    return features[kept], cells / np.sqrt(np.vecdot(cells, cells))[:, None]
