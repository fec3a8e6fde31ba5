"""The design apart from its far cells, which hide how alike its columns are.

For searches and summaries only: the likelihood sees every cell as it is.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse

from core.inference.compiled.compiler import kernel
from core.inference.model.columns import NO_ROWS, Columns, compressed, dense_columns, moments
from core.inference.model.crossing import crossing
from core.inference.model.design import CHUNK_CELLS, EVERY, Design
from core.inference.model.units import FAR_VALUES, LEAST_LEAP
from core.inference.problem import Floats, Indices, Singles

ALIKE = 0.5  # a correlation; the least that the members of a credible set may have
MOST_COLUMNS = 256  # whose far cells are looked at
BLOCK = 64  # rows
NEAR, FAR = 0.1, 2.0  # half-widths of a column's bulk, from its middle
FEW_TAILS, MOST_LEFT_OUT = 0.02, 0.25  # for each row: columns with a tail, and rows


class Calm(NamedTuple):
    design: Design  # with no weight in some rows
    masked: Indices  # the features that those rows' cells mask


def clipped_likeness(design: Design, features: Indices, others: Indices) -> tuple[Floats, Floats]:
    """With all clipped to their bulk: correlations, features x others; and the standard deviations
    of the features, then of the others.
    """
    weights, count = design.weights / design.weights.sum(), len(features)
    columns = clipped(design, np.append(features, others))
    sums = moments(columns, np.arange(count + len(others)), weights, weights)
    mean, sd = sums[0], np.sqrt(sums[1] - sums[0] ** 2 + 1e-4 * sums[1] + 1e-30)
    out = crossing(columns, np.arange(count), weights)(slice(count, len(mean)))
    out -= np.outer(mean[:count], mean[count:])
    out *= 1 / sd[:count, None]
    out *= 1 / sd[count:]
    return out, sd


def unmasked_correlations(design: Design, features: Indices, others: Indices) -> Singles:
    """The plain ones; but the clipped ones where only a tail keeps two columns under ALIKE."""
    out = design.correlations(features, others)
    for at, by, values in _unmasked(design, features, others, out):
        out[at, by] = values
        if others is features:
            out[by, at] = values
    if others is not features:
        for by, at, values in _unmasked(design, others, features, out.T):
            out[at, by] = values
    return out


def _unmasked(
    design: Design, features: Indices, others: Indices, plain: Singles
) -> Iterator[tuple[Indices, Indices, Singles]]:
    """The cells of `plain` that the features' tails hold down, and their clipped values."""
    tailed = np.flatnonzero(design.has_tail[features])
    height = max(16 * CHUNK_CELLS // design.shape[0], 16)
    for top, left in product(range(0, len(tailed), height), range(0, len(others), height)):
        rows, some = tailed[top : top + height], slice(left, left + height)
        likeness = clipped_likeness(design, features[rows], others[some])[0].astype(np.float32)
        cells = np.flatnonzero((np.abs(likeness) >= ALIKE) & (np.abs(plain[rows, some]) < ALIKE))
        at, by = np.divmod(cells, likeness.shape[1])
        yield rows[at], left + by, likeness[at, by]


def without_far_rows(design: Design, strays: Indices, broken: Indices) -> Calm | None:
    """Leave out the rows of the farthest cells, and these `strays` for the sake of the `broken`.

    Where many columns have a tail, only cells that stand apart from it count.
    """
    n, features = design.shape[0], design.free[design.has_tail[design.free]]
    if len(features) > FEW_TAILS * n:
        features = np.intersect1d(design.free, np.fromiter(design.far_cells, np.int64), True)
    reach = np.zeros(n)
    reach[strays] = 2 * FAR
    for feature in features[:MOST_COLUMNS, None]:
        np.maximum(reach, _far_distances(design, feature), out=reach)
    rows = np.flatnonzero(reach)
    rows = rows[np.argsort(-reach[rows], kind="stable")][: int(MOST_LEFT_OUT * n)]
    weights = design.weights.copy()
    weights[rows] = 0.0
    if not len(rows) or not 0 < design.labels[weights > 0].mean() < 1:
        return None
    return Calm(replace(design, weights=weights), design.union(features, broken))


def _far_distances(design: Design, feature: Indices) -> Floats:
    """Of one column's farthest cells, and else 0: the rest of its tail may be what it shares."""
    low, high = design.bulk[:, feature]
    distances = np.abs(2 * design.dense(feature)[0] - (low + high)) / (high - low + 1e-30)
    top = _largest_distinct(distances, FAR_VALUES + 1, NEAR)
    beyond = top[1:][np.diff(np.log(top)) > LEAST_LEAP]
    is_far = distances >= max(beyond[0] if len(beyond) else top.max(initial=0.0) / 2, FAR)
    return np.where(is_far & (len(beyond) > 0 or is_far.sum() <= FAR_VALUES), distances, 0.0)


def _largest_distinct(values: Floats, count: int, floor: float) -> Floats:
    """Of those above the floor, rising. The blocks' peaks rule out most before any is sorted."""
    peaks = np.unique(np.maximum.reduceat(values, np.arange(0, len(values), BLOCK)))
    floor = max(floor, peaks[-count - 1]) if len(peaks) > count else floor
    return np.unique(values[values > floor])[-count:]


def sparing_even_columns(design: Design) -> Design:
    """With a bulk that holds all their cells: once clipped, no straight line would cancel them."""
    reach = (design.bulk - design.usual) * np.where(design.is_uneven, 1.0, 1e3)
    return replace(design, bulk=design.usual + reach)


@kernel
def _clip(cells: Singles, lows: Floats, highs: Floats) -> None:
    """Each row to its bounds, and less their middle. In place."""
    for j in range(len(cells)):
        low, high = np.float32(lows[j]), np.float32(highs[j])
        middle = np.float32(0.5 * (lows[j] + highs[j]))
        for i in range(cells.shape[1]):
            cells[j, i] = min(max(cells[j, i], low), high) - middle


def clipped(design: Design, features: Indices, rows: Indices | slice = EVERY) -> Columns:
    """Each less a constant, so that it is 0 in its usual rows."""
    cells, (low, high) = design.stored(features, rows), design.bulk.take(features, 1)
    if not sparse.issparse(cells):
        _clip(cells := np.ascontiguousarray(cells), low, high)
        return dense_columns(cells)
    shift = design.columns.shift[features]
    shift, low, high = np.repeat([shift, low, high], np.diff(cells.indptr), axis=1)
    cells.data = np.clip(cells.data - shift, low, high) - np.clip(-shift, low, high)
    return Columns(True, NO_ROWS, compressed(cells), np.zeros(len(features)))
