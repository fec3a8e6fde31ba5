"""Columns whose level a category sets, and whose deviations from it go with the label.

A sensor has a set point for each recipe, and a marker a level for each batch. Alone such a column
scores like noise; and beside all the indicators, no one of those is needed.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.dependencies import exclusive_runs
from core.inference.sampling.exploring.score_tests import strongest

MOST_CATEGORIES, MOST_LEVELS, MOST_COLUMNS = 16, 128, 2**16
FIRST_GLANCE, GLANCE, GLANCE_PER_LEVEL = 96, 256, 6  # rows
# Of a column's variance, the share within levels: at most, at each glance; and at least, or it is
# rounding.
FIRST_WITHIN, WITHIN, NESTED = 0.8, 0.6, 1e-9
MOST_TESTED, MOST_CELLS = 6, 2**23  # columns for each category; and the members' cells
NOTABLE = 12.0  # a squared score, at a glance


class Stratified(NamedTuple):
    feature: int
    levels: Indices  # the category's indicators
    means: Floats  # the column's: where none of those is set, or NaN; then in each
    step: float  # what its coefficient would gain within levels, beside the other members
    score: float  # of that, squared
    alone: float  # the same without the levels


def stratified(
    design: Design, members: Indices, log_odds: Callable[[], Floats]
) -> list[Stratified]:
    """The strongest first. The rows' log odds are asked for only if they are needed."""
    found, fit = list[Stratified](), None
    categories = [_Strata(design, it) for it in _categories(design)]
    for strata, features in zip(categories, _may_be_set(design, categories), strict=True):
        if len((glanced := strata.explained(features))[0]):
            fit = fit or _Fit.of(design, members, log_odds())
            found += strata.tested(strata.promising(*glanced, fit), fit)
    return sorted(found, key=lambda it: -it.score)


def _may_be_set(design: Design, categories: list["_Strata"]) -> list[Indices]:
    """For each, the columns that its levels may set: by one rough pass, which serves them all."""
    if not categories:
        return []
    features = np.flatnonzero(design.log_prior > -np.inf)[:MOST_COLUMNS]
    most = max(len(it.levels) for it in categories)
    rows = design.some_rows(max(FIRST_GLANCE, GLANCE_PER_LEVEL * most))
    blocks = [it.indicators(rows) for it in categories]
    known = np.array([it.sum(axis=0) for it in blocks])
    counts, levels = known.sum(axis=1, keepdims=True), np.array([[len(it)] for it in blocks])
    roots = np.vstack([it / np.sqrt(it.sum(axis=1, keepdims=True)) for it in blocks])
    owners = np.repeat(np.eye(len(blocks), dtype=np.float32), levels[:, 0], axis=1)
    passed, step = [], CHUNK_CELLS // known.shape[1] + 1
    for low in range(0, len(features), step):
        cells = design.dense(features[low : low + step], rows).T
        cells = cells - cells[0]
        squares = known @ cells**2
        whole = (squares - (known @ cells) ** 2 / np.maximum(counts, 1)) * (counts - levels)
        passed.append((squares - owners @ (roots @ cells) ** 2) * counts < FIRST_WITHIN * whole)
    pairs = zip(categories, np.hstack(passed), strict=True)
    return [np.setdiff1d(features[own], it.levels, assume_unique=True) for it, own in pairs]


def _categories(design: Design) -> list[Indices]:
    """Those that the file declared, and runs of indicators that look like one."""
    declared = design.union(np.empty(0, np.int64), *design.categories)
    runs = [it for it in exclusive_runs(design) if not np.isin(it, declared).any()]
    return [
        it
        for it in (*design.categories, *runs)
        if len(it) <= MOST_LEVELS and (design.log_prior[it] > -np.inf).any()
    ][:MOST_CATEGORIES]


class _Fit(NamedTuple):
    """Per row."""

    curvature: Floats
    residual: Floats  # unweighted
    members: Indices
    cells: Floats  # theirs

    @classmethod
    def of(cls, design: Design, members: Indices, log_odds: Floats) -> "_Fit":
        chance = expit(log_odds)
        most = min(MOST_CELLS // len(chance), len(chance) // 10, MOST_LEVELS)
        curvature = design.weights * (chance * (1 - chance) + 1e-9)
        return cls(curvature, design.labels - chance, members[:most], design.dense(members[:most]))


class _Strata:
    def __init__(self, design: Design, levels: Indices) -> None:
        self._design, self.levels = design, levels
        numbers = np.arange(1.0, len(levels) + 1)
        theta = np.append(numbers @ design.centre[levels], numbers * design.scale[levels])
        sums = design.log_odds(levels, theta) - design.offset
        self._codes = np.clip(sums.round(), 0, len(levels)).astype(np.int64)  # 0 for no level
        self._is_known = np.abs(sums - self._codes) < 1e-3  # unlike a filled gap

    def indicators(self, rows: Indices | slice) -> Singles:
        """Levels x rows, of the levels that these rows are known to have."""
        codes, known = self._codes[rows], self._is_known[rows]
        return np.asarray((codes == np.unique(codes[known])[:, None]) & known, np.float32)

    def explained(self, features: Indices) -> tuple[Indices, Floats]:
        """Those that vary mostly between levels, and their variances within, from a few rows."""
        if not len(features):
            return features, np.empty(0)
        design = self._design
        rows = design.some_rows(max(GLANCE, GLANCE_PER_LEVEL * len(self.levels)))
        known = self._is_known[rows]
        _, firsts, codes = np.unique(self._codes[rows][known], True, True)
        if (spare := len(codes) - len(firsts)) < 1:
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
        others = fit.cells[~np.isin(fit.members, np.append(features, self.levels))]
        cells = np.vstack([self._design.dense(features), others]).astype(np.float64)
        masses = self._sums(curvature)
        means = np.array([self._sums(it * curvature) for it in cells]) / (masses + 1e-300)

        def scores(centred: Floats) -> tuple[Floats, Floats]:
            own, members = centred[: len(features)], centred[len(features) :]
            gram = (members * curvature) @ members.T
            inverse = np.linalg.pinv(gram, 1e-12, hermitian=True)
            own = own - (own * curvature) @ members.T @ inverse @ members
            variances = np.maximum(own**2 @ curvature, (own * fit.residual) ** 2 @ weights)
            pulls = own @ (weights * fit.residual)
            return pulls / (variances + 1e-300), pulls**2 / (variances + 1e-300)

        steps, within = scores(cells - means[:, self._codes])
        _, alone = scores(cells - (means @ masses / masses.sum())[:, None])
        for at, feature in enumerate(features.tolist()):
            own = np.where(masses > 0, means[at], np.nan)
            yield Stratified(feature, self.levels, own, steps[at], within[at], alone[at])

    def _sums(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self._codes, values, len(self.levels) + 1), np.float64)
