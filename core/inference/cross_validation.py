"""Cross-validation: stratified folds, and the scores of held-out predictions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from core.errors import InvalidInputError
from core.inference.calls import rows_of
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Floats, Indices, Problem
from core.inference.threads import ThreadPool

CALIBRATION_BINS = 10
ROC_POINTS = 200
CELLS_AT_ONCE = 2**22
MOST_DEALT = 10**9  # NumPy's limit for a hypergeometric draw

# Fits the problem under these row weights.
Fitter = Callable[[Floats, ThreadPool], Posterior]


class Fold(NamedTuple):
    rows: Indices
    weights: Floats  # how much of each is held out


class HeldOut(NamedTuple):
    """Each row once for each fold that holds some of it, as the arguments of `scores`."""

    labels: Floats
    chances: Floats
    weights: Floats


def stratified_folds(
    problem: Problem, weights: Floats, are_counts: bool, folds: int, seed: int
) -> list[Fold]:
    """Every training part keeps both classes.

    A subject stays whole. Otherwise a counted row is dealt out as the rows that it stands for.
    """
    random, rows = np.random.default_rng(seed), np.flatnonzero(weights > 0)
    labels, unit = problem.labels[rows], np.arange(len(rows))
    if problem.subjects is not None:
        unit = np.unique(problem.subjects[rows], return_inverse=True)[1]
    is_split = are_counts and problem.subjects is None and bool((weights == weights.round()).all())
    # Units that hold both classes are dealt between the others, so that each class's lie together.
    kinds = 1 + (np.bincount(unit, 1 - labels) == 0) - 1 * (np.bincount(unit, labels) == 0)
    sizes = weights[rows].astype(np.int64) if is_split else np.ones(len(kinds), np.int64)
    if min(sizes[kinds < 2].sum(), sizes[kinds > 0].sum()) < 2:
        what = "rows" if problem.subjects is None else "subjects"
        raise InvalidInputError(
            "too_few_rows_for_cv",
            f"Cross-validation needs at least 2 {what} of each class, and 3 when both cv and "
            "lambda=cv are asked for. Leave out cv, and give lambda a number or auto.",
        )
    folds, dealt = min(folds, int(sizes.sum())), 0
    shares = np.zeros((folds, len(kinds)), np.int64 if sizes.max() > 1 else np.int8)
    for units in (np.flatnonzero(kinds == kind) for kind in range(3)):
        count, left = int(sizes[units].sum()), sizes[units]
        if count == len(units):
            shares[(dealt + np.arange(count)) % folds, random.permutation(units)] = 1
        for fold in range(folds * (count > len(units))):
            wanted = len(range((fold - dealt) % folds, count, folds))
            if count < MOST_DEALT:
                shares[fold, units] = random.multivariate_hypergeometric(left, wanted)
            else:
                shares[fold, units] = random.binomial(left, 1 / (folds - fold))
            left = left - shares[fold, units]
        dealt += count
    held = (share * 1.0 if is_split else share[unit] * weights[rows] for share in shares)
    return [Fold(rows[own > 0], own[own > 0]) for own in held]


def held_out(
    problem: Problem, weights: Floats, folds: list[Fold], fitter: Fitter, pool: ThreadPool
) -> HeldOut:
    """Each row's probability from a fit that learned nothing from it, not even a mean or scale."""
    chances = []
    for part, (rows, held) in enumerate(folds):
        training = weights.copy()
        training[rows] -= held
        stage = pool.during(part / len(folds), (part + 1) / len(folds))
        chances.append(predicted(fitter(training, stage), problem, rows))
    rows, held = map(np.concatenate, zip(*folds, strict=True))
    return HeldOut(problem.labels[rows], np.concatenate(chances), held)


def predicted(posterior: Posterior, problem: Problem, rows: Indices) -> Floats:
    predictor, matrix, chances = Predictor(posterior, problem.names), problem.matrix, []
    pieces = min(len(rows) * matrix.shape[1] // CELLS_AT_ONCE + 1, len(rows))
    for some in np.array_split(rows, pieces if isinstance(matrix, np.ndarray) else 1):
        offset = None if problem.offset is None else problem.offset[some]
        prediction = predictor.predict(rows_of(matrix, some), origin=problem.origin, offset=offset)
        chances.append(prediction.probabilities)
    return np.concatenate(chances)


def log_loss(labels: Floats, chances: Floats, weights: Floats) -> float:
    return -float(np.average(np.log(np.where(labels == 1, chances, 1 - chances)), weights=weights))


def scores(
    labels: Floats, chances: Floats, weights: Floats, are_counts: bool = False
) -> dict[str, Any]:
    """Log loss, AUC, the ROC curve and a calibration table, over all held-out rows together."""
    counts = np.maximum(weights.round(), 1) if are_counts else np.ones(len(weights))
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
                "count": int(counts[bins == b].sum()),
                "predicted": float(np.average(chances[bins == b], weights=weights[bins == b])),
                "observed": float(np.average(labels[bins == b], weights=weights[bins == b])),
            }
            for b in np.unique(bins).tolist()
        ],
    }
