"""The equations of one Newton step of the ridge.

With more rows than columns they are solved for the coefficients, and otherwise for the rows,
through their kernel. `prior` is the variance of each coefficient.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from core.inference.finishing.predictors.cholesky import Cholesky
from core.inference.finishing.predictors.unit import Pulls, batches
from core.inference.model.columns import NO_ROWS, Columns, compressed
from core.inference.model.design import chunks_of
from core.inference.model.gram import dense_gram, sparse_gram
from core.inference.posterior.checks import MOST_ERRORS
from core.inference.problem import Floats, Indices, Matrix
from core.inference.threads import ThreadPool

LEVEL_VARIANCE = 100.0  # the intercept's prior
AT_ONCE = 4  # chunks, each with a kernel of its own
ROUNDING = 1e-5  # of a hat matrix in float32
BAND = 256  # rows of a square matrix that are taken at once


class Parts(NamedTuple):
    """The softened columns, made a chunk at a time: features x rows.

    Sparse ones are one chunk, and are measured from their unstored value.
    """

    chunks: list[slice]
    cells: Callable[[slice], Matrix]


def _moves(rest: Floats, scores: Floats) -> Floats:
    """If each subject is left out: how far its rows' log odds fall, and their variances. All are in
    units of the rows' own errors, as are their `scores`. `rest` is subjects x rows x rows: the
    identity, less their block of the hat matrix.
    """
    identity = np.eye(rest.shape[1])
    variances = np.linalg.inv(rest + ROUNDING * identity) * (1 + ROUNDING) - identity
    return np.array([np.vecdot(variances, scores[:, None]), variances.diagonal(0, 1, 2)])


class DenseColumns:
    """The intercept's column, and the others centred: features x rows."""

    def __init__(self, parts: Parts, used: Floats, kind: DTypeLike) -> None:
        self.cells = np.empty((0, 0), kind)
        for chunk in parts.chunks:
            own = parts.cells(chunk)
            if not self.cells.size:
                self.cells = np.ones((len(used) + 1, own.shape[1]), kind)
            self.cells[1:][chunk] = own.toarray() if sparse.issparse(own) else own
        self.means = self.cells[1:].mean(axis=1, dtype=np.float64) * used
        self.cells[1:] -= self.means[:, None].astype(kind)
        self.cells[1:][used == 0] = 0.0
        self.size = float(np.vdot(self.cells[1:], self.cells[1:])) / self.cells.shape[1]

    def mean_squares(self) -> Floats:
        return np.asarray(np.vecdot(self.cells, self.cells) / self.cells.shape[1], np.float64)

    def products(self, vector: Floats) -> Floats:
        return np.asarray(self.cells @ vector.astype(self.cells.dtype), np.float64)

    def combined(self, coefficients: Floats) -> Floats:
        return np.asarray(coefficients.astype(self.cells.dtype) @ self.cells, np.float64)

    def gram(self, weights: Floats, pool: ThreadPool) -> Floats:
        return dense_gram(self.cells, np.sqrt(weights).astype(self.cells.dtype), pool)

    def squares(self, lower: Matrix, rows: slice) -> Floats:
        """Each row's squared length after multiplying by a lower triangular matrix."""
        total = 0.0
        for low in range(0, len(lower), BAND):
            part = lower[low : low + BAND, : low + BAND] @ self.cells[: low + BAND, rows]
            total += np.einsum("ji,ji->i", part, part)
        return np.asarray(total, np.float64)

    def times(self, lower: Matrix, rows: Indices | slice) -> Matrix:
        """Rows x features, multiplied by that matrix."""
        return self.cells[:, rows].T @ lower.T


