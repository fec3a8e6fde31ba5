"""The design matrix as the algorithms see it: filled in, centred, scaled, float32, by column."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from core.errors import InvalidInputError
from core.inference.compiled.product import multiply
from core.inference.model.columns import Columns, Compressed, combine, moments, products_with
from core.inference.model.standardising import gather, standardise, standardise_sparse
from core.inference.options import FitOptions
from core.inference.problem import Flags, Floats, Indices, Matrix, Problem, Singles
from core.inference.threads import ThreadPool

# A dense matrix with a smaller share of non-zeros is faster as a sparse one.
SPARSE_SHARE = 0.05
CHUNK_CELLS = 2**20
SHORT_ROWS = 256
# Without scaling, sums of squares must stay inside float32.
LARGEST_UNSCALED = 1e12

_NO_ROWS = np.empty((0, 0), np.float32)
_NO_CELLS = Compressed(np.empty(0, np.float32), np.empty(0, np.int32), np.empty(0, np.int64))


@dataclass(frozen=True)
class Design:
    """Column j is (the user's column - centre[j]) / scale[j]; centre is 0 without an intercept."""

    columns: Columns
    labels: Floats
    weights: Floats
    offset: Floats
    mean: Floats  # of the user's columns
    spread: Floats
    centre: Floats
    scale: Floats
    constant: Flags
    log_prior: Floats  # relative prior log odds: +inf is always in, -inf is never in

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.labels), len(self.scale)

    @property
    def cells(self) -> int:
        return self.columns.dense.size + len(self.columns.by_column.values)

    @property
    def is_mostly_zero(self) -> bool:
        """True for the same matrices, whether they came dense or sparse."""
        return self.cells < SPARSE_SHARE * self.shape[0] * self.shape[1]

    @cached_property
    def always(self) -> Indices:
        return np.flatnonzero(self.log_prior == np.inf)

    @cached_property
    def free(self) -> Indices:
        return np.flatnonzero(np.isfinite(self.log_prior))

    @cached_property
    def scarcity(self) -> float:
        """The information that it takes to name one feature, as a share of that in the labels.

        The larger it is, the more easily quite different models explain the labels by chance.
        """
        counts = np.array([self.weights @ self.labels, self.weights @ (1 - self.labels)])
        counts *= min(1.0, self.shape[0] / counts.sum())  # repeating rows excludes no chance fit
        return float(np.log(self.shape[1]) / (counts @ np.log(counts.sum() / counts)))

    def chunks(self, most: int = 2**16) -> list[slice]:
        return _chunks(self.shape[1], self.cells, most)

    def log_odds(self, features: Indices, theta: Floats) -> Floats:
        """Per row, from theta: the intercept, then the features' coefficients."""
        out: Floats = self.offset + theta[0]
        combine(self.columns, features, theta[1:], out)
        return out

    def moments(self, omega: Floats, residual: Floats, pool: ThreadPool) -> Floats:
        def part(chunk: slice) -> Floats:
            return moments(self.columns, chunk.start, chunk.stop, omega, residual)

        return np.hstack(pool.map(part, self.chunks(), self.cells))

    def fingerprints(self, features: Indices, seed: int = 0) -> Floats:
        """Products with one fixed random direction: equal for equal columns, unequal otherwise."""
        n = self.shape[0]
        direction = np.random.default_rng(seed).normal(size=n) / np.sqrt(n)
        return products_with(self.columns, features, direction)

    def take(self, features: Indices) -> Columns:
        """A compact copy of some columns."""
        shift = self.columns.shift[features]
        if not self.columns.is_sparse:
            dense = self.columns.dense[features]
            is_short = self.shape[0] <= SHORT_ROWS and 4 * self.shape[0] <= len(features) <= 2**16
            return _dense_columns(dense)._replace(short=dense.T.copy() if is_short else _NO_ROWS)
        part = self._stored(features)
        by_row = _compressed(part.T.tocsr())
        return Columns(True, _NO_ROWS, _NO_ROWS, _compressed(part), by_row, shift)

    def weighted(self, features: Indices, omega: Floats) -> "Weighted":
        stored = self._stored(features)
        if self.columns.is_sparse:
            return Weighted(self, stored.multiply(omega).tocsr(), features, omega)
        return Weighted(self, stored * omega.astype(np.float32), features, omega)

    def gram(self, features: Indices, omega: Floats) -> Floats:
        """Z' Omega Z, without copying more than a slice of a tall Z at once."""
        if self.columns.is_sparse:
            return self.weighted(features, omega).times(features)
        out, height = (
            np.zeros((len(features), len(features))),
            4 * CHUNK_CELLS // (len(features) + 1),
        )
        for low in range(0, len(omega), height):
            part = self.columns.dense[features, low : low + height]
            part *= np.sqrt(omega[low : low + height]).astype(np.float32)
            out += part @ part.T
        return out

    def _stored(self, features: Indices | slice) -> Matrix:
        """Features x rows, as stored: sparse ones lack their shift."""
        if not self.columns.is_sparse:
            return self.columns.dense[features]
        values, positions, starts = self.columns.by_column
        narrow = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        return sparse.csr_array((values, positions, narrow), self.shape[::-1])[features]


