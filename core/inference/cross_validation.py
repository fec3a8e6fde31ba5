"""Cross-validation: stratified folds, and the scores of held-out predictions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Floats, Indices, Problem
from core.inference.threads import ThreadPool

CALIBRATION_BINS = 10
ROC_POINTS = 200
CELLS_AT_ONCE = 2**22

# Fits the problem under these row weights.
Fitter = Callable[[Floats, ThreadPool], Posterior]


def stratified_folds(labels: Floats, weights: Floats, folds: int, seed: int) -> Indices:
    """Each row's fold, or -1 if it has no weight. Every training part keeps both classes."""
    classes = [np.flatnonzero((labels == value) & (weights > 0)) for value in (0, 1)]
    if min(map(len, classes)) < 2:
        raise InvalidInputError(
            "too_few_rows_for_cv",
            "Cross-validation needs at least 2 rows of each class, and 3 when both cv and "
            "lambda=cv are asked for. Leave out cv, and give lambda a number or auto.",
        )
    random = np.random.default_rng(seed)
    dealt = np.concatenate([random.permutation(rows) for rows in classes])
    fold = np.full(len(labels), -1)
    fold[dealt] = np.arange(len(dealt)) % folds
    return fold


def held_out(
    problem: Problem, weights: Floats, fold: Indices, fitter: Fitter, pool: ThreadPool
) -> Floats:
    """Each row's probability from a fit that learned nothing from it, not even a mean or scale."""
    count = int(fold.max()) + 1
    out = np.full(len(fold), 0.5)
    dense = isinstance(problem.matrix, np.ndarray)
    for part in range(count):
        stage = pool.during(part / count, (part + 1) / count)
        predictor = Predictor(fitter(weights * (fold != part), stage))
        rows = np.flatnonzero(fold == part)
        pieces = min(len(rows) * problem.matrix.shape[1] // CELLS_AT_ONCE + 1, len(rows))
        for some in np.array_split(rows, pieces if dense else 1):
            offset = None if problem.offset is None else problem.offset[some]
            prediction = predictor.predict(
                problem.matrix[some], origin=problem.origin, offset=offset
            )
            out[some] = prediction.probabilities
    return out


def log_loss(labels: Floats, chances: Floats, weights: Floats) -> float:
    return -float(np.average(np.log(np.where(labels == 1, chances, 1 - chances)), weights=weights))


def scores(labels: Floats, chances: Floats, weights: Floats) -> dict[str, Any]:
    """Log loss, AUC, the ROC curve and a calibration table, over all held-out rows together."""
    kept = weights > 0
    labels, chances, weights = labels[kept], chances[kept], weights[kept]
    _, rank = np.unique(-chances, return_inverse=True)
    false, true = (
        np.append(0, np.cumsum(np.bincount(rank, weights * (labels == value)))) for value in (0, 1)
    )
    curve = np.column_stack([false / false[-1], true / true[-1]])
    shown = np.unique(np.linspace(0, len(curve) - 1, ROC_POINTS).round().astype(int))
    bins = (chances * CALIBRATION_BINS).astype(int)
    return {
        "log_loss": log_loss(labels, chances, weights),
        "auc": float(np.trapezoid(curve[:, 1], curve[:, 0])),
        "roc": curve[shown].tolist(),
        "calibration": [
            {
                "lower": b / CALIBRATION_BINS,
                "upper": (b + 1) / CALIBRATION_BINS,
                "count": int(np.count_nonzero(bins == b)),
                "predicted": float(np.average(chances[bins == b], weights=weights[bins == b])),
                "observed": float(np.average(labels[bins == b], weights=weights[bins == b])),
            }
            for b in np.unique(bins).tolist()
        ],
    }