class SparseColumns:
    """The same, with the means taken off after each product."""

    def __init__(self, parts: Parts, used: Floats, kind: DTypeLike) -> None:
        part = sparse.diags_array(used) @ parts.cells(*parts.chunks)
        self.cells = sparse.vstack([np.ones((1, part.shape[1])), part], "csc", kind)
        self.means = part.mean(axis=1)
        self.size = float(part.data @ part.data / part.shape[1] - self.means @ self.means)
        self.shift = np.append(0.0, self.means)
        self.columns = Columns(True, NO_ROWS, compressed(self.cells.tocsr()), self.shift)

    def mean_squares(self) -> Floats:
        return np.asarray(np.maximum((self.cells**2).mean(axis=1) - self.shift**2, 0.0))

    def products(self, vector: Floats) -> Floats:
        return np.asarray(self.cells @ vector - self.shift * vector.sum())

    def combined(self, coefficients: Floats) -> Floats:
        return np.asarray(coefficients @ self.cells - (coefficients @ self.shift)[..., None])

    def gram(self, weights: Floats, pool: ThreadPool) -> Floats:
        return sparse_gram(self.columns, weights, pool)

    def squares(self, lower: Matrix, rows: slice) -> Floats:
        part = self.times(lower, rows)
        return np.asarray(np.einsum("ij,ij->i", part, part), np.float64)

    def times(self, lower: Matrix, rows: Indices | slice) -> Matrix:
        part = self.cells[:, rows].T @ lower.T
        part -= lower @ self.shift.astype(lower.dtype)
        return part


