"""Faint fillings of a rare feature, which a huge effect could turn into a feature of their own.

A gap in a level that one row in 200 has is filled with about 0.005. If the level's carriers all
have one label, nothing bounds its effect, and one of -2,000 fits the rows with gaps at no cost to
any other. Yet whatever its effect, such a row would act as one without the level 199 times in 200.
So where the carriers are too few to prevent that, those gaps are given the usual value.
"""

from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design, chunks_of
from core.inference.model.filling.gaps import add_to_cells, gaps_in, most_telling, shift_cells
from core.inference.model.filling.levels import Levels, as_given, levels_among
from core.inference.model.packed.columns import PackedColumns
from core.inference.problem import Flags, Floats, Indices, Problem, Singles

FAINT = 0.1  # of the carriers' mean distance from the usual value; and their share of the cells
RESTRAINT = 4.0  # times the fillings' pull on the effect, that the carriers must be able to resist
GLANCED_ROWS, FEWEST_USUAL = 128, 3  # a column with fewer usual cells among those is continuous
MOST_CELLS = 2**28
ROUNDING = 1e-6


class _Cells(NamedTuple):
    """Those of some columns that differ from the usual value."""

    columns: Indices
    distances: Floats
    weights: Floats
    labels: Floats
    is_gap: Flags


def drop_faint(problem: Problem, rows: Indices, design: Design) -> None:
    """Changes the design's columns in place, once they are filled."""
    features = design.gappy
    if isinstance(columns := design.columns, PackedColumns):
        is_packed = columns.packed.starts[features] >= 0
        _in_tables(problem, design, columns, features[is_packed & design.lumpy[features]])
        features = features[~is_packed]
    if not len(features):
        return
    features = most_telling(design, features, MOST_CELLS // len(rows) + 1)
    categories = list(levels_among(problem, rows, design, features))
    features = features[design.lumpy[features]]
    glance = _distances(design, features, design.dense(features, design.some_rows(GLANCED_ROWS)))
    features = features[np.count_nonzero(glance == 0, axis=1) >= FEWEST_USUAL]
    for chunk in chunks_of(len(features), len(features) * len(rows), len(features) + 1, least=1):
        _in_columns(design, features[chunk], gaps_in(problem, rows, features[chunk]))
    for levels in categories:
        _keep_whole(design, levels)


def _keep_whole(design: Design, levels: Levels) -> None:
    """Else a gap's sum would fall short of 1, and all the levels together could tell it by that."""
    features, gaps, rest = levels
    if design.weights @ (rest * ~gaps) > FAINT * design.weights.sum():
        return
    rows = np.flatnonzero(np.where(gaps, rest != 0, rest > 0.5))
    cells = _Cells(0 * rows, rest[rows], design.weights[rows], design.labels[rows], gaps[rows])
    wanted = 1 - rest
    wanted[rows[_are_dropped(cells, design, 1)]] = 1.0
    fillings = as_given(design, features, design.dense(features, np.flatnonzero(gaps)))
    sums = fillings.sum(axis=0)
    growth = (wanted[gaps] - sums) / np.maximum(sums, FAINT)
    if np.abs(growth).max() > 10 * ROUNDING:
        for feature, own in zip(features, fillings * growth, strict=True):
            add_to_cells(design, feature, gaps, own / design.scale[feature])


def _in_columns(design: Design, features: Indices, gaps: Flags) -> None:
    distances = _distances(design, features, design.dense(features))
    at = columns, rows = distances.nonzero()
    cells = _Cells(columns, distances[at], design.weights[rows], design.labels[rows], gaps[at])
    is_dropped = np.zeros(gaps.shape, bool)
    is_dropped[at] = _are_dropped(cells, design, len(features))
    for place in np.flatnonzero(is_dropped.any(axis=1)):
        own = is_dropped[place]
        shift_cells(design, features[place], own, -distances[place, own])


def _in_tables(problem: Problem, design: Design, columns: PackedColumns, features: Indices) -> None:
    """A packed column counts as eight cells: each of its codes, with each label."""
    tables = columns.packed.tables
    by_label = [design.weights * (design.labels == label) for label in (0, 1)]
    weights = np.array([columns.tallies(features, it) for it in by_label])
    distances = _distances(design, features, tables[features])
    labels, places, codes = (weights * distances).nonzero()
    is_gap = np.isnan(problem.matrix.values[features[places], codes])
    cells = _Cells(
        places,
        distances[places, codes],
        weights[labels, places, codes],
        labels.astype(float),
        is_gap,
    )
    chosen = _are_dropped(cells, design, len(features))
    dropped = features[places[chosen]]
    tables[dropped, codes[chosen]] = design.bulk[:, dropped].mean(axis=0)


def _distances(design: Design, features: Indices, cells: Singles) -> Floats:
    usual = design.bulk[:, features, None].mean(axis=0).astype(np.float32)
    distances = cells - usual
    distances[np.abs(distances) <= ROUNDING * (1 + np.abs(usual))] = 0.0
    return np.asarray(distances)


def _are_dropped(cells: _Cells, design: Design, count: int) -> Flags:
    """An effect can grow for ever in one direction, but for the carriers that speak against it."""
    columns, distances, weights, labels, is_gap = cells

    def totals(values: Floats | Flags) -> Floats:
        return np.bincount(columns, weights * values, count).astype(np.float64)

    carriers, carried = totals(~is_gap), distances * ~is_gap
    reach = totals(carried) / (carriers + 1e-300)
    is_faint = is_gap & (distances * reach[columns] < FAINT * reach[columns] ** 2)
    pulls = is_faint * distances * (labels - np.average(design.labels, weights=design.weights))
    pull = np.abs(totals(pulls)) + np.sqrt(totals(pulls**2))
    signed = carried * (2 * labels - 1)
    against = np.minimum(totals(np.maximum(signed, 0)), totals(np.maximum(-signed, 0)))
    is_loose = (against < RESTRAINT * pull) & (carriers < FAINT * design.weights.sum())
    return np.asarray(is_faint & is_loose[columns])
