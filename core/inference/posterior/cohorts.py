"""The overall level of a row's values, which shows a new cohort to be on another scale.

Each of its values may lie within the training range, as after a log or at a third of the depth, and
yet move every prediction the same way.
"""

from dataclasses import dataclass

import numpy as np

from core.inference.problem import Floats, Indices

FEWEST_ROWS = 4  # of a cohort: one row is often extreme
LINEAR = 0.1  # of a column's mean size; beyond that, its values count by their logs
CLIP = 5.0  # standard deviations
TAIL, MARGIN = 0.02, 0.1  # of the training rows at each end; and of the span of the others
LEAST_GIVEN = 0.5  # of a row's cells


@dataclass(frozen=True)
class Level:
    features: Indices  # some from all over the table
    scales: Floats  # three rows: their units, and the means and deviations of their logs
    usual: Floats  # the least and the greatest level of an ordinary row

    @classmethod
    def none(cls) -> "Level":
        return cls(np.empty(0, np.int64), np.empty((3, 0)), np.zeros(2))

    @classmethod
    def of(cls, features: Indices, cells: Floats) -> "Level":
        """From training rows x those features."""
        counts = np.maximum((is_given := ~np.isnan(cells)).sum(axis=0), 1)
        units = LINEAR * np.abs(cells).sum(axis=0, where=is_given) / counts + 1e-50
        logs = np.arcsinh(cells / units)
        means = logs.sum(axis=0, where=is_given) / counts
        sds = np.sqrt(np.square(logs - means).sum(axis=0, where=is_given) / counts) + 1e-50
        levels = np.sort(_levels((logs - means) / sds))
        if len(levels) < FEWEST_ROWS:
            return cls.none()
        ends = levels[[tail := int(TAIL * len(levels)), -1 - tail]]
        usual = ends + MARGIN * np.ptp(ends) * np.array([-1, 1])
        return cls(features, np.array([units, means, sds]), usual)

    def warnings(self, cells: Floats) -> list[str]:
        """From new rows x `features`."""
        units, means, sds = self.scales
        levels = _levels((np.arcsinh(cells.clip(-1e50, 1e50) / units) - means) / sds)
        if len(levels) < FEWEST_ROWS or self.usual[0] <= np.median(levels) <= self.usual[1]:
            return []
        side = "lower" if np.median(levels) < self.usual[0] else "higher"
        return [
            f"Most of these rows have {side} values overall than nearly all training rows, so "
            "their predictions may all be off in one direction. Check that they are on the same "
            "scale: in the same unit, normalised alike, and logged only if those were."
        ]


def _levels(scores: Floats) -> Floats:
    """Of the rows that have enough cells."""
    counts = (is_given := ~np.isnan(scores)).sum(axis=1)
    is_kept = counts > LEAST_GIVEN * scores.shape[1]
    return np.asarray(
        scores.clip(-CLIP, CLIP).sum(axis=1, where=is_given)[is_kept] / counts[is_kept]
    )
