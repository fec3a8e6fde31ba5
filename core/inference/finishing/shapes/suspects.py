"""The columns whose effects may be no straight lines, and the shapes that each can offer."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.inference.finishing.shapes import families
from core.inference.finishing.shapes.bins import BINS, Codes, binned, sums_in
from core.inference.model.design import Design
from core.inference.model.packed.columns import PackedColumns
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

FEW = 128  # columns, which are all looked at
BOWED, ALIGNED = 24, 16  # of more: those whose squares score best, and those most like the fit
SWITCHED, NOTABLE, MOST_CELLS = 8, 9.0, 2**23  # and so many such columns, past a squared score
MOST_CATEGORIES, MOST_LEVELS = 32, 255
LEAST_SD = 0.25  # of a shape whose heights span 1: a rare bin must not seem a huge effect


class Shape(NamedTuple):
    """Straight between its knots, and level beyond them. All is in the design's units."""

    feature: int
    knots: Floats
    heights: Floats

    def of(self, cells: Singles) -> Floats:
        return np.interp(cells, self.knots, self.heights)

    def ramps(self) -> Floats:
        """Three columns: the start, end and slope of each straight stretch that is not level."""
        slopes = np.diff(self.heights) / (np.diff(self.knots) + 1e-300)
        is_turn = ~np.isclose(slopes[1:], slopes[:-1], rtol=1e-6, atol=0)
        starts = np.flatnonzero(np.append(True, is_turn)[: len(slopes)])
        ends = np.append(starts[1:], len(slopes))[: len(starts)]
        ramps = np.column_stack([self.knots[starts], self.knots[ends], slopes[starts]])
        return np.asarray(ramps[(ramps[:, 2] != 0) & (ramps[:, 0] < ramps[:, 1])])


class Offers(NamedTuple):
    heights: Floats  # columns x shapes x bins, standardised
    log_prior: Floats  # columns x shapes


def worth_a_look(
    design: Design, findings: Indices, log_odds: Floats, residual: Floats, pool: ThreadPool
) -> Indices:
    candidates = np.flatnonzero(design.log_prior > -np.inf)
    if len(candidates) <= FEW:
        return candidates
    if isinstance(design.columns, PackedColumns) or design.columns.is_sparse:
        return design.union(findings, design.always[:FEW])
    weights, fitted = design.weights, log_odds - design.offset
    fitted, residual = (weights * (it - weights @ it / weights.sum()) for it in (fitted, residual))
    slopes, bows, likeness = design.moments(residual, fitted, pool)
    sds = design.spread / design.scale + 1e-30
    bows = np.abs(bows - 2 * slopes * (design.middle - design.centre) / design.scale) / sds**2
    bowed = strongest(bows, candidates[~design.is_uneven[candidates]], BOWED)
    aligned = strongest(np.abs(likeness) / sds, candidates, ALIGNED + len(findings))
    switched = _switched(design, candidates[design.is_switched[candidates]], residual)
    return design.union(findings, design.always[:FEW], bowed, aligned, switched)


