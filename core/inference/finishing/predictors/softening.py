"""The ridge's columns: asinh(steepness z) of the design's, some of them magnified."""

from typing import NamedTuple

import numpy as np

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import LOG_2
from core.inference.compiled.lanes import WIDTH, Lanes, load, store
from core.inference.finishing.predictors.ridge_equations import Parts
from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.problem import Floats, Indices, Singles

STEEPNESS = 2.0  # linear for ordinary values, and the log of far ones
STRAIGHT = 1e-3  # linear throughout, for columns that must cancel each other to many digits
# A strong effect's prior deviation over itself, where the others' variance totals about 1.
ROOM = 2.0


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


class Softening(NamedTuple):
    steepness: float = STEEPNESS
    strong: Indices = np.empty(0, np.int64)
    own_gains: Floats = np.empty(0)  # by which their columns are multiplied, to escape the penalty

    @classmethod
    def sparing(cls, design: Design, strong: Indices, effects: Floats) -> "Softening":
        """With room for these effects, under a penalty that suits all the others as faint ones."""
        spreads = design.spread[strong] / design.scale[strong]
        room = ROOM * np.sqrt(design.shape[1]) * np.abs(effects) * spreads
        return cls(STEEPNESS, strong, np.maximum(room / np.arcsinh(STEEPNESS * spreads), 1.0))

    def gains(self, design: Design) -> Floats:
        gains = np.ones(design.shape[1])
        gains[self.strong] = self.own_gains
        return gains

    def resting(self, design: Design) -> Floats:
        """What a sparse design's columns have been raised by."""
        return np.asarray(self.gains(design) * np.arcsinh(self.steepness * design.columns.shift))

    def added_variance(self, design: Design, rows: Indices) -> float:
        """To the columns' total, by the gains."""
        cells = np.arcsinh(self.steepness * design.dense(self.strong, design.selector(rows)))
        return float((self.own_gains**2 - 1) @ cells.var(axis=1))

    def parts(self, design: Design, rows: Indices) -> Parts:
        steepness, gains = self.steepness, self.gains(design)
        if design.columns.is_sparse:
            cells = design.stored(slice(None))[:, rows].astype(np.float64)
            shift = np.repeat(design.columns.shift, counts := np.diff(cells.indptr))
            cells.data = np.arcsinh(steepness * (cells.data - shift))
            cells.data += np.arcsinh(steepness * shift)
            cells.data *= np.repeat(gains, counts)
            cells.data[:] = cells.data.astype(np.float32)  # as the kernels read them
            return Parts([slice(0, design.shape[1])], lambda _: cells)
        some = design.selector(rows)

        def dense(chunk: slice) -> Singles:
            soften(own := np.array(design.stored(chunk, some), order="C"), steepness)
            own[gains[chunk] > 1] *= gains[chunk][gains[chunk] > 1, None]
            return own

        return Parts(design.chunks(most=max(CHUNK_CELLS // len(rows), 64)), dense)


PLAIN = Softening()
