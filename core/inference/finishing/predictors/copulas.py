"""Fitting the `Copula` from which a new row's gaps are drawn."""

import numpy as np
from scipy.special import ndtr, ndtri

from core.inference.model.design import GOLDEN, Design
from core.inference.model.filling.gaps import gaps_in, likeness_by_chance
from core.inference.model.filling.joint import (
    LEADING,
    ROWS_PER_COLUMN,
    first_distinct,
    tempered_precision,
)
from core.inference.posterior.checks import MOST_JOINT
from core.inference.posterior.copula import COMPLETIONS, KNOT_SCORES, Copula, scores_of
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Indices, Problem

ROWS = (512, 2048)  # that it is fitted to, if they are weighted; the second holds in any case
# Where not all have room: so many features with more than a faint effect, in log odds for a unit;
# and for each strong one, so many that are like it.
MOST_PICKED, FAINT, STRONG, LIKES = 32, 0.03, 0.3, 6
# A column's gaps in training, as a count and as a share. With more, see `gap_trial`.
FEW_GAPS = (4, 0.002)
_DENSITIES = np.exp(-0.5 * KNOT_SCORES**2)
_NORMALS = ndtri((np.arange(COMPLETIONS) + 0.5) / COMPLETIONS)


def fit_copula(problem: Problem, rows: Indices, design: Design, posterior: Posterior) -> Copula:
    """`rows` are the problem's that the design holds. The posterior is on the user's scale."""
    features = _block(problem, design, posterior)
    if not len(features):
        return Copula.none()
    some = _sample(design.weights)
    cells = design.dense(features, some) * design.scale[features, None]
    cells += design.centre[features, None]
    gaps, is_gappy = np.zeros(cells.shape, bool), np.isin(features, design.gappy)
    every, is_drawn = gaps_in(problem, rows, features[is_gappy]), ~is_gappy
    gaps[is_gappy] = every[:, some]
    is_drawn[is_gappy] = every.sum(axis=1) <= max(FEW_GAPS[0], FEW_GAPS[1] * len(rows))
    knots, categories = _quantiles(cells, gaps), np.full(len(features), -1)
    for number, (_, indicators) in enumerate(problem.categories):
        categories[np.isin(features, indicators)] = number
    is_level = categories >= 0  # however rare, it has both of its values
    knots[is_level, 0], knots[is_level, -1] = (it(cells[is_level], 1) for it in (np.min, np.max))
    scores = _shared_among_ties(knots)
    table = scores_of(cells.T, knots, scores)
    mean, spread = table.mean(axis=0), np.maximum(table.std(axis=0), 1e-6)
    table = (table - mean) / spread
    crowding = min(len(features) / min(len(some), design.weights.sum()), 1.0)
    return Copula(
        features,
        is_drawn,
        categories,
        knots,
        (scores - mean[:, None]) / spread[:, None],
        _noise(len(features)),
        tempered_precision(table.T @ table / len(table), crowding),
    )


def _block(problem: Problem, design: Design, posterior: Posterior) -> Indices:
    """All columns; or those that move a prediction most, with their likes and fellow levels."""
    varying = np.flatnonzero(~design.constant)
    varying = varying if problem.markers is None else np.setdiff1d(varying, problem.markers, True)
    most = min(MOST_JOINT, max(design.shape[0] // ROWS_PER_COLUMN, MOST_PICKED // 4))
    if len(varying) <= most:
        return varying
    effects = np.abs(posterior.mean) * design.scale
    effects[posterior.curves.features] += 1.0
    picked = varying[effects[varying] > FAINT]
    picked = picked[np.argsort(-effects[picked], kind="stable")[:MOST_PICKED]]
    leaders = picked[effects[picked] > STRONG][: most // LEADING + 1]
    likes = _likes(design, posterior, leaders)
    picked = first_distinct(most, leaders, likes[np.isin(likes, varying)], picked)
    for _, indicators in problem.categories:
        wider = np.union1d(picked, indicators[~design.constant[indicators]])
        if np.isin(indicators, picked).any() and len(wider) <= MOST_JOINT:
            picked = wider
    return np.sort(picked)


def _likes(design: Design, posterior: Posterior, leaders: Indices) -> Indices:
    """The columns that fill their gaps, and those most like them that could take their places."""
    filling = posterior.filling
    is_own = np.isin(filling.features, leaders)
    neighbours = filling.neighbours[is_own][filling.slopes[is_own] != 0]
    (n, p), linked = design.shape, posterior.linked
    likeness = np.abs(posterior.correlations[np.isin(linked, leaders)])
    best = np.argsort(-likeness, axis=1, kind="stable")[:, :LIKES]
    is_plain = np.take_along_axis(likeness, best, 1) ** 2 > likeness_by_chance(n, p)
    return np.append(neighbours, linked[best.T[is_plain.T]])


def _sample(weights: Floats) -> Indices:
    """Rows in proportion to their weights, evenly, and in step with no period."""
    count = min(len(weights) if np.ptp(weights) == 0 else max(len(weights), ROWS[0]), ROWS[1])
    steps, ends = np.arange(count), weights.cumsum()
    return np.asarray(ends.searchsorted((steps + (steps + 1) * GOLDEN % 1) / count * ends[-1]))


def _quantiles(cells: Floats, gaps: Flags) -> Floats:
    """Of the cells that were given: one that fills a flag's gap is no value that it could have."""
    counts, order = (~gaps).sum(axis=1, keepdims=True), np.sort(cells + np.where(gaps, np.inf, 0))
    found = np.take_along_axis(order, (ndtr(KNOT_SCORES) * counts).astype(np.int64), 1)
    return np.where(counts > 0, found, cells[:, :1])


def _shared_among_ties(knots: Floats) -> Floats:
    """Each knot's score: the normal's mean over those that equal it."""
    runs = np.cumsum(np.diff(knots, prepend=np.nan) != 0) - 1
    densities, scores = (np.resize(it, knots.size) for it in (_DENSITIES, KNOT_SCORES))
    means = np.bincount(runs, densities * scores) / np.bincount(runs, densities)
    return np.asarray(means[runs].reshape(knots.shape))


def _noise(count: int) -> Floats:
    """Each feature has the same quantiles in an order of its own, in pairs of opposite sign."""
    random, half = np.random.default_rng(0), COMPLETIONS // 2
    sizes = random.permuted(np.tile(_NORMALS[half:], (count, 1)), axis=1)
    sizes *= random.choice([-1, 1], sizes.shape)
    return np.hstack([sizes, -sizes])
