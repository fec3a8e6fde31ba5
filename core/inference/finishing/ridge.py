"""A logistic ridge on softened columns, with its penalty chosen by approximate leave-one-out.

Leaving a row out is one Newton step from the full fit (Rad and Maleki 2020). With more rows than
columns the steps are taken on the coefficients, and otherwise on the rows, through their kernel.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse
from scipy.linalg import lapack
from scipy.special import expit, log_expit

from core.inference.model.design import CHUNK_CELLS, EVERY, Design
from core.inference.problem import Floats, Indices, Matrix
from core.inference.threads import ThreadPool

STEEPNESS = 2.0  # asinh(2 z) is linear for ordinary values, and takes the log of far ones
LEVEL_VARIANCE = 100.0  # the intercept's prior
SIGNALS = 0.1 * 4.0 ** np.arange(8)  # the prior variances of the log odds that are tried, in turn
WORTHWHILE = 0.002  # the share of the left-out loss that a weaker penalty must save
INDISTINCT = 2.0  # a difference in the total left-out loss that the data hardly show
ORDINARY_SIGNAL = 4.0  # up to which the data must rule a signal out, for an interval to ignore it
NEWTON_STEPS = 20
SETTLED = 0.1  # the root mean square step in the log odds, weighted by curvature, that ends a fit


class Fit(NamedTuple):
    coefficients: Floats
    intercept: float
    left_out: Floats  # each row's log odds, from the others
    variance: float  # of those log odds, on average


class _Rows(NamedTuple):
    labels: Floats
    weights: Floats
    offset: Floats
    part: Floats  # of each row's weight that is left out


def _asinh(cells: Matrix) -> Matrix:
    """By log and sqrt, which NumPy vectorises on every processor; its own needs AVX-512."""
    return np.copysign(np.log(np.abs(cells) + np.sqrt(cells * cells + 1)), cells)


def _softened(design: Design, rows: Indices) -> Iterator[Matrix]:
    """Features x rows, a chunk at a time. Sparse ones are measured from their unstored value."""
    some = EVERY if len(rows) == design.shape[0] else rows
    if not design.columns.is_sparse:
        for chunk in design.chunks(most=max(CHUNK_CELLS // len(rows), 64)):
            yield _asinh(np.float32(STEEPNESS) * design.stored(chunk, some))
        return
    cells = design.stored(slice(None))[:, rows].astype(np.float64)
    shift = np.repeat(design.columns.shift, np.diff(cells.indptr))
    cells.data = np.arcsinh(STEEPNESS * (cells.data - shift)) + np.arcsinh(STEEPNESS * shift)
    yield cells


def _full(matrix: Matrix, kind: DTypeLike = np.float64) -> Matrix:
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, kind)


def _inverse_root(matrix: Floats) -> Floats:
    """L^-1, where L L' is the matrix. Overwrites it."""
    root = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)[0]
    return np.asarray(lapack.dtrtri(root, lower=True, overwrite_c=True)[0])


class _ByColumns:
    def __init__(self, parts: Iterator[Matrix], used: Floats, kind: DTypeLike) -> None:
        cells = [_full(part, kind) for part in parts]
        self.columns = np.vstack([np.ones(cells[0].shape[1], kind), *cells])
        self.means = self.columns[1:].mean(axis=1, dtype=np.float64) * used
        self.columns[1:] -= self.means[:, None].astype(kind)
        self.columns[1:][used == 0] = 0.0
        self.size = float(np.vdot(self.columns[1:], self.columns[1:])) / self.columns.shape[1]
        self.solution, self.fitted = np.zeros(len(self.columns)), np.zeros(self.columns.shape[1])

    def solve(self, prior: float, curvature: Floats, pull: Floats) -> tuple[Floats, Floats]:
        """The solution, and the log odds that it gives."""
        kind = self.columns.dtype
        weighted = self.columns * np.sqrt(curvature).astype(kind)
        precision = (weighted @ weighted.T).astype(np.float64)
        held = np.append(1 / LEVEL_VARIANCE, np.full(len(precision) - 1, 1 / prior))
        precision.flat[:: len(precision) + 1] += held + 50 * np.finfo(kind).eps * np.diag(precision)
        self.root = _inverse_root(precision)
        # As a step from the last solution, so that the rounding is relative to the step.
        slope = self.columns @ (pull - curvature * self.fitted).astype(kind) - held * self.solution
        self.solution = self.solution + self.root.T @ (self.root @ slope)
        self.fitted = (self.solution.astype(kind) @ self.columns).astype(np.float64)
        return self.solution, self.fitted

    def variances(self) -> Floats:
        whitened = self.root.astype(self.columns.dtype) @ self.columns
        return np.asarray(np.einsum("ji,ji->i", whitened, whitened), np.float64)

    def coefficients(
        self, solution: Floats, _: float, __: Iterator[Matrix]
    ) -> tuple[Floats, float]:
        return solution[1:], float(solution[0] - self.means @ solution[1:])


