"""What is left out at once, to see how a predictor does on new data: a row, or a whole subject."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.options import FitOptions
from core.inference.problem import Flags, Floats, Indices

BATCH_CELLS = 2**21


class Unit(NamedTuple):
    part: Floats  # of each row's weight
    subjects: Indices | None = None  # from 0 up; all of a subject's rows then go with it

    @classmethod
    def of(cls, design: Design, options: FitOptions, subjects: Indices | None = None) -> "Unit":
        """Without subjects, one observation."""
        if subjects is not None:
            return cls(np.ones(len(subjects)), np.unique(subjects, return_inverse=True)[1])
        most = 1.0 if options.weights_are == "counts" else np.inf
        return cls(np.minimum(most / design.weights, 1.0))

    def count(self, rows: Flags) -> int:
        """The units that hold any of these."""
        return int(rows.sum()) if self.subjects is None else len(np.unique(self.subjects[rows]))

    def take(self, rows: Indices) -> "Unit":
        if self.subjects is None:
            return Unit(self.part[rows])
        return Unit(self.part[rows], np.unique(self.subjects[rows], return_inverse=True)[1])


def batches(subjects: Indices, width: int) -> Iterator[Indices]:
    """Subjects x their rows, for some of one size at a time, where a row takes so many cells."""
    order, sizes = np.argsort(subjects, kind="stable"), np.bincount(subjects)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes).tolist():
        rows = order[starts[sizes == size, None] + np.arange(size)]
        step = BATCH_CELLS // (size * width) + 1
        yield from (rows[low : low + step] for low in range(0, len(rows), step))
