"""The rows that a stacked predictor is fitted to, where all of them would take too long.

Rows of the rarer class say most, so they are the last to be left out. That raises every row's log
odds by one constant, and changes nothing else (Prentice and Pyke 1979).
"""

from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Indices

MOST_PRODUCTS = 2.5e10  # of a ridge's kernel or Gram matrix
CHEAP_PRODUCTS = 1e9
KERNEL_ROWS = (500, 2500)
MOST_CELLS = 2**24
# Of a ridge that is fitted by passes: its cells, what a sparse one counts for, and its columns.
PASSED_CELLS, SPARSE_CELL, WIDEST_PASSED = 2**26, 8, 2**18
AMPLE = 20  # rows for each of the rarer class: endless more would add 5% to the information


class RowSample(NamedTuple):
    rows: Indices  # rising
    shift: float = 0.0  # of their log odds
    worth: float = 1.0  # their share of the information


def spaced(items: Indices, most: int) -> Indices:
    """Up to so many, at even steps."""
    count = min(len(items), most)
    return items[(2 * np.arange(count) + 1) * len(items) // (2 * count)]


class RowSampler:
    def __init__(self, design: Design, seed: int, *, by_class: bool) -> None:
        self._design, self._seed, self._by_class = design, seed, by_class

    def for_ridge(self) -> RowSample:
        design, most = self._design, self._affordable(MOST_PRODUCTS)
        if self._by_class and design.shape[0] > (cheap := self._affordable(CHEAP_PRODUCTS)):
            counts, totals = (np.bincount(design.labels > 0, it) for it in (None, design.weights))
            rarer = counts.argmin()
            ample = AMPLE * counts[1 - rarer] * totals[rarer] / totals[1 - rarer]
            most = int(np.clip(counts[rarer] + max(ample, counts[rarer]), cheap, most))
        return self.some(most)

    def some(self, most: int) -> RowSample:
        return self._of(self._drawn(most))

    def for_terms(self, count: int, held: Indices) -> RowSample:
        """For a regression on so many columns: the rows `held`, and as many more as it affords."""
        most = int(min(MOST_PRODUCTS / count**2, 2 * MOST_CELLS / count))
        return self._beside(held, most)

    def for_passes(self, held: Indices) -> RowSample:
        """For a fit that only multiplies by its cells: likewise."""
        design, (n, p) = self._design, self._design.shape
        cells = SPARSE_CELL * design.cells if design.columns.is_sparse else n * p
        most = n * PASSED_CELLS // max(cells, 1) * (p <= WIDEST_PASSED)
        return self._beside(held, n + len(held) if most >= n else most)

    def _beside(self, held: Indices, most: int) -> RowSample:
        rows = self._drawn(max(most - len(held), 0))
        return self._of(rows if len(rows) == self._design.shape[0] else np.union1d(rows, held))

    def _of(self, rows: Indices) -> RowSample:
        labels, weights = self._design.labels > 0, self._design.weights
        if len(rows) == len(labels) or not self._by_class:
            return RowSample(rows, 0.0, len(rows) / len(labels))
        kept, whole = np.bincount(labels[rows], weights[rows]), np.bincount(labels, weights)
        shift = np.log(kept[1] / whole[1]) - np.log(kept[0] / whole[0])
        return RowSample(rows, float(shift), float((1 / whole).sum() / (1 / kept).sum()))

    def _drawn(self, most: int) -> Indices:
        if len(labels := self._design.labels) <= most:
            return np.arange(len(labels))
        random = np.random.default_rng(self._seed)
        if not self._by_class:
            return np.sort(random.choice(len(labels), most, replace=False))
        rarer, commoner = sorted((np.flatnonzero(labels == it) for it in (0, 1)), key=len)
        rarer = random.choice(rarer, min(len(rarer), most // 2), replace=False)
        return np.sort(np.append(rarer, random.choice(commoner, most - len(rarer), replace=False)))

    def _affordable(self, products: float) -> int:
        design, (n, p) = self._design, self._design.shape
        stored = p * (design.cells / (n * p)) ** 2 * (100 if design.is_mostly_zero else 1)
        by_rows = min(max((products / max(stored, 1)) ** 0.5, KERNEL_ROWS[0]), KERNEL_ROWS[1])
        by_columns = min(products / p**2, MOST_CELLS / p)
        return int(max(by_rows, by_columns if by_columns > p else 0))