class _ByRows:
    def __init__(self, parts: Iterator[Matrix], used: Floats, kind: DTypeLike) -> None:
        self.used, kernel, done = used, np.zeros(()), 0
        for part in parts:
            own, done = used[done : done + part.shape[0]], done + part.shape[0]
            kept = part if own.all() else part[np.flatnonzero(own)]
            kernel = kernel + _full(kept.T @ kept)
        means = kernel.mean(axis=0)
        self.kernel = kernel - means - means[:, None] + means.mean()
        self.size = float(np.diag(self.kernel).mean())
        self.rounded, self.matrix = (
            self.kernel.astype(kind, copy=False),
            np.empty(kernel.shape, kind),
        )
        self.lapack = lapack.get_lapack_funcs(("potrf", "potrs", "trtri"), dtype=kind)

    def solve(self, prior: float, curvature: Floats, pull: Floats) -> tuple[Floats, Floats]:
        (factor, substitute, _), matrix, self.roots = self.lapack, self.matrix, np.sqrt(curvature)
        np.add(self.rounded, LEVEL_VARIANCE / prior, out=matrix)
        matrix *= (prior * self.roots).astype(matrix.dtype)
        matrix *= self.roots.astype(matrix.dtype)[:, None]
        matrix.flat[:: len(matrix) + 1] += 1 + 1e-6 * np.diag(matrix)  # outweighs float32 sums
        self.root = factor(matrix.T, lower=True, overwrite_a=True)[0]
        solution, fitted = np.zeros((2, len(pull)))
        for _ in range(2):  # the second time for what rounding left
            left = (pull - solution - curvature * fitted) / self.roots
            solution += self.roots * substitute(self.root, left, lower=True)[0]
            fitted = prior * (self.kernel @ solution) + LEVEL_VARIANCE * solution.sum()
        return solution, fitted

    def variances(self) -> Floats:
        inverse = self.lapack[2](self.root, lower=True, overwrite_c=True)[0]
        return np.asarray(
            np.maximum(1 - np.einsum("ij,ij->j", inverse, inverse), 0) / self.roots**2
        )

    def coefficients(
        self, solution: Floats, prior: float, parts: Iterator[Matrix]
    ) -> tuple[Floats, float]:
        both = np.column_stack([prior * (solution - solution.mean()), np.ones(len(solution))])
        coefficients, sums = np.vstack([part @ both for part in parts]).T * self.used
        level = LEVEL_VARIANCE * solution.sum() - sums @ coefficients / len(solution)
        return coefficients, float(level)


def fit_ridge(design: Design, rows: Indices, part: Floats, pool: ThreadPool) -> Fit:
    """On these rows. Weakens the penalty until the left-out loss clearly rises."""
    labels, weights = design.labels[rows], design.weights[rows]
    level = np.log(weights @ labels / (weights @ (1 - labels)))
    level -= np.average(design.offset[rows], weights=weights)
    data = _Rows(labels, weights, design.offset[rows] + level, part)
    used = (design.log_prior > -np.inf).astype(np.float64)
    form = _ByColumns if design.shape[1] < len(rows) else _ByRows
    kind = np.float32 if weights.max() <= 1 else np.float64  # counts make the equations stiffer
    solver, fitted = form(_softened(design, rows), used, kind), np.zeros(len(rows))
    path, losses, trend = [], np.empty((0, 2)), np.zeros(len(rows))
    for signal in SIGNALS:
        prior = signal / max(solver.size, 1e-30)
        solution, reached, left_out, variance = _newton(solver, prior, data, fitted + trend)
        fitted, trend = reached, reached - fitted
        path.append((solution, prior, left_out, variance))
        # As they are, and averaged over their own uncertainty (MacKay 1992).
        margins = np.outer([1, (1 + np.pi * variance / 8) ** -0.5], (2 * labels - 1) * left_out)
        losses = np.vstack([losses, -log_expit(margins) @ weights])
        is_better = len(path) < 2 or (losses[-1] < (1 - WORTHWHILE) * losses[-2]).any()
        is_possible = losses[-1, 1] <= losses[:, 1].min() + INDISTINCT
        if not (is_better or (is_possible and signal < ORDINARY_SIGNAL)):
            break
        pool.report(len(path) / len(SIGNALS))
    # The penalty that predicts best is stronger than the prior that the data support, and its
    # variance would be too small. The error of its log odds is judged under that prior.
    losses = np.nan_to_num(losses, nan=np.inf)
    predicting = losses[:, 0].argmin()
    supported = np.flatnonzero(losses[:, 1] <= losses[:, 1].min() + INDISTINCT)[-1]
    solution, prior, left_out, _ = path[predicting]
    variance = path[supported][3] + float(np.mean((path[supported][2] - left_out) ** 2))
    coefficients, intercept = solver.coefficients(solution, prior, _softened(design, rows))
    intercept += float(coefficients @ np.arcsinh(STEEPNESS * design.columns.shift))
    return Fit(coefficients, intercept + float(level), left_out, variance)


def _newton(
    solver: _ByColumns | _ByRows, prior: float, rows: _Rows, fitted: Floats
) -> tuple[Floats, Floats, Floats, float]:
    """From these log odds: the solution, its log odds, the left-out ones and their variance."""
    for _ in range(NEWTON_STEPS):
        chance = expit(fitted + rows.offset)
        curvature = rows.weights * np.maximum(chance * (1 - chance), 1e-6)
        residual = rows.weights * (rows.labels - chance)
        solution, new = solver.solve(prior, curvature, residual + curvature * fitted)
        step = new - fitted
        fitted = fitted + np.clip(step, -4, 4)  # a rare class's first step overshoots
        if curvature @ step**2 < SETTLED**2 * curvature.sum():
            break
    variances = solver.variances()
    variances /= np.maximum(1 - rows.part * curvature * variances, 1e-6)
    left_out = new + rows.offset - variances * rows.part * (residual - curvature * step)
    return solution, new, left_out, max(float(np.average(variances, weights=rows.weights)), 0.0)
