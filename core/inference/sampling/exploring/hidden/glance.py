"""A few rows of a table, which show roughly how alike its columns are beside a model."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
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
        self._upright = np.ascontiguousarray(self.basis.T)  # or a sparse product would copy it

    def clipped(self, features: Indices) -> Matrix:
        """Features x rows. Uneven columns are clipped, and less a constant, since a few rows tell
        little about the likeness of long tails.
        """
        if not self._design.is_uneven[features].any():
            return self._design.stored(features, self.rows)
        return as_matrix(clipped(self._sparing, features, self.rows), self.basis.shape[1])

    def unexplained(self, vectors: Singles) -> Singles:
        """Of each column of these, what no constant or member accounts for."""
        return np.asarray(vectors - self._upright @ (self.basis @ vectors))

    def likeness_to(self, leaders: Indices) -> Callable[[Indices, int], Singles]:
        """A function that gives so many leaders x some features, of their `clipped` columns'
        correlations beside the members. Sparse columns stay so.
        """
        ways, own, units = self._measured(leaders)
        is_sparse = sparse.issparse(ways)
        ways = ways.T.tocsr() if is_sparse else ways

        def likeness(features: Indices, count: int) -> Singles:
            cells, loadings, sizes = self._measured(features)
            out = (cells @ ways).T.toarray("C")[:count] if is_sparse else ways[:count] @ cells.T
            out -= own[:count] @ loadings.T
            out *= np.outer(1 / units[:count], 1 / sizes)
            return np.asarray(out)

        return likeness

    def _measured(self, features: Indices) -> tuple[Matrix, Singles, Singles]:
        """The cells, their loadings on the basis, and the lengths of what that leaves."""
        loadings = (cells := self.clipped(features)) @ self._upright
        squares = (cells**2).sum(axis=1) if sparse.issparse(cells) else np.vecdot(cells, cells)
        left = squares - np.vecdot(loadings, loadings)
        left = np.maximum(left, LEAST_LEFT * (squares - loadings[:, 0] ** 2)) + 1e-5 * squares
        return cells, loadings, np.sqrt(left + 1e-30)

    @cached_property
    def _sparing(self) -> Design:
        return sparing_even_columns(self._design)
