"""Filling gaps under one normal distribution of many columns, which is fitted by EM.

A regression on a few neighbours leaves out the others, and fails in a row that lacks a neighbour
too. Whatever it leaves out then explains the labels in those rows, and can seem a sure finding.
"""

import numpy as np

from core.inference.model.design import Design, chunks_of
from core.inference.model.filling.gaps import (
    add_to_cells,
    gaps_in,
    label_scores,
    likeness_by_chance,
)
from core.inference.model.filling.neighbours import impute
from core.inference.options import FillingKind
from core.inference.posterior.checks import MOST_JOINT
from core.inference.posterior.conditioning import Patterns
from core.inference.posterior.parts import Filling, Joint
from core.inference.problem import Flags, Floats, Indices, Problem
from core.inference.threads import ThreadPool

ROWS_PER_COLUMN = 4
LEADING = 8  # where not all have room, one column in so many brings in all that are like it
FITTED_CELLS, FITTED_SHARE = 2**20, 1 / 8  # EM sees so many cells, or this share of the rows
FAR = 5.0  # reaches of a column's bulk from its middle
FLOOR = 1e-4  # of a column's variance: what the others are taken to leave unexplained, at least
FIRST_DOUBT = 0.3  # likewise, before the first step
STEPS = (4, 25)  # with gaps scattered over all rows, which are dear but settle soon; and with few
SETTLED = 0.02  # a step's move, in standard deviations of a cell given its row


def fill_gaps(
    problem: Problem, rows: Indices, design: Design, kind: FillingKind, pool: ThreadPool
) -> tuple[Filling, Joint]:
    """In the design, from neighbours and then, unless that is the `kind`, jointly."""
    filling = impute(problem, rows, design, pool)
    if kind != "neighbours":
        return filling, fill_jointly(problem, rows, design, filling, pool)
    return filling, Joint.none()


def fill_jointly(
    problem: Problem, rows: Indices, design: Design, filling: Filling, pool: ThreadPool
) -> Joint:
    """Improves on `filling` in the design, for the columns whose neighbours all have room."""
    if not len(filling.features):
        return Joint.none()
    features = _block(design, filling)
    has_room = (np.isin(filling.neighbours, features) | (filling.slopes == 0)).all(axis=1)
    if not (is_filled := np.isin(features, filling.features[has_room])).any():
        return Joint.none()
    gaps = gaps_in(problem, rows, features)
    table, unknown, weights, units = _sample(design, features, gaps)
    means, precision = _fitted(table, unknown, weights, pool)
    bounds = _bounds(design, features, gaps, 1 - 1 / precision.diagonal())
    units *= design.scale[features]
    means = design.centre[features] + means * units
    joint = Joint(features, is_filled, means, units, precision, bounds)
    _write(design, joint, gaps, pool)
    return joint


