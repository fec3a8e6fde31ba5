"""The ridge on many more rows than its equations can be factored for, by L-BFGS.

The rows that it was first fitted to are dealt into folds. One fit leaves out each fold, and the
last none. The one before it is shaken so that it is about a draw from the posterior, which shows
the variance. All advance together, so that a pass serves them all.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy import optimize
from scipy.special import expit

from core.inference.compiled.product import multiply
from core.inference.finishing.predictors.calibrating import lift_for
from core.inference.finishing.predictors.ridge import STRIDE, Fit, level_of
from core.inference.finishing.predictors.ridge_equations import (
    LEVEL_VARIANCE,
    DenseColumns,
    SparseColumns,
)
from core.inference.finishing.predictors.softening import PLAIN, Softening
from core.inference.finishing.row_sample import RowSample
from core.inference.model.design import Design, chunks_of
from core.inference.problem import Floats, Indices, Matrix
from core.inference.sampling.likelihood import total_loss
from core.inference.threads import ThreadPool

FOLD = 0.2  # of a class's rows, at most
WORTHWHILE = 0.003  # in the mean loss, that the further rows must promise
MOST_STEPS, MEMORY = 60, 5
SETTLED = 1e-5  # a share of the objective, that a step must gain
ALLOWANCE = 1.02  # of its loss over the first fit's, since the folds lack rows that it has
MOST_PRIORS = 4


def is_worthwhile(fit: Fit, few: RowSample, many: RowSample) -> bool:
    """Each degree of freedom costs a half in the total loss."""
    return (
        fit.errors is None
        and fit.freedom / len(few.rows) * (1 - few.worth / many.worth) > 2 * WORTHWHILE
    )


def on_more_rows(
    design: Design,
    fit: Fit,
    few: RowSample,
    many: RowSample,
    pool: ThreadPool,
    softening: Softening = PLAIN,
) -> Fit:
    """In place of a `fit` to the few, unless it predicts those worse. `many` include them."""
    labels, weights = design.labels[few.rows], design.weights[few.rows]
    best, previous = fit, math.inf
    for found in _Folds(design, few.rows, many, pool, softening).path(fit.prior):
        left_out = found.left_out + few.shift
        left_out += (lift := lift_for(left_out, labels, weights))
        loss = total_loss((2 * labels - 1) * left_out, weights)
        if not loss < previous:
            # The prior that the data support is weaker than the one that predicts best. The
            # first fit also allowed for weaker ones that these rows may not have ruled out.
            variance = max((best.variance * found.variance) ** 0.5, fit.variance / 2)
            return best if best is fit else best._replace(variance=variance)
        if (previous := loss) < ALLOWANCE * fit.loss:
            best = found._replace(intercept=found.intercept + lift, left_out=left_out, loss=loss)
    return best


class _Folds:
    def __init__(
        self,
        design: Design,
        held: Indices,
        sample: RowSample,
        pool: ThreadPool,
        softening: Softening = PLAIN,
    ) -> None:
        rows, self._pool, self._resting = sample.rows, pool, softening.resting(design)
        form = SparseColumns if design.columns.is_sparse else DenseColumns
        used = (design.log_prior > -np.inf).astype(np.float64)
        self._columns = form(softening.parts(design, rows), used, np.float32)
        self._level = level_of(design, rows) - sample.shift
        self._offset = design.offset[rows] + self._level + sample.shift
        self._labels = labels = design.labels[rows]
        shares = np.bincount(design.labels[held] > 0) / np.bincount(labels > 0)
        count = math.ceil(shares.max() / FOLD)
        # Dealt by class, so that each fold has its share of a rare one.
        turns = np.argsort(np.argsort(design.labels[held], kind="stable")) % count
        self._held = turns, rows.searchsorted(held)
        self._weights = np.tile(design.weights[rows], (count + 2, 1))
        self._weights[self._held] = 0.0
        # A fold holds more of the rarer class, so its fit gets the offset of a sample by class.
        odds = np.log(self._weights @ labels / (self._weights @ (1 - labels)))
        self._shifts = (odds - odds[-1])[turns] + sample.shift

    def path(self, prior: float) -> Iterator[Fit]:
        """Under ever weaker penalties, with the held rows left out, and without the shift."""
        columns = self._columns
        solutions = np.zeros((len(self._weights), len(columns.means) + 1))
        for own in prior * STRIDE ** np.arange(MOST_PRIORS):
            solutions = self._solved(own, solutions)
            coefficients = solutions[-1, 1:]
            intercept = (
                solutions[-1, 0] + (self._resting - columns.means) @ coefficients + self._level
            )
            log_odds = self._log_odds(solutions)
            variance = np.average((log_odds[-2] - log_odds[-1]) ** 2, weights=self._weights[-1])
            left_out = log_odds[self._held] - self._shifts
            yield Fit(coefficients, intercept, left_out, float(variance), None, prior=own)

    def _solved(self, prior: float, start: Floats) -> Floats:
        labels, weights = self._labels, self._weights
        held = np.append(1 / LEVEL_VARIANCE, np.full(start.shape[1] - 1, 1 / prior))
        curvature = weights[-1] @ (expit(self._offset) * expit(-self._offset))
        units = (held + curvature * self._columns.mean_squares()) ** -0.5

        random, shaking = np.random.default_rng(0), np.zeros(start.shape)
        chances = expit(self._log_odds(start[-1:]))
        noise = np.sqrt(weights[-1] * chances * (1 - chances)) * random.normal(size=len(labels))
        shaking[-2] = self._products(noise)[0] + np.sqrt(held) * random.normal(size=len(held))

        def objective(scaled: Floats) -> tuple[float, Floats]:
            self._pool.report(0.0)
            solutions = scaled.reshape(start.shape) * units
            log_odds = self._log_odds(solutions)
            loss = total_loss(((2 * labels - 1) * log_odds).ravel(), weights.ravel())
            slopes = held * solutions - shaking
            slopes -= self._products(weights * (labels - expit(log_odds)))
            loss += np.vdot(0.5 * held * solutions - shaking, solutions)
            return float(loss), (slopes * units).ravel()

        options = {"maxfun": MOST_STEPS, "maxcor": MEMORY, "ftol": SETTLED}
        found = optimize.minimize(
            objective, (start / units).ravel(), method="L-BFGS-B", jac=True, options=options
        )
        return np.asarray(found.x.reshape(start.shape) * units)

    def _log_odds(self, solutions: Floats) -> Floats:
        """Fits x rows."""
        columns, cells = self._columns, self._columns.cells
        if isinstance(columns, SparseColumns):
            levels = (solutions @ columns.shift)[:, None]
            return np.asarray(solutions @ cells - levels + self._offset)
        narrow = solutions.astype(np.float32)
        return np.asarray(sum(self._in_parts(lambda it: narrow[:, it] @ cells[it]), self._offset))

    def _products(self, residuals: Floats) -> Floats:
        """Fits x the intercept and the features."""
        columns, cells = self._columns, self._columns.cells
        if isinstance(columns, SparseColumns):
            levels = np.outer(residuals.sum(axis=1), columns.shift)
            return np.asarray((cells @ residuals.T).T - levels)
        narrow = residuals.astype(np.float32)

        def part(some: slice) -> Floats:
            multiply(narrow, cells[some], out := np.empty((len(narrow), len(cells[some]))))
            return out

        return np.hstack(self._in_parts(part))

    def _in_parts(self, task: Callable[[slice], Matrix]) -> list[Matrix]:
        """Of the dense columns."""
        count, cells = len(self._columns.cells), self._columns.cells.size
        return self._pool.map(task, chunks_of(count, cells // 4, count), cells)
