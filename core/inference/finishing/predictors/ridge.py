"""A logistic ridge on softened columns, with its penalty chosen by approximate leave-one-out.

Leaving a row or a subject out is one Newton step from the full fit (Rad and Maleki 2020).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import expit

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import LOG_2
from core.inference.compiled.lanes import WIDTH, Lanes, load, store
from core.inference.finishing.predictors.calibrating import lift_for
from core.inference.finishing.predictors.ridge_equations import (
    ByColumns,
    ByRows,
    DenseColumns,
    Parts,
    SparseColumns,
)
from core.inference.finishing.predictors.unit import Unit
from core.inference.model.design import CHUNK_CELLS, EVERY, Design
from core.inference.posterior.checks import MOST_ERRORS
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.likelihood import total_loss
from core.inference.threads import ThreadPool

STEEPNESS = 2.0  # asinh(2 z) is linear for ordinary values, and takes the log of far ones
STRIDE = 4.0
SIGNALS = 0.1 * STRIDE ** np.arange(8)  # the log odds' prior variances that are tried, in turn
WORTHWHILE = 0.002  # the share of the left-out loss that a weaker penalty must save
INDISTINCT = 2.0  # a difference in the total left-out loss that the data hardly show
ORDINARY_SIGNAL = 4.0  # up to which the data must rule a signal out, for an interval to ignore it
NEWTON_STEPS = 20
LONGEST_STEP = 4.0  # in a row's log odds: a rare class's first step overshoots
SETTLED = 0.1  # the root mean square step in the log odds, weighted by curvature, that ends a fit


class Fit(NamedTuple):
    coefficients: Floats
    intercept: float
    left_out: Floats  # each row's log odds, from the others
    variance: float  # of those log odds, on average
    errors: Floats | None  # as in `Ridge`


class _Rows(NamedTuple):
    labels: Floats
    weights: Floats
    offset: Floats
    unit: Unit


class _Point(NamedTuple):
    """The fit under one prior variance."""

    prior: float
    solution: Floats
    fitted: Floats  # log odds, without the offset
    tangent: Floats
    left_out: Floats
    variance: float
    errors: Floats | None
    lift: float = 0.0  # that `left_out` has had, and the solution has not


@inline
def _asinh(x: Lanes) -> Lanes:
    """As log(1 + t), with t in a form that keeps a small x's digits."""
    size = lanes.maximum(x, 0.0 - x)
    t = size + size * size / (1.0 + lanes.sqrt(1.0 + size * size))
    part = lanes.if_positive(t - 1.0, lanes.mantissa(1.0 + t) - 1.0, t)
    whole = lanes.if_positive(t - 1.0, lanes.exponent(1.0 + t), 0.0)
    value = LOG_2 * whole + lanes.log1p(part)
    return lanes.if_positive(x, value, 0.0 - value)


@kernel
def soften(cells: Singles) -> None:
    """In place."""
    flat, last = cells.reshape(-1), np.zeros(WIDTH, np.float32)
    whole = len(flat) - len(flat) % WIDTH
    for at in range(0, whole, WIDTH):
        store(flat, at, _asinh(STEEPNESS * load(flat, at)))
    for at in range(whole, len(flat)):
        last[at - whole] = flat[at]
    store(last, 0, _asinh(STEEPNESS * load(last, 0)))
    for at in range(whole, len(flat)):
        flat[at] = last[at - whole]