class ByColumns:
    def __init__(self, columns: DenseColumns | SparseColumns, pool: ThreadPool) -> None:
        self.columns, self.size, self.pool = columns, columns.size, pool
        self.solution, self.fitted = map(np.zeros, columns.cells.shape)
        self.kind = columns.cells.dtype
        self.errors: Floats | None = None  # as in `Ridge`, after the variances of a few columns

    def solve(self, prior: float, curvature: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """The solution, and the log odds that it gives."""
        precision = self.columns.gram(curvature, self.pool)
        held = np.append(1 / LEVEL_VARIANCE, np.full(len(precision) - 1, 1 / prior))
        rounding = 50 * np.finfo(self.kind).eps * np.diag(precision)
        precision.flat[:: len(precision) + 1] += held + rounding
        self.root = Cholesky(np.ascontiguousarray(precision, self.kind), self.pool)
        # As a step from the last solution, so that the rounding is relative to the step.
        slope = self.columns.products(pull - curvature * self.fitted) - held * self.solution
        self.solution = self.solution + self.root.solve(slope)
        self.fitted = self.columns.combined(self.solution)
        return self.solution, self.fitted

    def tangent(self, prior: float, solution: Floats) -> Floats:
        """Of the log odds, along the log of `prior`."""
        slope = np.append(0.0, solution[1:] / prior)
        return self.columns.combined(self.root.solve(slope))

    def variances(self) -> Floats:
        """Of the log odds. It uses up the last `solve`."""
        cells, lower = self.columns.cells, self._inverted()
        strips = chunks_of(cells.shape[1], 4 * math.prod(cells.shape), cells.shape[1], least=512)
        squares = partial(self.columns.squares, lower)
        return np.concatenate(self.pool.map(squares, strips, cells.size * len(lower) / 16))

    def without(self, subjects: Indices, roots: Floats, scores: Floats) -> Floats:
        """For `_moves`, from the roots of the rows' curvatures. It uses up the last `solve`."""
        lower, out = self._inverted(), np.empty((2, len(roots)))
        for rows in batches(subjects, len(lower)):
            own = (
                self.columns.times(lower, rows.ravel()).reshape(*rows.shape, -1) * roots[rows, None]
            )
            if rows.shape[1] <= len(lower):
                out[:, rows] = _moves(np.eye(rows.shape[1]) - own @ own.mT, scores[rows])
            else:  # the same, through the smaller matrix
                far = own @ np.linalg.inv((1 + ROUNDING) * np.eye(len(lower)) - own.mT @ own)
                out[:, rows] = np.vecdot(far, scores[rows][:, None] @ own), np.vecdot(far, own)
        return out

    def responses(self, pulls: Pulls) -> Floats:
        """Of the log odds, as units x rows. After `variances` or `without`."""
        own = pulls.summed(self.columns.times(self._inverse, pulls.rows))
        return self.columns.combined(own @ self._inverse)

    def _inverted(self) -> Matrix:
        lower = self._inverse = self.root.inverse()
        if len(lower) <= MOST_ERRORS + 1:
            self.errors = lower.astype(np.float64)
            self.errors[:, 0] -= self.errors[:, 1:] @ self.columns.means
        return lower

    def coefficients(self, solution: Floats, _: float) -> tuple[Floats, float]:
        return solution[1:], float(solution[0] - self.columns.means @ solution[1:])


class ByRows:
    errors = None

    def __init__(
        self, parts: Parts, used: Floats, kind: DTypeLike, pool: ThreadPool, is_fine: bool
    ) -> None:
        """If it `is_fine`, the kernel too is summed in float64."""
        self.parts, self.used, self.pool, self.is_fine = parts, used, pool, is_fine
        kernel = np.zeros(())
        for low in range(0, len(parts.chunks), AT_ONCE):
            chunks = parts.chunks[low : low + AT_ONCE]
            kernel = sum(pool.map(self._kernel_of, chunks, math.inf), kernel)
        means = kernel.mean(axis=0)
        kernel -= means
        kernel -= (means - means.mean())[:, None]
        self.kernel = kernel
        self.size = float(np.diag(self.kernel).mean())
        self.rounded, self.matrix = kernel.astype(kind, copy=False), np.zeros(kernel.shape, kind)

    def _kernel_of(self, chunk: slice) -> Matrix:
        cells, used = self.parts.cells(chunk), self.used[chunk]
        kept = cells if used.all() else cells[np.flatnonzero(used)]
        if not sparse.issparse(kept):
            kept = kept.astype(np.float64) if self.is_fine else kept
            return kept.T @ kept
        rows = Columns(True, NO_ROWS, compressed(kept.tocsc()), np.zeros(kept.shape[1]))
        return sparse_gram(rows, np.ones(kept.shape[0]), self.pool)

    def solve(self, prior: float, curvature: Floats, pull: Floats) -> tuple[Floats, Floats]:
        matrix, self.roots = self.matrix, np.sqrt(curvature)
        roots, scaled = np.array([self.roots, prior * self.roots], matrix.dtype)

        def fill(low: int) -> None:
            part = slice(low, low + BAND), slice(low, None)
            band = np.add(self.rounded[part], LEVEL_VARIANCE / prior, out=matrix[part])
            band *= scaled[low:]
            band *= roots[low : low + BAND, None]

        self.pool.map(fill, range(0, len(roots), BAND), matrix.size)
        rounding = 1e-13 if self.is_fine else 1e-6  # outweighs that of the sums
        matrix.flat[:: len(matrix) + 1] += 1 + rounding * np.diag(matrix)
        self.root = Cholesky(matrix, self.pool)
        solution, fitted = np.zeros((2, len(pull)))
        for _ in range(2):  # the second time for what rounding left
            left = (pull - solution - curvature * fitted) / self.roots
            solution += self.roots * self.root.solve(left)
            fitted = prior * (self.kernel @ solution) + LEVEL_VARIANCE * solution.sum()
        return solution, fitted

    def tangent(self, prior: float, solution: Floats) -> Floats:
        own = self.roots * prior * (self.kernel @ solution)
        return self.root.solve(own) / self.roots

    def variances(self) -> Floats:
        rows = self.root.inverse().T
        return np.asarray(np.maximum(1 - np.vecdot(rows, rows), 0) / self.roots**2)

    def without(self, subjects: Indices, roots: Floats, scores: Floats) -> Floats:
        inverse = self.root.inverse()
        out = np.empty((2, len(roots)))
        for rows in batches(subjects, len(inverse)):
            own = inverse.T[rows].astype(np.float64)
            out[:, rows] = _moves(own @ own.mT, scores[rows])
        return out

    def coefficients(self, solution: Floats, prior: float) -> tuple[Floats, float]:
        both = np.column_stack([prior * (solution - solution.mean()), np.ones(len(solution))])
        chunks, cells = self.parts
        products = self.pool.map(lambda chunk: cells(chunk) @ both, chunks, math.inf)
        coefficients, sums = np.vstack(products).T * self.used
        level = LEVEL_VARIANCE * solution.sum() - sums @ coefficients / len(solution)
        return coefficients, float(level)
