"""Columns whose level a category sets, and whose deviations from it go with the label.

A sensor has a set point for each recipe, and a marker a level for each batch. Alone such a column
scores like noise; and beside all the indicators, no one of those is needed.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.dependencies import exclusive_runs
from core.inference.sampling.exploring.score_tests import strongest

MOST_CATEGORIES, MOST_LEVELS, MOST_COLUMNS = 16, 128, 2**16
GLANCE, GLANCE_PER_LEVEL = 256, 6  # rows
# Of a column's variance, the share within levels: at most; and at least, or it is rounding.
WITHIN, NESTED = 0.6, 1e-9
MOST_TESTED, MOST_CELLS = 6, 2**23  # columns for each category; and the members' cells
NOTABLE = 12.0  # a squared score, at a glance


class Stratified(NamedTuple):
    feature: int
    levels: Indices  # the category's indicators
    means: Floats  # the column's: where none of those is set, or NaN; then in each
    score: float  # squared, within levels and beside the members
    alone: float  # the same without the levels


def stratified(
    design: Design, members: Indices, log_odds: Callable[[], Floats]
) -> list[Stratified]:
    """The strongest first. The rows' log odds are asked for only if they are needed."""
    found, fit = list[Stratified](), None
    for levels in _categories(design):
        strata = _Strata(design, levels)
        features = design.free_but(np.append(members, levels))[:MOST_COLUMNS]
        if len((glanced := strata.explained(features))[0]):
            fit = fit or _Fit.of(design, members, log_odds())
            found += strata.tested(strata.promising(*glanced, fit), fit)
    return sorted(found, key=lambda it: -it.score)


def _categories(design: Design) -> list[Indices]:
    """Those that the file declared, and runs of indicators that look like one."""
    declared = design.union(np.empty(0, np.int64), *design.categories)
    runs = [it for it in exclusive_runs(design) if not np.isin(it, declared).any()]
    return [
        it
        for it in (*design.categories, *runs)
        if len(it) <= MOST_LEVELS and np.isfinite(design.log_prior[it]).any()
    ][:MOST_CATEGORIES]


class _Fit(NamedTuple):
    """Per row."""

    curvature: Floats
    residual: Floats  # unweighted
    members: Floats  # their cells

    @classmethod
    def of(cls, design: Design, members: Indices, log_odds: Floats) -> "_Fit":
        chance = expit(log_odds)
        most = min(MOST_CELLS // len(chance), len(chance) // 10, MOST_LEVELS)
        cells = design.dense(members[:most])
        return cls(design.weights * (chance * (1 - chance) + 1e-9), design.labels - chance, cells)


class _Strata:
    def __init__(self, design: Design, levels: Indices) -> None:
        self._design, self._levels = design, levels
        numbers = np.arange(1.0, len(levels) + 1)
        theta = np.append(numbers @ design.centre[levels], numbers * design.scale[levels])
        sums = design.log_odds(levels, theta) - design.offset
        self._codes = np.clip(sums.round(), 0, len(levels)).astype(np.int64)  # 0 for no level
        self._is_known = np.abs(sums - self._codes) < 1e-3  # unlike a filled gap

    def explained(self, features: Indices) -> tuple[Indices, Floats]:
        """Those that vary mostly between levels, and their variances within, from a few rows."""
        design = self._design
        rows = design.some_rows(max(GLANCE, GLANCE_PER_LEVEL * len(self._levels)))
        known = self._is_known[rows]
        _, firsts, codes = np.unique(self._codes[rows][known], True, True)
        if (spare := len(codes) - len(firsts)) < 1 or not len(features):
            return features[:0], np.empty(0)
        within, step = np.empty(len(features)), CHUNK_CELLS // len(known) + 1
        roots = (codes[:, None] == np.arange(len(firsts))) / np.sqrt(np.bincount(codes))
        for some in (slice(low, low + step) for low in range(0, len(features), step)):
            cells = design.dense(features[some], rows)[:, known]
            whole = cells.var(axis=1)
            cells = cells - cells[:, firsts[codes]]  # which spares float32 the levels themselves
            sums = cells @ roots.astype(np.float32)
            left = (np.vecdot(cells, cells) - np.vecdot(sums, sums)) / spare
            within[some] = left * (left > NESTED * whole) * (left < WITHIN * whole)
        return features[within > 0], within[within > 0]

    def promising(self, features: Indices, variances: Floats, fit: _Fit) -> Indices:
        weights, curvature = self._design.weights * self._is_known, fit.curvature * self._is_known
        pulls = weights * fit.residual
        pulls -= curvature * (self._sums(pulls) / (self._sums(curvature) + 1e-300))[self._codes]
        squares = self._design.products(features, pulls) ** 2 / (variances * curvature.sum())
        return features[strongest(squares, np.flatnonzero(squares > NOTABLE), MOST_TESTED)]

    def tested(self, features: Indices, fit: _Fit) -> Iterator[Stratified]:
        if not len(features):
            return
        weights, curvature = self._design.weights * self._is_known, fit.curvature * self._is_known
        cells = np.vstack([self._design.dense(features), fit.members]).astype(np.float64)
        masses = self._sums(curvature)
        means = np.array([self._sums(it * curvature) for it in cells]) / (masses + 1e-300)

        def scores(centred: Floats) -> Floats:
            own, members = centred[: len(features)], centred[len(features) :]
            gram = (members * curvature) @ members.T
            inverse = np.linalg.pinv(gram, 1e-12, hermitian=True)
            own = own - (own * curvature) @ members.T @ inverse @ members
            variances = np.maximum(own**2 @ curvature, (own * fit.residual) ** 2 @ weights)
            return np.asarray((own @ (weights * fit.residual)) ** 2 / (variances + 1e-300))

        within = scores(cells - means[:, self._codes])
        alone = scores(cells - (means @ masses / masses.sum())[:, None])
        for at, feature in enumerate(features.tolist()):
            own = np.where(masses > 0, means[at], np.nan)
            yield Stratified(feature, self._levels, own, float(within[at]), float(alone[at]))

    def _sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._codes, values, len(self._levels) + 1), np.float64)
