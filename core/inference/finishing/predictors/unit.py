"""What is left out at once, to see how a predictor does on new data: a row, or a whole subject."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.options import FitOptions
from core.inference.problem import Flags, Floats, Indices, Matrix

BATCH_CELLS = 2**21
FEWEST_RARE = 4  # columns, without which one step is close enough


class Unit(NamedTuple):
    part: Floats  # of each row's weight
    subjects: Indices | None = None  # from 0 up; all of a subject's rows then go with it
    is_searched: bool = False  # along the Newton step that leaves it out; see `long_steps`

    @classmethod
    def of(cls, design: Design, options: FitOptions, subjects: Indices | None = None) -> "Unit":
        """Without subjects, one observation."""
        is_searched = options.stacks_like("stacked") and bool(design.lumpy.sum() >= FEWEST_RARE)
        if subjects is not None:
            subjects = np.unique(subjects, return_inverse=True)[1]
            return cls(np.ones(len(subjects)), subjects, is_searched)
        most = 1.0 if options.weights_are == "counts" else np.inf
        return cls(np.minimum(most / design.weights, 1.0), None, is_searched)

    def count(self, rows: Flags) -> int:
        """The units that hold any of these."""
        return int(rows.sum()) if self.subjects is None else len(np.unique(self.subjects[rows]))

    def take(self, rows: Indices) -> "Unit":
        if self.subjects is None:
            return self._replace(part=self.part[rows])
        subjects = np.unique(self.subjects[rows], return_inverse=True)[1]
        return self._replace(part=self.part[rows], subjects=subjects)


class Pulls(NamedTuple):
    """On the rows of some units, unit after unit."""

    rows: Indices
    amounts: Floats
    starts: Indices

    @classmethod
    def of(cls, units: Indices, owners: Indices, amounts: Floats) -> "Pulls":
        """Of these rising units, from every row's unit and amount."""
        is_chosen = np.zeros(len(owners), bool)
        is_chosen[units] = True
        rows = np.flatnonzero(is_chosen[owners])
        rows = rows[np.argsort(owners[rows], kind="stable")]
        return cls(rows, amounts[rows], owners[rows].searchsorted(units))

    def summed(self, cells: Matrix) -> Matrix:
        """From a line of cells for each of `rows`, to one for each unit."""
        cells = cells * self.amounts[:, None].astype(cells.dtype)
        return cells if len(cells) == len(self.starts) else np.add.reduceat(cells, self.starts)


def batches(subjects: Indices, width: int) -> Iterator[Indices]:
    """Subjects x their rows, for some of one size at a time, where a row takes so many cells."""
    order, sizes = np.argsort(subjects, kind="stable"), np.bincount(subjects)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes).tolist():
        rows = order[starts[sizes == size, None] + np.arange(size)]
        step = BATCH_CELLS // (size * width) + 1
        yield from (rows[low : low + step] for low in range(0, len(rows), step))
