"""Learning a `Transform`, and the matrix that it makes, a few columns at a time."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtri

from core.errors import InvalidInputError
from core.inference.calls import Calls
from core.inference.posterior.transforms import Transform, keys_of
from core.inference.problem import Floats, Indices, Matrix, Problem, Singles
from core.inference.threads import ThreadPool

MOST_KNOTS = 2**22  # in a model, and at least FEWEST_KNOTS for each feature
FEWEST_KNOTS, KNOTS = 16, 512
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
        features, values, counts = _cells(matrix[:, part], weights, part.start)
        known = (counts > 0) & ~np.isnan(values)
        if np.isinf(values[known]).any():
            raise InvalidInputError("not_finite", "The matrix holds an infinite value.")
        users = values + origin[features]
        changed[features[known & (users != 0) & (users != 1)]] = True
        if kind != "rank":
            return none.keys, none.scores
        keys = keys_of(features[known], values[known])
        keys, scores, places = _normal_scores(keys, counts[known])
        if is_packed:  # a table of its few values is applied instead
            return keys, scores
        values[known & changed[features]] = scores[places[changed[features[known]]]]
        level[part] *= ~changed[part]
        _write(out, level, part, features, values)
        return _knots(keys, scores, density)

    each = max(matrix.size // p, 1)
    width = max(FEW_CELLS // each, min(SEVERAL, MOST_CELLS // each), 1)
    parts = [slice(low, min(low + width, p)) for low in range(0, p, width)]
    keys, scores = map(np.concatenate, zip(*pool.map(learn, parts, 50 * matrix.size), strict=True))
    if kind != "rank" or not changed.any():
        exact = transform = Transform(changed, none.keys, none.scores, none.origin)
    elif is_packed:
        exact = Transform(changed, keys, scores, origin)
        transform = Transform(changed, *_knots(keys, scores, density), origin)
    else:
        return replace(problem, matrix=out, origin=level), Transform(changed, keys, scores, origin)
    matrix, shifted = exact.apply(problem.matrix, problem.origin, problem.names)
    return replace(problem, matrix=matrix, origin=shifted), transform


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


def _normal_scores(keys: Indices, weights: Floats) -> tuple[Indices, Singles, Indices]:
    """The distinct keys; the normal quantile of each one's middle rank within its feature; and
    each given key's place among them.
    """
    keys, places = np.unique(keys, return_inverse=True)
    counts = np.bincount(places, weights)
    feature = np.cumsum(np.diff(keys >> 32, prepend=keys[:1] >> 32) != 0)
    totals = np.bincount(feature, counts)
    middles = np.cumsum(counts) - 0.5 * counts - (np.cumsum(totals) - totals)[feature]
    scores = ndtri(np.clip(middles / totals[feature], 1e-12, 1 - 1e-12))
    return keys, scores.astype(np.float32), places


def _knots(keys: Indices, scores: Singles, density: float) -> tuple[Indices, Singles]:
    """The first and the last in each step of a feature's scores."""
    is_edge = np.ones(len(keys) + 1, bool)
    is_edge[1:-1] = (np.diff(np.floor(scores * density)) != 0) | (np.diff(keys >> 32) != 0)
    kept = is_edge[:-1] | is_edge[1:]
    return keys[kept], scores[kept]
