"""A few rows of a table, which show roughly how alike its columns are beside a model."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from core.inference.model.clipping import clipped, sparing_even_columns
from core.inference.model.columns import as_matrix
from core.inference.model.design import Design
from core.inference.problem import Indices, Matrix, Singles

# Of a column's variance. If the members leave less, rounding would outweigh what is left.
LEAST_LEFT = 0.01


def basis_of(members: Singles, roots: Singles) -> Singles:
    """Orthonormal rows that span a constant and the members, all times the roots of the weights."""
    reflectors, scalars, _, _ = lapack.sgeqrf(np.vstack([roots, members * roots])[: len(roots)].T)
    return np.ascontiguousarray(lapack.sorgqr(reflectors, scalars)[0].T)


class Glance:
    def __init__(self, design: Design, members: Indices, cells: int) -> None:
        """At so many cells of a column, not counting the zeros of a matrix that is mostly zero."""
        n, p = design.shape
        thinness = n * p / max(design.cells, 1) if design.is_mostly_zero else 1.0
        self.rows = design.some_rows(int(cells * thinness) + len(members))
        self._design, own = design, design.dense(members, self.rows)
        self.basis = basis_of(own, np.ones(own.shape[1], np.float32))

    def clipped(self, features: Indices) -> Matrix:
        """Features x rows, with the uneven columns clipped. Each may be less a constant."""
        if not self._design.is_uneven[features].any():
            return self._design.stored(features, self.rows)
        return as_matrix(clipped(self._sparing, features, self.rows), self.basis.shape[1])

    @cached_property
    def _sparing(self) -> Design:
        return sparing_even_columns(self._design)

    def unexplained(self, vectors: Singles) -> Singles:
        """Of each, what no constant or member accounts for."""
        return np.asarray(vectors - vectors @ self.basis.T @ self.basis)
