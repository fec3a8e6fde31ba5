"""A higher rate of the slab for a few features, by making their columns so much smaller."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.model.packed.columns import PackedColumns
from core.inference.problem import Indices


class Shrinkage(NamedTuple):
    features: Indices = np.empty(0, np.int64)
    factor: float = 1.0  # a power of 2, which rounds no cell

    @contextmanager
    def applied_to(self, design: Design) -> Iterator[Design]:
        """The cells change in place, and back again."""
        if self.factor == 1:
            yield design
            return
        factors = np.ones(design.shape[1])
        factors[self.features] = self.factor
        scale, usual, bulk = design.scale * factors, design.usual / factors, design.bulk / factors
        _multiply(design, self.features, 1 / self.factor)
        try:
            yield replace(design, scale=scale, usual=usual, bulk=bulk)
        finally:
            _multiply(design, self.features, self.factor)


NO_SHRINKAGE = Shrinkage()


def _multiply(design: Design, features: Indices, factor: float) -> None:
    columns = design.columns
    if isinstance(columns, PackedColumns):
        columns.replace(features, columns.expanded(features) * factor)
    elif columns.is_sparse:
        values, _, starts = columns.by_column
        for j in features.tolist():
            values[starts[j] : starts[j + 1]] *= factor
        columns.shift[features] *= factor
    else:
        columns.dense[features] *= factor
