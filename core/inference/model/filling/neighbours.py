"""Filling a column's gaps by regression on the few columns most like it.

With the mean in its gaps, a cause fits those rows worse than a complete neighbour does, and the
neighbour takes its place.
"""

import math
from typing import NamedTuple

import numpy as np

from core.inference.model.design import EVERY, Design
from core.inference.model.filling.gaps import (
    add_to_cells,
    gaps_in,
    label_scores,
    likeness_by_chance,
)
from core.inference.model.gram import dense_gram
from core.inference.model.packed.columns import PackedColumns
from core.inference.posterior.parts import Filling
from core.inference.problem import Flags, Floats, Indices, Problem, Singles
from core.inference.threads import ThreadPool

NEIGHBOURS = 4
CANDIDATES = 24
# Where there are more columns with gaps than these allow, those that go most with the label are
# filled so, and the others keep their constant.
MOST_COLUMNS = 500
MOST_PRODUCTS = 2e10
BATCH = 64
FEWEST_ROWS = 20
WELL_EXPLAINED = 0.5  # of its variance, for a `patchy` column to be filled from others
TALL = 2000  # rows, from which the sums outweigh the calls
ROUNDING = 1e-12  # of a sum of squares: a smaller variance is that of a constant


class _Fill(NamedTuple):
    """For one standardised column, measured from the constant in its gaps."""

    neighbours: Indices
    slopes: Floats
    bounds: Floats
    values: Floats  # of its missing cells


class _Sums(NamedTuple):
    """Of some columns over some rows, with their weights."""

    gram: Floats
    first: Floats
    weight: float

    @property
    def covariance(self) -> Floats:
        return self.gram - np.outer(self.first, self.first / self.weight)


def impute(problem: Problem, rows: Indices, design: Design, pool: ThreadPool) -> Filling:
    """Changes the design's columns in place. `rows` are the problem's rows that it holds."""
    constants = design.fill if (design.fill != design.middle).any() else np.empty(0)
    gappy = design.gappy if problem.impute else design.gappy[:0]
    if len(gappy) > (most := min(MOST_COLUMNS, max(int(MOST_PRODUCTS / (design.cells + 1)), 16))):
        gappy = np.sort(gappy[np.argsort(-label_scores(design, gappy), kind="stable")[:most]])
    gaps = gaps_in(problem, rows, gappy)
    found: dict[int, _Fill] = {}
    whole = _whole_table(design, len(gappy), pool)
    for low in range(0, len(gappy), BATCH):
        some = gappy[low : low + BATCH]
        tasks = list(zip(some, _most_alike(design, some, whole, pool), gaps[low:], strict=False))
        work = len(some) * CANDIDATES * len(rows)
        fills = pool.map(lambda it: _fill(design, whole, *it), tasks, work)
        found |= {low + at: fill for at, fill in enumerate(fills) if fill}
        pool.report(0.0)
    features = gappy[list(found)]
    neighbours = np.zeros((len(found), NEIGHBOURS), np.int64)
    all_slopes, all_bounds = np.zeros(neighbours.shape), np.empty((len(found), 2))
    for place, (at, (chosen, slopes, bounds, values)) in enumerate(found.items()):
        j = gappy[at]
        add_to_cells(design, j, gaps[at], values)
        neighbours[place, : len(chosen)] = chosen
        all_slopes[place, : len(chosen)] = slopes * design.scale[j] / design.scale[chosen]
        all_bounds[place] = design.fill[j] + bounds * design.scale[j]
    return Filling(constants, features, neighbours, all_slopes, all_bounds)


def _sums(cells: Singles, weights: Floats, pool: ThreadPool) -> _Sums:
    gram = dense_gram(cells, np.sqrt(weights), pool)
    return _Sums(gram, np.einsum("ji,i->j", cells, weights), float(weights.sum()))