def _block(design: Design, filling: Filling) -> Indices:
    """All columns; or those with gaps that go most with the label, and what tells of them."""
    n, p = design.shape
    varying, most = np.flatnonzero(~design.constant), min(MOST_JOINT, n // ROWS_PER_COLUMN)
    if len(varying) <= most:
        return varying
    order = np.argsort(-label_scores(design, filling.features), kind="stable")
    own, count = filling.features[order, None], most // LEADING + 1
    teams = np.hstack([own, np.where(filling.slopes[order] != 0, filling.neighbours[order], own)])
    likeness = np.abs(design.correlations(own[:count, 0], varying)).max(axis=0)
    alike = np.argsort(-likeness, kind="stable")[:most]
    alike = varying[alike[likeness[alike] ** 2 > likeness_by_chance(n, p)]]
    return first_distinct(most, teams[:count].ravel(), alike, teams[count:].ravel())


def first_distinct(most: int, *parts: Indices) -> Indices:
    """Up to so many of these features, in rising order."""
    wanted = np.concatenate(parts)
    return np.sort(wanted[np.sort(np.unique(wanted, return_index=True)[1])[:most]])


def _sample(design: Design, features: Indices, gaps: Flags) -> tuple[Floats, Flags, Floats, Floats]:
    """Rows x features, each over its unit; their gaps; the rows' shares; and those units.

    A row with a far cell is discounted, since it alone would decide that column's slopes.
    """
    rows = design.some_rows(int(max(FITTED_CELLS / len(features), FITTED_SHARE * gaps.shape[1])))
    table = np.array(design.dense(features, rows).T, np.float64, order="C")
    (low, high), weights = design.bulk[:, features], design.weights[rows]
    middle, reach, tailed = (low + high) / 2, (high - low) / 2, design.has_tail[features]
    distances = np.abs(table[:, tailed] - middle[tailed]) / (FAR * reach[tailed] + 1e-30)
    weights = weights / distances.max(axis=1, initial=1.0) ** 2
    weights /= weights.sum()
    least = 0.1 * np.minimum(design.spread[features] / design.scale[features], reach)
    units = np.maximum(np.sqrt(weights @ (table - weights @ table) ** 2), least)
    return table / units, gaps[:, rows].T, weights, units


def _fitted(table: Floats, gaps: Flags, weights: Floats, pool: ThreadPool) -> tuple[Floats, Floats]:
    """The means and precision of columns with variances of about 1, and a guess in their gaps."""
    patterns, width = Patterns(gaps), table.shape[1]
    roots, crowding = np.sqrt(weights)[:, None], width * min(weights @ weights, 1 / width)
    places, counts = np.flatnonzero(gaps), gaps.sum(axis=0)
    columns, means = places % width, np.zeros(width)
    doubt = np.diag(FIRST_DOUBT * (weights @ gaps))
    for _ in range(max(round(STEPS[1] / (1 + 8 * patterns.pairs / table.size)), STEPS[0])):
        table -= (shift := weights @ table)
        means += shift
        rooted, before = table * roots, table.take(places)
        precision = tempered_precision(rooted.T @ rooted + doubt, crowding)
        table.put(places, 0.0)
        doubt = patterns.fill(table, precision, weights)
        moves = np.bincount(columns, (table.take(places) - before) ** 2, width)
        pool.report(0.0)
        if (moves * precision.diagonal() <= SETTLED**2 * counts).all():
            break
    return means, precision


def tempered_precision(covariance: Floats, crowding: float) -> Floats:
    """Each column is blurred by a share of what the others leave of it. That tempers the slopes of
    many columns on few rows, and spares those of a tight dependence.
    """
    left = 1 / np.linalg.inv(covariance + FLOOR * np.eye(len(covariance))).diagonal()
    precision = np.linalg.inv(covariance + np.diag(FLOOR + crowding * left))
    return np.asarray((precision + precision.T) / 2)


def _bounds(design: Design, features: Indices, gaps: Flags, explained: Floats) -> Floats:
    """A column may lack just its highest cells, so it gets up to its range again on each side."""
    ends = np.empty((2, len(features)))
    for at, own in enumerate(gaps):
        seen = design.dense(features[at : at + 1])[0, ~own]
        ends[:, at] = seen.min(), seen.max()
    ends += np.outer([-1, 1], np.maximum(explained, 0.0) * (ends[1] - ends[0]))
    return np.asarray(design.centre[features] + ends * design.scale[features])


def _write(design: Design, joint: Joint, gaps: Flags, pool: ThreadPool) -> None:
    features, places = joint.features, np.flatnonzero(joint.is_filled)
    rows = np.flatnonzero(gaps[places].any(axis=0))

    def moves(part: slice) -> list[Floats]:
        own = gaps[:, rows[part]]
        cells = design.dense(features, rows[part]).T * design.scale[features]
        cells += design.centre[features]
        out = (joint.filled(np.where(own.T, np.nan, cells)) - cells) / design.scale[features]
        return [out[own[at], at] for at in places]

    size = len(rows) * len(features)
    parts = pool.map(moves, chunks_of(len(rows), 4 * size, len(rows)), 100 * size)
    for at, *values in zip(places, *parts, strict=True):
        add_to_cells(design, features[at], gaps[at], np.concatenate(values))