@dataclass(frozen=True)
class Weighted:
    """Omega Z for some features Z, ready to be multiplied with any others."""

    design: Design
    stored: Matrix
    features: Indices
    omega: Floats

    def times(self, others: Indices | slice) -> Floats:
        """Z' Omega X, for the columns X of `others`."""
        right = self.design._stored(others)
        if not self.design.columns.is_sparse:
            product = np.empty((len(self.stored), len(right)))
            multiply(self.stored, right, product)
            return product
        shift = self.design.columns.shift
        own, theirs = shift[self.features], shift[others]
        out: Floats = (self.stored @ right.T).toarray()
        out -= np.outer(own, right @ self.omega - theirs * self.omega.sum())
        out -= np.outer(self.stored.sum(axis=1), theirs)
        return out


def prepare(problem: Problem, options: FitOptions, weights: Floats, pool: ThreadPool) -> Design:
    """Standardise on the rows of positive weight, and leave the others out."""
    rows = np.flatnonzero(weights > 0)
    matrix, weights = problem.matrix, weights[rows]
    p = matrix.shape[1]
    origin = np.zeros(p) if problem.origin is None else np.asarray(problem.origin, np.float64)
    if sparse.issparse(matrix) or (not origin.any() and _is_mostly_zero(matrix)):
        columns, mean, spread, constant = _from_sparse(matrix, rows, weights, origin, options)
    else:
        columns, mean, spread, constant = _from_dense(matrix, rows, weights, origin, options, pool)
    if not (np.isfinite(mean).all() and np.isfinite(spread).all()):
        raise InvalidInputError("not_finite", "The matrix holds an infinite value.")
    centre = mean if options.intercept else np.zeros(p)
    scale = np.where(constant, 1.0, spread) if options.standardize else np.ones(p)
    if ((spread + np.abs(mean - centre)) / scale)[~constant].max(initial=0) > LARGEST_UNSCALED:
        raise InvalidInputError(
            "badly_scaled",
            f"A column's values exceed {LARGEST_UNSCALED:g} as the model sees them. "
            "Rescale it, or leave standardize and intercept on.",
        )
    offset = np.zeros(len(rows)) if problem.offset is None else problem.offset[rows]
    return Design(
        columns,
        np.asarray(problem.labels[rows], np.float64),
        weights,
        np.asarray(offset, np.float64),
        mean,
        np.where(constant, 0.0, spread),
        centre,
        scale,
        constant,
        _log_prior(problem, constant),
    )