def _softened(design: Design, rows: Indices) -> Parts:
    if design.columns.is_sparse:
        cells = design.stored(slice(None))[:, rows].astype(np.float64)
        shift = np.repeat(design.columns.shift, np.diff(cells.indptr))
        cells.data = np.arcsinh(STEEPNESS * (cells.data - shift)) + np.arcsinh(STEEPNESS * shift)
        cells.data[:] = cells.data.astype(np.float32)  # as the kernels read them
        return Parts([slice(0, design.shape[1])], lambda _: cells)
    some = design.selector(rows)

    def dense(chunk: slice) -> Singles:
        soften(own := np.array(design.stored(chunk, some), order="C"))
        return own

    return Parts(design.chunks(most=max(CHUNK_CELLS // len(rows), 64)), dense)


def _solver(design: Design, rows: Indices, pool: ThreadPool) -> ByColumns | ByRows:
    parts, used = _softened(design, rows), (design.log_prior > -np.inf).astype(np.float64)
    kind = _precision(design.weights[rows])
    if design.shape[1] >= max(len(rows), MOST_ERRORS + 1):
        return ByRows(parts, used, kind, pool)
    form = SparseColumns if design.columns.is_sparse and design.is_mostly_zero else DenseColumns
    return ByColumns(form(parts, used, kind), pool)


def _precision(weights: Floats) -> DTypeLike:
    return np.float32 if weights.max() <= 1 else np.float64  # counts make the equations stiffer


def _rows_of(design: Design, rows: Indices, unit: Unit) -> tuple[_Rows, float]:
    """Also the level that their offsets were raised by, so that the intercept is near 0."""
    labels, weights = design.labels[rows], design.weights[rows]
    level = np.log(weights @ labels / (weights @ (1 - labels)))
    level -= np.average(design.offset[rows], weights=weights)
    return _Rows(labels, weights, design.offset[rows] + level, unit), float(level)


def fit_under_prior(
    terms: Singles,
    prior: float,
    design: Design,
    rows: Indices,
    unit: Unit,
    start: Floats,
    pool: ThreadPool,
) -> Fit:
    """On a few terms x these rows, in place of the design's columns, from about these log odds."""
    data, level = _rows_of(design, rows, unit)
    parts = Parts([EVERY], lambda _: terms)
    solver = ByColumns(DenseColumns(parts, np.ones(len(terms)), _precision(data.weights)), pool)
    point = _newton(solver, prior, data, np.clip(start - data.offset, -LONGEST_STEP, LONGEST_STEP))
    coefficients, intercept = solver.coefficients(point.solution, prior)
    return Fit(coefficients, intercept + level, point.left_out, point.variance, point.errors)


def fit_ridge(
    design: Design, rows: Indices, unit: Unit, pool: ThreadPool, *, calibrates: bool = False
) -> Fit:
    """On these rows. Weakens the penalty until the left-out loss clearly rises.

    If it `calibrates`, each penalty is judged, and predicts, at the level of its left-out rows.
    """
    data, level = _rows_of(design, rows, unit)
    solver, guess = _solver(design, rows, pool), np.zeros(len(rows))
    path, losses = list[_Point](), np.empty((0, 2))
    for signal in SIGNALS:
        prior = signal / max(solver.size, 1e-30)
        path.append(point := _newton(solver, prior, data, guess))
        # Along the parabola with this tangent and the point before, one step mostly suffices.
        ahead = np.log(STRIDE) * point.tangent
        guess = path[-2].fitted + 2 * ahead if len(path) > 1 else point.fitted + ahead
        # As they are, and averaged over their own uncertainty (MacKay 1992).
        damping = (1 + np.pi * point.variance / 8) ** -0.5
        both, lifts = np.outer([1, damping], point.left_out), np.zeros((2, 1))
        if calibrates:
            lifts[:, 0] = [lift_for(it, data.labels, data.weights) for it in both]
        both += lifts
        path[-1] = point._replace(left_out=both[0], lift=lifts[0, 0])
        margins = (2 * data.labels - 1) * both
        losses = np.vstack([losses, [total_loss(it, data.weights) for it in margins]])
        is_better = len(path) < 2 or (losses[-1] < (1 - WORTHWHILE) * losses[-2]).any()
        is_possible = losses[-1, 1] <= losses[:, 1].min() + INDISTINCT
        if not (is_better or (is_possible and signal < ORDINARY_SIGNAL)):
            break
        pool.report(len(path) / len(SIGNALS))
    # The penalty that predicts best is stronger than the prior that the data support, and its
    # variance would be too small. The error of its log odds is judged under that prior.
    losses = np.nan_to_num(losses, nan=np.inf)
    best = path[losses[:, 0].argmin()]
    possible = np.flatnonzero(losses[:, 1] <= losses[:, 1].min() + INDISTINCT)
    if calibrates:  # a few cases rule out no signal, however strong
        possible = possible[possible <= max(SIGNALS.searchsorted(ORDINARY_SIGNAL), possible[0]) + 1]
    supported = path[possible[-1]]
    variance = supported.variance + float(np.mean((supported.left_out - best.left_out) ** 2))
    coefficients, intercept = solver.coefficients(best.solution, best.prior)
    resting, errors = np.arcsinh(STEEPNESS * design.columns.shift), supported.errors
    if errors is not None:
        others, other = solver.coefficients(supported.solution, supported.prior)
        bias = np.append(other + supported.lift - intercept - best.lift, others - coefficients)
        errors = np.vstack([errors, bias])
        errors[:, 1:] *= design.log_prior > -np.inf
        errors[:, 0] += errors[:, 1:] @ resting
    intercept += float(coefficients @ resting)
    return Fit(coefficients, intercept + level + best.lift, best.left_out, variance, errors)


def _newton(solver: ByColumns | ByRows, prior: float, rows: _Rows, fitted: Floats) -> _Point:
    """From these log odds."""
    for _ in range(NEWTON_STEPS):
        chance = expit(fitted + rows.offset)
        curvature = rows.weights * np.maximum(chance * (1 - chance), 1e-6)
        residual = rows.weights * (rows.labels - chance)
        solution, new = solver.solve(prior, curvature, residual + curvature * fitted)
        step = new - fitted
        fitted = fitted + np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        if curvature @ step**2 < SETTLED**2 * curvature.sum():
            break
    tangent, (part, subjects) = solver.tangent(prior, solution), rows.unit
    residual -= curvature * step
    if subjects is None:
        variances = solver.variances()
        variances /= np.maximum(1 - part * curvature * variances, 1e-6)
        moves = variances * part * residual
    else:
        roots = np.sqrt(curvature)
        moves, variances = solver.without(subjects, roots, residual / roots) / [roots, curvature]
    left_out = new + rows.offset - moves
    variance = max(float(np.average(variances, weights=rows.weights)), 0.0)
    return _Point(prior, solution, new, tangent, left_out, variance, solver.errors)
