"""What becomes of missing cells in a fit, and whether they tell the label."""

import math
from dataclasses import replace

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.passes import Gaps, mark_gaps, select
from core.tables.names import counted, listing, shown
from core.tables.options import Limits
from core.tables.study.features import Features
from core.tables.table import Flags, Floats, Indices

_FALSE_ALARMS = 0.001  # the share of tables with chance gaps that get a warning, at any width
_FILLINGS = {
    "mean": "with the column's mean",
    "regression": "from correlated columns, or else with the column's mean",
}


class MissingCells:
    """The gaps in the features of one fit."""

    def __init__(self, features: Features) -> None:
        self._features = features
        self._firsts = np.cumsum(features.widths) - features.widths  # a cell counts once
        self._counts = features.missing[self._firsts]
        self._columns = np.flatnonzero(self._counts)
        self.complete: Flags = ~features.incomplete

    def treat(self, how: str, limits: Limits) -> tuple[Features, str]:
        """The features for the fit, and what was done. This uses up the matrix."""
        features, total = self._features, counted(int(self._counts.sum()), "missing cell")
        found = f"{total} in {counted(len(self._columns), 'column')} ({self._names(self._columns)})"
        if how == "drop":
            return self._drop(found)
        if how == "indicator":
            marked = "and gave each such column a feature for its gaps"
            return self._mark(limits), f"Filled in {found} {_FILLINGS['regression']}, {marked}."
        return features, f"Filled in {found} {_FILLINGS[how]}."

    def telling(self, labels: Floats, rows_per_subject: float) -> list[str]:
        """A warning if gaps go with the label, by a likelihood-ratio test of each column."""
        positive, columns = labels == 1, self._columns
        n, cases, gaps = len(labels), int(positive.sum()), self._counts[columns]
        both = Gaps(self._features.matrix, positive).missing[self._firsts][columns]
        cells = _spread(both, gaps - both, cases - both, n - cases - gaps + both)
        margins = _spread(gaps, n - gaps) + _spread(cases, n - cases) - _spread(n)
        # By Chernoff's bound, chance passes t less often than 2 exp(-t), even with few gaps.
        evidence = (cells - margins) / rows_per_subject
        found = np.flatnonzero(evidence > math.log(2 * len(columns) / _FALSE_ALARMS))
        if not found.size:
            return []
        found = found[np.argsort(-evidence[found], kind="stable")]
        top = found[0]
        meaning = "under a limit of detection, write that limit"
        if columns[top] in self._features.levels:
            meaning = "none, or no more, write such a word"
        return [
            f"The gaps in {self._names(columns[found])} go with the label: "
            f"{both[top] / gaps[top]:.0%} of the rows that lack "
            f"{shown(self._features.columns[columns[top]])} are positive, against "
            f"{(cases - both[top]) / (n - gaps[top]):.0%} of the rest. Set `missing=indicator` to "
            "let the fit use that; but if the outcome itself decides whether such a cell is "
            f"recorded, name the column in `ignore`. If a gap means {meaning} in its place."
        ]

    def _names(self, columns: Indices) -> str:
        return listing([self._features.columns[j] for j in columns.tolist()])

    def _drop(self, found: str) -> tuple[Features, str]:
        rows, matrix = np.flatnonzero(self.complete), self._features.matrix
        if not rows.size:
            raise InvalidInputError(
                "missing_values",
                f"`missing=drop` leaves no row: the data has {found}. Name such columns in "
                "`ignore`, or leave `missing` out to have them filled in.",
            )
        dropped = counted(len(self.complete) - len(rows), "row")
        matrix = select(matrix, rows, np.arange(matrix.shape[1]))
        return replace(self._features, matrix=matrix), f"Dropped {dropped} for {found}."

    def _mark(self, limits: Limits) -> Features:
        features = self._features
        (n, width), origin = features.matrix.shape, features.origin
        limits.check(columns=width + len(self._columns))
        if isinstance(features.matrix, np.ndarray):
            limits.check(cells=n * (width + len(self._columns)))
        lasts = (self._firsts + features.widths - 1)[self._columns]
        sources = np.sort(np.concatenate([np.arange(width), lasts]))
        marks = lasts + np.arange(1, len(lasts) + 1)
        matrix = select(features.matrix, np.arange(n), sources)
        mark_gaps(matrix, marks)
        if origin is not None:
            origin = origin[sources]
            origin[marks] = 0
        gapped = frozenset(self._columns.tolist())
        return replace(features, matrix=matrix, origin=origin, gapped=gapped)


def _spread(*counts: Indices | int) -> Floats:
    """The sum of k log k over the counts, of which a table's likelihood ratio is made."""
    return np.asarray(sum(it * np.log(np.maximum(it, 1)) for it in counts))