def _log_prior(problem: Problem, constant: Flags) -> Floats:
    """Relative odds are scaled to a median of 1: favouring a few leaves the rest as they were."""
    out = np.where(constant, -np.inf, 0.0)
    if problem.always is not None:
        out[problem.always[~constant[problem.always]]] = np.inf
    if problem.prior_odds is not None:
        out[(out == 0) & (problem.prior_odds == 0)] = -np.inf
        if (free := out == 0).any():
            logs = np.log(problem.prior_odds[free])
            out[free] = logs - np.median(logs)
    return out


def _chunks(p: int, cells: int, most: int) -> list[slice]:
    width = int(min(max(CHUNK_CELLS * p // max(cells, 1), 64), most))
    return [slice(start, min(start + width, p)) for start in range(0, p, width)]


def _is_mostly_zero(matrix: Matrix) -> bool:
    """A glance at a few rows spares most dense matrices the full count."""
    glance = matrix[:: max(1, len(matrix) // 4)]
    if np.count_nonzero(glance) > 4 * SPARSE_SHARE * glance.size:
        return False
    return bool(np.count_nonzero(matrix) < SPARSE_SHARE * matrix.size)


def _dense_columns(dense: Singles) -> Columns:
    return Columns(False, dense, _NO_ROWS, _NO_CELLS, _NO_CELLS, np.zeros(len(dense)))


def _compressed(matrix: Any) -> Compressed:
    return Compressed(
        np.asarray(matrix.data, np.float32),
        np.asarray(matrix.indices, np.int32),
        np.asarray(matrix.indptr, np.int64),
    )


def _from_dense(
    matrix: Matrix,
    rows: Indices,
    weights: Floats,
    origin: Floats,
    options: FitOptions,
    pool: ThreadPool,
) -> tuple[Columns, Floats, Floats, Flags]:
    n, p = len(rows), matrix.shape[1]
    dense = np.empty((p, n), np.float32)
    mean, spread, constant = np.empty(p), np.empty(p), np.empty(p, bool)
    source = np.asarray(matrix).view()
    source.flags.writeable = False  # one compiled signature, for arrays and memory maps alike
    by_row = source.flags.c_contiguous and source.flags.aligned and source.dtype == np.float32

    def convert(chunk: slice) -> None:
        pivot = np.zeros(chunk.stop - chunk.start)
        if by_row:
            gather(source, rows, chunk.start, dense[chunk])
        else:
            part = source[:, chunk] if n == len(source) else source[rows, chunk]
            if source.dtype != np.float32:  # centre before rounding
                pivot = np.nan_to_num(np.fmin.reduce(part, axis=0).astype(np.float64))
                part = part - pivot
            dense[chunk] = part.T
        standardise(
            dense[chunk], weights, origin[chunk] + pivot, options.intercept, options.standardize,
            mean[chunk], spread[chunk], constant[chunk],
        )  # fmt: skip

    pool.map(convert, _chunks(p, n * p, p), n * p)
    return _dense_columns(dense), mean, spread, constant


def _from_sparse(
    matrix: Matrix, rows: Indices, weights: Floats, origin: Floats, options: FitOptions
) -> tuple[Columns, Floats, Floats, Flags]:
    """Scale the stored cells, and keep the centring as a shift so that zeros stay unstored."""
    stored = sparse.csc_array(matrix, copy=True)
    if len(rows) < stored.shape[0]:
        stored = stored[rows]
    stored.sum_duplicates()
    stored.eliminate_zeros()
    p = stored.shape[1]
    cells = _compressed(stored)
    mean, spread, constant, shift = np.empty(p), np.empty(p), np.empty(p, bool), np.empty(p)
    standardise_sparse(
        cells,
        weights,
        origin,
        options.intercept,
        options.standardize,
        mean,
        spread,
        constant,
        shift,
    )
    return (
        Columns(True, _NO_ROWS, _NO_ROWS, cells, _NO_CELLS, shift),
        mean,
        spread,
        constant,
    )
