"""The design apart from its far cells, which hide how alike its columns are.

For searches and summaries only: the likelihood sees every cell as it is.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from core.inference.model.columns import NO_ROWS, Columns, compressed, dense_columns, moments
from core.inference.model.crossing import crossing
from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.problem import Floats, Indices, Singles

ALIKE = 0.5  # a correlation
FAR = 2.0  # half-widths of a column's bulk, from its middle
FEW_TAILS, MOST_LEFT_OUT = 0.02, 0.25  # for each row: columns with a tail, and rows


def clipped_likeness(design: Design, features: Indices, others: Indices) -> tuple[Floats, Floats]:
    """Features x others, all clipped to their bulk: correlations, and slopes on the others."""
    weights, count = design.weights / design.weights.sum(), len(features)
    columns, narrow = _clipped(design, np.append(features, others)), weights.astype(np.float32)
    sums = np.zeros((3, count + len(others)))
    moments(columns, np.arange(sums.shape[1]), narrow, narrow, sums)
    mean, variance = sums[0], sums[1] - sums[0] ** 2 + 1e-4 * sums[1] + 1e-30
    shared = crossing(columns, np.arange(count), weights)(slice(count, len(mean)))
    shared -= np.outer(mean[:count], mean[count:])
    slopes = shared / variance[count:]
    return slopes * np.sqrt(variance[count:] / variance[:count, None]), slopes


def unmasked_correlations(design: Design, features: Indices, others: Indices) -> Singles:
    """The plain ones; but the clipped ones where only a tail keeps two columns under ALIKE."""
    out = design.correlations(features, others)
    for table, left, right in ((out, features, others), (out.T, others, features)):
        tailed, step = (
            np.flatnonzero(design.has_tail[left]),
            16 * CHUNK_CELLS // design.shape[0] + 1,
        )
        for rows in (tailed[low : low + step] for low in range(0, len(tailed), step)):
            for some in (slice(low, low + step) for low in range(0, len(right), step)):
                clipped = clipped_likeness(design, left[rows], right[some])[0]
                at, by = np.nonzero(np.abs(clipped) >= ALIKE)
                masked = np.abs(table[rows[at], some.start + by]) < ALIKE
                at, by = at[masked], by[masked]
                table[rows[at], some.start + by] = clipped[at, by]
                if others is features:
                    table[some.start + by, rows[at]] = clipped[at, by]
        if others is features:
            break
    return out


def without_far_rows(design: Design, strays: Indices) -> Design | None:
    """With no weight in these rows and those of the farthest cells, or None if there are none.

    Where many columns have a tail, only cells that stand apart from it count.
    """
    n, features = design.shape[0], np.flatnonzero(design.has_tail)
    if len(features) > FEW_TAILS * n:
        features = np.fromiter(design.far_cells, np.int64)
    features = features[np.isfinite(design.log_prior[features])]
    reach, step = np.zeros(n), CHUNK_CELLS // n + 1
    for some in (features[low : low + step] for low in range(0, len(features), step)):
        low, high = design.bulk[:, some, None].astype(np.float32)
        distances = np.abs(2 * design.dense(some) - (low + high)) / (high - low)
        np.maximum(reach, distances.max(axis=0), out=reach)
    reach[strays] = np.maximum(reach[strays], 2 * FAR)
    rows = np.flatnonzero(reach > FAR)
    if not len(rows):
        return None
    weights = design.weights.copy()
    weights[rows[np.argsort(-reach[rows], kind="stable")][: int(MOST_LEFT_OUT * n)]] = 0.0
    return replace(design, weights=weights)


def _clipped(design: Design, features: Indices) -> Columns:
    """Each less a constant, so that it is 0 in its usual rows."""
    cells, (low, high) = design.stored(features), design.bulk.take(features, 1)
    if not sparse.issparse(cells):
        np.clip(cells, low[:, None].astype("f4"), high[:, None].astype("f4"), out=cells)
        cells -= (0.5 * (low + high))[:, None].astype("f4")
        return dense_columns(np.ascontiguousarray(cells))
    shift = design.columns.shift[features]
    shift, low, high = np.repeat([shift, low, high], np.diff(cells.indptr), axis=1)
    cells.data = np.clip(cells.data - shift, low, high) - np.clip(-shift, low, high)
    return Columns(True, NO_ROWS, compressed(cells), np.zeros(len(features)))
