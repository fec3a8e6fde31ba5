"""Learning a `Transform`, and the matrix that it makes, a few columns at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from core.errors import InvalidInputError
from core.inference.calls import Calls
from core.inference.model.ranking import knots, normal_scores
from core.inference.posterior.transforms import Transform, keys_of
from core.inference.problem import Flags, Floats, Indices, Matrix, Problem, Singles
from core.inference.threads import ThreadPool

MOST_KNOTS = 2**22  # in a model, and at least FEWEST_KNOTS for each feature
FEWEST_KNOTS, KNOTS = 16, 512
MOST_CODES = 9  # distinct negative values that might all mark missing cells
SCORE_RANGE = 7.0  # in which nearly all normal scores lie
# Cells at once: few enough to sort in the cache, but of several columns if the rows allow.
FEW_CELLS, MOST_CELLS, SEVERAL = 2**17, 2**21, 16


class _Cells(NamedTuple):
    """Column after column. A sparse column's zeros make one cell, and those come last."""

    features: Indices
    values: Floats
    weights: Floats


def transformed(
    kind: str, problem: Problem, weights: Floats, pool: ThreadPool
) -> tuple[Problem, Transform]:
    """The fit gets each cell's own rank, where the transform keeps only some as knots.

    Rows of weight 0 have no rank. A sparse or packed matrix stays so.
    """
    none = Transform.none()
    if kind == "none":
        return problem, none
    matrix, (n, p) = problem.matrix, problem.matrix.shape
    origin = np.zeros(p) if problem.origin is None else problem.origin
    changed, level, is_sparse = np.zeros(p, bool), np.array(origin), sparse.issparse(matrix)
    if is_sparse:
        matrix = sparse.csc_array(matrix, copy=True, dtype=np.float64)
        matrix.sum_duplicates()
    is_packed = isinstance(matrix, Calls)
    is_filled = kind == "rank" and not is_packed
    out = matrix if is_sparse else np.empty((p * is_filled, n), np.float32).T
    density = np.clip(MOST_KNOTS // p, FEWEST_KNOTS, KNOTS) / (2 * SCORE_RANGE)

    def learn(part: slice) -> tuple[Indices, Singles]:
        cells = matrix[:, part]
        changed[part] = _are_changed(cells, weights, origin[part])
        if kind != "rank":
            return none.keys, none.scores
        features, values, counts = _cells(cells, weights, part.start)
        is_known = (counts > 0) & ~np.isnan(values)
        known = slice(None) if is_known.all() else is_known.nonzero()[0]
        keys, scores, places = normal_scores(keys_of(features[known], values[known]), counts[known])
        if is_packed:  # a table of its few values is applied instead
            return keys, scores
        own = scores.take(places)
        if not changed[part].all():
            own = np.where(changed[features[known]], own, values[known])
        values[known] = own
        level[part] *= ~changed[part]
        _write(out, level, part, features, values)
        return knots(keys, scores, density)

    each = max(matrix.size // p, 1)
    width = max(FEW_CELLS // each, min(SEVERAL, MOST_CELLS // each), 1)
    parts = [slice(low, min(low + width, p)) for low in range(0, p, width)]
    keys, scores = map(np.concatenate, zip(*pool.map(learn, parts, 50 * matrix.size), strict=True))
    if kind == "log":
        changed[signed_covariates(problem)] = False
    if kind != "rank" or not changed.any():
        exact = transform = Transform(changed, none.keys, none.scores, none.origin)
    elif is_packed:
        exact = Transform(changed, keys, scores, origin)
        transform = Transform(changed, *knots(keys, scores, density), origin)
    else:
        return replace(problem, matrix=out, origin=level), Transform(changed, keys, scores, origin)
    matrix, shifted = exact.apply(problem.matrix, problem.origin, problem.names)
    return replace(problem, matrix=matrix, origin=shifted), transform


def signed_covariates(problem: Problem) -> list[int]:
    """Columns in `always` that have no log, and not for a missing code's sake: components, say."""

    def is_signed(feature: int) -> bool:
        column = matrix[:, [feature]]
        cells = column.toarray() if sparse.issparse(column) else column
        values = cells.ravel() + (0.0 if problem.origin is None else problem.origin[feature])
        return bool((values <= -1).any() and len(np.unique(values[values < 0])) > MOST_CODES)

    matrix = problem.matrix
    return [] if problem.always is None else list(filter(is_signed, problem.always.tolist()))


def _are_changed(part: Matrix, weights: Floats, origin: Floats) -> Flags:
    """Whether each column holds more than 0 and 1, in the rows that have weight."""
    if sparse.issparse(part):
        features, values, counts = _cells(part, weights, 0)
        features = features[counts > 0]
        users = values[counts > 0] + origin[features]
    else:
        users = part if weights.all() else part[weights > 0]
        users = users + origin if origin.any() else users
    if np.isinf(users).any():
        raise InvalidInputError("not_finite", "The matrix holds an infinite value.")
    is_other = ~np.isnan(users) & (users != 0) & (users != 1)
    if sparse.issparse(part):
        return np.bincount(features[is_other], minlength=len(origin)) > 0
    return np.asarray(is_other.any(axis=0))


def _cells(part: Matrix, weights: Floats, first: int) -> _Cells:
    features = first + np.arange(part.shape[1])
    if not sparse.issparse(part):
        values = np.array(part.T, np.float64, order="C").ravel()
        return _Cells(np.repeat(features, len(part)), values, np.tile(weights, len(features)))
    owners, own = np.repeat(features, np.diff(part.indptr)), weights[part.indices]
    stored = np.bincount(owners - first, own, len(features))
    zeros = np.where(weights.sum() - stored > 1e-9 * stored, weights.sum() - stored, 0.0)
    return _Cells(
        np.append(owners, features), np.append(part.data, 0 * zeros), np.append(own, zeros)
    )


def _write(out: Matrix, level: Floats, part: slice, features: Indices, values: Floats) -> None:
    """A sparse column's zeros stay so, and their score goes to its `level`."""
    if not sparse.issparse(out):
        out.T[part] = values.reshape(-1, len(out))
        return
    first, count = out.indptr[part.start], out.indptr[part.stop] - out.indptr[part.start]
    out.data[first : first + count] = values[:count] - values[count:][features[:count] - part.start]
    level[part] += values[count:]
