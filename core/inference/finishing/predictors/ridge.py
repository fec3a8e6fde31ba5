"""A logistic ridge on softened columns, with its penalty chosen by approximate leave-one-out.

Leaving a row or a subject out is one Newton step from the full fit (Rad and Maleki 2020), with a
line search where that step is long.
"""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy.special import expit

from core.inference.finishing.predictors.calibrating import lift_for
from core.inference.finishing.predictors.long_steps import Expansion, lengthened
from core.inference.finishing.predictors.ridge_equations import (
    ByColumns,
    ByRows,
    DenseColumns,
    Parts,
    SparseColumns,
)
from core.inference.finishing.predictors.softening import PLAIN, STRAIGHT, Softening
from core.inference.finishing.predictors.unit import Unit
from core.inference.model.design import EVERY, Design
from core.inference.posterior.checks import MOST_ERRORS
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.likelihood import total_loss
from core.inference.threads import ThreadPool

STRIDE = 4.0
SIGNALS = 0.1 * STRIDE ** np.arange(15)  # the log odds' prior variances that are tried, in turn
USUAL_SIGNALS = 8
# Where a few directions make nearly all the variance, as in spectra, a weaker penalty frees only
# the next one or two. The path goes on while so much is freed, up to so many degrees of freedom,
# and these shares of the rows and of the columns.
FREED, MOST_FREEDOM, FREE_SHARES = 0.2, 32.0, (0.25, 0.8)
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
    # If a penalty was chosen: the left-out loss, a coefficient's prior, the degrees of freedom.
    loss: float = 0.0
    prior: float = 0.0
    freedom: float = 0.0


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
    freedom: float  # its degrees
    lift: float = 0.0  # that `left_out` has had, and the solution has not
    # Of those log odds: as they are, and averaged over their own uncertainty (MacKay 1992).
    losses: tuple[float, ...] = ()


def _solver(
    design: Design, rows: Indices, pool: ThreadPool, softening: Softening = PLAIN
) -> ByColumns | ByRows:
    parts, used = softening.parts(design, rows), (design.log_prior > -np.inf).astype(np.float64)
    is_fine = softening.steepness == STRAIGHT  # its weakest penalties are under float32's rounding
    kind = np.float64 if is_fine else _precision(design.weights[rows])
    if design.shape[1] >= max(len(rows), MOST_ERRORS + 1):
        return ByRows(parts, used, kind, pool, is_fine)
    form = SparseColumns if design.columns.is_sparse and design.is_mostly_zero else DenseColumns
    return ByColumns(form(parts, used, kind), pool)


def _precision(weights: Floats) -> DTypeLike:
    return np.float32 if weights.max() <= 1 else np.float64  # counts make the equations stiffer


def level_of(design: Design, rows: Indices) -> float:
    """About the intercept of a model without features."""
    labels, weights = design.labels[rows], design.weights[rows]
    level = np.log(weights @ labels / (weights @ (1 - labels)))
    return float(level - np.average(design.offset[rows], weights=weights))


