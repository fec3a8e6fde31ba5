"""Score tests of columns that are clipped to their bulk, so that no far cell hides the others."""

import numpy as np

from core.inference.compiled.compiler import kernel
from core.inference.model.columns import Columns, cells_of
from core.inference.model.design import Design, chunks_of
from core.inference.problem import Floats, Indices, Singles
from core.inference.threads import ThreadPool


@kernel
def _sums(columns: Columns, features: Indices, bounds: Floats, rows: Singles, out: Floats) -> None:
    """With x a clipped column, less a constant: x times each of the three `rows`, and x^2 times
    the last.
    """
    values, positions, starts = columns.by_column
    for s in range(len(features)):
        j, low, high = features[s], np.float32(bounds[0, s]), np.float32(bounds[1, s])
        shift = np.float32(columns.shift[j])
        level = min(max(-shift, low), high)
        a = b = c = d = np.float32(0.0)
        if columns.is_sparse:
            for q in cells_of(starts, j):
                x, at = min(max(values[q] - shift, low), high) - level, positions[q]
                a, b = a + x * rows[0, at], b + x * rows[1, at]
                c, d = c + x * rows[2, at], d + x * x * rows[2, at]
        else:
            for i in range(rows.shape[1]):
                x = min(max(columns.dense[j, i], low), high) - level
                a, b = a + x * rows[0, i], b + x * rows[1, i]
                c, d = c + x * rows[2, i], d + x * x * rows[2, i]
        out[0, s], out[1, s], out[2, s], out[3, s] = a, b, c, d


def bulk_scores(
    design: Design,
    features: Indices,
    residual: Floats,
    pool: ThreadPool,
    variances: Floats | None = None,
) -> Floats:
    """Squared. The residuals' `variances` are by default their own squares."""
    variances = residual**2 if variances is None else variances
    rows = design.weights * np.array([np.ones(len(residual)), residual, variances])
    narrow, cells = rows.astype(np.float32), design.cells * len(features) // design.shape[1]

    def sums(part: slice) -> Floats:
        some, out = features[part], np.empty((4, part.stop - part.start))
        _sums(*design.unpacked(some)[:2], design.bulk.take(some, 1), narrow, out)
        return out

    parts = pool.map(sums, chunks_of(len(features), cells, len(features), least=1), cells)
    (first, score, cross, square), totals = np.hstack(parts), rows.sum(axis=1)
    mean = first / totals[0]
    variance = np.maximum(square - mean * (2 * cross - mean * totals[2]), 1e-6 * square)
    return np.asarray((score - mean * totals[1]) ** 2 / (variance + 1e-9))
