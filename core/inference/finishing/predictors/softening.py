"""The ridge's columns: asinh(steepness z) of the design's."""

import numpy as np

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import LOG_2
from core.inference.compiled.lanes import WIDTH, Lanes, load, store
from core.inference.finishing.predictors.ridge_equations import Parts
from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.problem import Indices, Singles

STEEPNESS = 2.0  # linear for ordinary values, and the log of far ones
STRAIGHT = 1e-3  # linear throughout, for columns that must cancel each other to many digits


@inline
def _asinh(x: Lanes) -> Lanes:
    """As log(1 + t), with t in a form that keeps a small x's digits."""
    size = lanes.maximum(x, 0.0 - x)
    t = size + size * size / (1.0 + lanes.sqrt(1.0 + size * size))
    part = lanes.if_positive(t - 1.0, lanes.mantissa(1.0 + t) - 1.0, t)
    whole = lanes.if_positive(t - 1.0, lanes.exponent(1.0 + t), 0.0)
    value = LOG_2 * whole + lanes.log1p(part)
    return lanes.if_positive(x, value, 0.0 - value)


@kernel
def soften(cells: Singles, steepness: float) -> None:
    """In place."""
    flat, last = cells.reshape(-1), np.zeros(WIDTH, np.float32)
    whole = len(flat) - len(flat) % WIDTH
    for at in range(0, whole, WIDTH):
        store(flat, at, _asinh(steepness * load(flat, at)))
    for at in range(whole, len(flat)):
        last[at - whole] = flat[at]
    store(last, 0, _asinh(steepness * load(last, 0)))
    for at in range(whole, len(flat)):
        flat[at] = last[at - whole]


def softened(design: Design, rows: Indices, steepness: float) -> Parts:
    if design.columns.is_sparse:
        cells = design.stored(slice(None))[:, rows].astype(np.float64)
        shift = np.repeat(design.columns.shift, np.diff(cells.indptr))
        cells.data = np.arcsinh(steepness * (cells.data - shift)) + np.arcsinh(steepness * shift)
        cells.data[:] = cells.data.astype(np.float32)  # as the kernels read them
        return Parts([slice(0, design.shape[1])], lambda _: cells)
    some = design.selector(rows)

    def dense(chunk: slice) -> Singles:
        soften(own := np.array(design.stored(chunk, some), order="C"), steepness)
        return own

    return Parts(design.chunks(most=max(CHUNK_CELLS // len(rows), 64)), dense)