def _whole_table(design: Design, gappy: int, pool: ThreadPool) -> _Sums | None:
    """Where it is quicker to take each column's gaps off these than to sum its other rows."""
    n, p = design.shape
    is_plain = not (isinstance(design.columns, PackedColumns) or design.columns.is_sparse)
    if is_plain and n >= TALL and p**2 < gappy * (CANDIDATES + 1) ** 2:
        return _sums(design.stored(EVERY), design.weights, pool)
    return None


def _most_alike(
    design: Design, features: Indices, whole: _Sums | None, pool: ThreadPool
) -> list[Indices]:
    def part(chunk: slice) -> Singles:
        return np.abs(design.correlations(features, np.arange(chunk.start, chunk.stop)))

    if whole is None:
        likeness = np.hstack(pool.map(part, design.chunks(), design.cells * len(features)))
    else:
        covariance = whole.covariance
        roots = np.sqrt(np.maximum(covariance.diagonal(), ROUNDING * whole.gram.diagonal() + 1e-30))
        likeness = np.abs(covariance[features]) / np.outer(roots[features], roots)
    likeness[:, design.constant] = likeness[np.arange(len(features)), features] = -1.0
    count = min(CANDIDATES, design.shape[1] - 1)
    best = np.argpartition(-likeness, count, axis=1)[:, :count]
    return [np.sort(some[row[some] > 0]) for row, some in zip(likeness, best, strict=True)]


def _fill(
    design: Design, whole: _Sums | None, feature: int, candidates: Indices, gaps: Flags
) -> _Fill | None:
    features, missing = np.append(feature, candidates), np.flatnonzero(gaps)
    if (count := len(gaps) - len(missing)) < FEWEST_ROWS:
        return None
    if whole is not None and 2 * (absent := design.weights[missing]).sum() < whole.weight:
        stored = design.stored(EVERY)
        cells = np.array([stored[j].take(missing) for j in features])
        gram, first, weight = _sums(cells, absent, ThreadPool())
        summed = whole.gram[np.ix_(features, features)]
        seen = _Sums(summed - gram, whole.first[features] - first, whole.weight - weight)
    else:
        seen = _sums(cells := design.dense(features), design.weights * ~gaps, ThreadPool())
        cells, summed = cells.take(missing, 1), seen.gram
    covariance = seen.covariance
    varies = covariance.diagonal() > ROUNDING * summed.diagonal()
    resting = design.resting(features)
    beside = cells[1:] - resting[1:, None]
    # A column that is missing in the same rows has nothing to say of them.
    useful = varies[0] & varies[1:] & (np.abs(beside).max(axis=1, initial=0.0) > 1e-6)
    chosen, slopes = _regress(covariance, useful, count, design.shape[1])
    is_weak = slopes @ covariance[0, 1 + chosen] < WELL_EXPLAINED * covariance[0, 0]
    if not len(chosen) or (is_weak and feature in design.patchy):
        return None
    own = design.dense(features[:1])[0, ~gaps]
    bounds = np.array([own.min(), own.max()]) - resting[0]
    return _Fill(candidates[chosen], slopes, bounds, np.clip(slopes @ beside[chosen], *bounds))


def _regress(covariance: Floats, useful: Flags, n: int, p: int) -> tuple[Indices, Floats]:
    """The first column on some of the others, chosen stepwise by the extended BIC."""
    left, chosen = covariance, list[int]()
    while len(chosen) < NEIGHBOURS and useful.any() and left[0, 0] > 1e-6 * covariance[0, 0]:
        variances = np.diag(left)[1:]
        usable = useful & (variances > 1e-3 * np.diag(covariance)[1:] + 1e-12)
        shares = usable * left[0, 1:] ** 2 / (np.where(usable, variances, 1.0) * left[0, 0])
        if shares.max(initial=0.0) <= -math.expm1(-likeness_by_chance(n, p)):
            break
        best = int(shares.argmax()) + 1
        chosen.append(best)
        left = left - np.outer(left[best], left[best] / left[best, best])
    slopes = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[0, chosen])
    return np.array(chosen, np.int64) - 1, slopes.astype(np.float64)