def _rows_of(design: Design, rows: Indices, unit: Unit) -> tuple[_Rows, float]:
    """Also the level that their offsets were raised by, so that the intercept is near 0."""
    offset = design.offset[rows] + (level := level_of(design, rows))
    return _Rows(design.labels[rows], design.weights[rows], offset, unit), level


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
    design: Design,
    rows: Indices,
    unit: Unit,
    pool: ThreadPool,
    *,
    calibrates: bool = False,
    softening: Softening = PLAIN,
) -> Fit:
    """On these rows. Weakens the penalty until the left-out loss clearly rises.

    If it `calibrates`, each penalty is judged, and predicts, at the level of its left-out rows. A
    STRAIGHT one goes on through a level stretch, for the sake of faint directions.
    """
    data, level = _rows_of(design, rows, unit)
    solver = _solver(design, rows, pool, softening)
    if len(softening.strong):  # the path is of the others' signal
        solver.size = max(solver.size - softening.added_variance(design, rows), 1.0)
    points, path = _points(solver, data, calibrates, pool), list[_Point]()
    for point in islice(points, USUAL_SIGNALS):
        path.append(point)
        losses = np.array([it.losses for it in path])
        is_better = len(path) < 2 or (losses[-1] < (1 - WORTHWHILE) * losses[-2]).any()
        is_possible = losses[-1, 1] <= losses[:, 1].min() + INDISTINCT
        if not (is_better or (is_possible and SIGNALS[len(path) - 1] < ORDINARY_SIGNAL)):
            break
    further = (
        _further(points, path, (len(rows), design.shape[1]))
        if softening.steepness == STRAIGHT
        else []
    )
    path += further
    # The penalty that predicts best is stronger than the prior that the data support, and its
    # variance would be too small. The error of its log odds is judged under that prior.
    losses = np.nan_to_num([it.losses for it in path], nan=np.inf)
    best = path[chosen := int(losses[:, 0].argmin())]
    possible = np.flatnonzero(losses[:, 1] <= losses[:, 1].min() + INDISTINCT)
    if calibrates:  # a few cases rule out no signal, however strong
        possible = possible[possible <= max(SIGNALS.searchsorted(ORDINARY_SIGNAL), possible[0]) + 1]
    supported = path[max(possible[-1], chosen * bool(further))]
    variance = supported.variance + float(np.mean((supported.left_out - best.left_out) ** 2))
    coefficients, intercept = solver.coefficients(best.solution, best.prior)
    resting, errors = softening.resting(design), supported.errors
    if errors is not None:
        others, other = solver.coefficients(supported.solution, supported.prior)
        bias = np.append(other + supported.lift - intercept - best.lift, others - coefficients)
        errors = np.vstack([errors, bias])
        errors[:, 1:] *= design.log_prior > -np.inf
        errors[:, 0] += errors[:, 1:] @ resting
    intercept += float(coefficients @ resting)
    intercept += level + best.lift
    choice = losses[chosen, 0], best.prior, best.freedom
    return Fit(coefficients, intercept, best.left_out, variance, errors, *choice)


def _points(
    solver: ByColumns | ByRows, data: _Rows, calibrates: bool, pool: ThreadPool
) -> Iterator[_Point]:
    guess, before = np.zeros(len(data.labels)), None
    for step, signal in enumerate(SIGNALS, 1):
        point = _newton(solver, signal / max(solver.size, 1e-30), data, guess)
        # Along the parabola with this tangent and the point before, one step mostly suffices.
        ahead = np.log(STRIDE) * point.tangent
        guess, before = point.fitted + ahead if before is None else before + 2 * ahead, point.fitted
        damping = (1 + np.pi * point.variance / 8) ** -0.5
        both, lifts = np.outer([1, damping], point.left_out), np.zeros((2, 1))
        if calibrates:
            lifts[:, 0] = [lift_for(it, data.labels, data.weights) for it in both]
        both += lifts
        losses = tuple(total_loss(it, data.weights) for it in (2 * data.labels - 1) * both)
        yield point._replace(left_out=both[0], lift=lifts[0, 0], losses=losses)
        pool.report(step / len(SIGNALS))


def _further(points: Iterator[_Point], usual: list[_Point], shape: tuple[int, int]) -> list[_Point]:
    """The next ones, if any of them is plainly better. A useless direction costs about a half in
    the loss, and many may precede a useful one.
    """
    path, most = list(usual), min(MOST_FREEDOM, *np.multiply(FREE_SHARES, shape))
    while len(path) > 1 and path[-2].freedom + FREED < (last := path[-1]).freedom < most:
        is_hopeless = not last.losses[0] < min(it.losses[0] for it in path) + last.freedom
        if is_hopeless or (point := next(points, None)) is None:
            break
        path.append(point)
    bar, further = min(it.losses[0] for it in usual) - INDISTINCT, path[len(usual) :]
    return further if any(it.losses[0] < bar for it in further) else []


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
    tangent, (part, subjects, is_searched) = solver.tangent(prior, solution), rows.unit
    residual -= curvature * step
    if subjects is None:
        variances = solver.variances()
        variances /= np.maximum(1 - part * curvature * variances, 1e-6)
        moves = variances * part * residual
    else:
        roots = np.sqrt(curvature)
        moves, variances = solver.without(subjects, roots, residual / roots) / [roots, curvature]
    if is_searched and isinstance(solver, ByColumns):  # else a row rests on too many columns
        at = Expansion(new + rows.offset, rows.weights, curvature, residual)
        moves = lengthened(moves, at, rows.unit, solver.responses)
    left_out = new + rows.offset - moves
    variance = max(float(np.average(variances, weights=rows.weights)), 0.0)
    freedom = float(np.sum(curvature * variances / (1 + curvature * variances)))
    return _Point(prior, solution, new, tangent, left_out, variance, solver.errors, freedom)