def _switched(design: Design, features: Indices, pulls: Floats) -> Indices:
    """Of columns such as 0 or about 37: those that score best in the rows where they are on."""
    if not len(features := features[: MOST_CELLS // len(pulls)]):
        return features
    cells = design.dense(features) - design.usual[features, None].astype(np.float32)
    is_on = np.abs(cells) > 0.25 * np.abs(cells).max(axis=1, keepdims=True)
    means = cells.sum(axis=1, where=is_on) / np.maximum(is_on.sum(axis=1), 1)
    terms = (cells - means[:, None].astype(np.float32)) * is_on * pulls.astype(np.float32)
    squares = terms.sum(axis=1) ** 2 / (np.vecdot(terms, terms) + 1e-30)
    return features[strongest(squares, np.flatnonzero(squares > NOTABLE), SWITCHED)]


class Numbers:
    """Features that hold three values or more."""

    def __init__(self, design: Design, features: Indices, rows: Indices) -> None:
        cells = design.dense(features, design.selector(rows))
        for at, feature in enumerate(features.tolist()):
            if feature in design.filled:  # a guess near the middle is not at a bowl's bottom
                cells[at, design.filled[feature][rows]] = design.resting(features[at])
        is_seen = design.are_seen(features, cells)
        self._weights = design.weights[rows]
        bins = binned(cells, is_seen, self._weights)
        kept = np.flatnonzero((bins.counts == 0) | (bins.counts > 2 + ~is_seen.all(axis=1)))
        self.features, self._cells = features[kept], cells[kept]
        (self.codes, self._counts), self.bins = bins.take(kept), BINS + 1

    def keep(self, places: Indices) -> None:
        self.features, self._cells = self.features[places], self._cells[places]
        self.codes, self._counts = self.codes[places], self._counts[places]

    @property
    def owned(self) -> list[Indices]:
        return list(self.features[:, None])

    def offers(self, sums: Floats) -> Offers:
        """See `_level_offers`."""
        masses, _, curves = self._described
        own = _level_offers(sums[..., :BINS], masses)
        log_prior = np.where(self._counts[:, None] > 0, own.log_prior + families.FAMILY, -np.inf)
        heights = np.hstack([curves.heights, own.heights])
        heights = np.concatenate([heights, np.zeros((*heights.shape[:2], 1))], axis=2)
        return Offers(heights, np.hstack([curves.log_prior, log_prior]))

    def shape(self, place: int, heights: Floats) -> Shape:
        masses, values, _ = self._described
        held = masses[place].nonzero()[0]
        return Shape(int(self.features[place]), values[place, held], heights[held])

    def column(self, place: int, heights: Floats) -> Floats:
        values = self.shape(place, heights).of(self._cells[place])
        return np.where(self.codes[place] < BINS, values, 0.0)

    @cached_property
    def _described(self) -> tuple[Floats, Floats, Offers]:
        """The bins' shares of the rows, their means, and the curves over them."""
        count = len(self.codes)
        places = (self.codes + self.bins * np.arange(count)[:, None]).ravel()
        terms = np.tile(self._weights, count), (self._weights * self._cells).ravel()
        sums = np.array([np.bincount(places, it, count * self.bins) for it in terms], np.float64)
        masses, totals = sums.reshape(2, count, -1)[..., :BINS]
        values = np.divide(totals, masses, np.full(masses.shape, np.nan), where=masses > 0)
        values[:, 0] = np.fmin.reduce(values, axis=1)
        values = np.nan_to_num(np.fmax.accumulate(values, axis=1))
        masses /= masses.sum(axis=1, keepdims=True) + 1e-300
        heights, log_prior = families.curves(values, masses)
        log_prior = np.tile(log_prior, (len(masses), 1))
        return masses, values, Offers(_standardised(heights, masses), log_prior)


class Categories:
    """Columns that became one indicator for each of their levels."""

    def __init__(
        self, design: Design, categories: Sequence[tuple[str, Indices]], rows: Indices
    ) -> None:
        usable = [
            (name, features)
            for name, features in categories
            if 2 < len(features) <= MOST_LEVELS and np.isfinite(design.log_prior[features]).any()
        ][:MOST_CATEGORIES]
        self.names, self.owned = [it[0] for it in usable], [it[1] for it in usable]
        self.bins = 1 + max(map(len, self.owned), default=0)  # the last is for gaps
        self.codes: Codes = np.full((len(usable), len(rows)), self.bins - 1, np.uint8)
        for codes, features in zip(self.codes, self.owned, strict=True):
            for level, feature in enumerate(features[:, None]):
                cells = design.dense(feature)[0, rows] * design.scale[feature]
                codes[np.abs(cells + design.centre[feature] - 1) < 1e-3] = level
        self._masses = sums_in(self.codes, design.weights[None, rows], self.bins)[..., 0]
        self._masses /= design.weights[rows].sum()

    def keep(self, places: Indices) -> None:
        self.names, self.owned = ([it[at] for at in places] for it in (self.names, self.owned))
        self.codes, self._masses = self.codes[places], self._masses[places]

    def offers(self, sums: Floats) -> Offers:
        return _level_offers(sums * (np.arange(self.bins) < self.bins - 1), self._masses)

    def column(self, place: int, heights: Floats) -> Floats:
        return np.asarray(heights[self.codes[place]])


def _level_offers(sums: Floats, masses: Floats) -> Offers:
    """From four times columns x bins: the log likelihood's curvature; its slope; and what that
    would gain without the members that the bins could pass for, and without just the lines among
    them. Members may keep their effects or give them up; lines may hand over what the bins hold.
    """
    curvatures, pulls, freed, of_lines = sums
    handed = of_lines / (curvatures + 1e-9), np.full(len(freed), families.HANDED)
    own = (families.levels(it, curvatures) for it in (pulls, pulls + freed))
    heights, log_prior = zip(*own, handed, strict=True)
    return Offers(_standardised(np.stack(heights, 1), masses), np.stack(log_prior, 1))


def _standardised(heights: Floats, masses: Floats) -> Floats:
    heights = heights - heights @ masses[..., None]
    sds = np.sqrt(heights**2 @ masses[..., None])
    held = heights * (masses > 0)[:, None]
    span = np.minimum(np.abs(held).max(axis=2, keepdims=True), 20 * sds)
    return np.asarray(heights / (np.maximum(sds, LEAST_SD * span) + 1e-9))
