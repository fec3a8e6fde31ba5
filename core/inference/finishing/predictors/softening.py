"""The ridge's columns: asinh(steepness z) of the design's."""

from functools import partial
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
GENTLE = 0.1  # linear but for a wrong cell
ROOM = (
    2.0  # a strong effect's prior deviation over itself, where the others' variance totals about 1
)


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
    """Column j is gains[j] asinh(steepness[j] z). Only the `strong` differ from the others."""

    usual: float = STEEPNESS
    strong: Indices = np.empty(0, np.int64)
    own: Floats = np.empty((2, 0))  # their steepness and gains

    @classmethod
    def beside(cls, design: Design, strong: Indices, effects: Floats) -> "Softening":
        """With room for these effects, under a penalty that suits all the others as faint ones."""
        steepness = np.where(design.is_uneven[strong], STEEPNESS, GENTLE)
        spreads = design.spread[strong] / design.scale[strong]
        room = np.maximum(ROOM * np.sqrt(design.shape[1]) * np.abs(effects) * spreads, 1.0)
        return cls(STEEPNESS, strong, np.array([steepness, room / np.arcsinh(steepness * spreads)]))

    def by_feature(self, count: int) -> Floats:
        """Two rows: the steepness, and the gains."""
        both = np.outer([self.usual, 1.0], np.ones(count))
        both[:, self.strong] = self.own
        return both

    def resting(self, design: Design) -> Floats:
        """What a sparse design's columns have been raised by."""
        steepness, gains = self.by_feature(design.shape[1])
        return np.asarray(gains * np.arcsinh(steepness * design.columns.shift))

    def of_strong(self, design: Design, rows: Indices) -> Floats:
        (steepness, gains), some = self.own[:, :, None], design.selector(rows)
        return np.asarray(gains * np.arcsinh(steepness * design.dense(self.strong, some)))

    def parts(self, design: Design, rows: Indices) -> Parts:
        if design.columns.is_sparse:
            cells = design.stored(slice(None))[:, rows].astype(np.float64)
            each = partial(np.repeat, repeats=np.diff(cells.indptr))
            steepness, gains = self.by_feature(design.shape[1])
            cells.data = np.arcsinh(each(steepness) * (cells.data - each(design.columns.shift)))
            cells.data = each(gains) * cells.data + each(self.resting(design))
            cells.data[:] = cells.data.astype(np.float32)  # as the kernels read them
            return Parts([slice(0, design.shape[1])], lambda _: cells)
        some, strong = design.selector(rows), self.of_strong(design, rows)

        def dense(chunk: slice) -> Singles:
            soften(own := np.array(design.stored(chunk, some), order="C"), self.usual)
            is_within = (chunk.start <= self.strong) & (self.strong < chunk.stop)
            own[self.strong[is_within] - chunk.start] = strong[is_within]
            return own

        return Parts(design.chunks(most=max(CHUNK_CELLS // len(rows), 64)), dense)


PLAIN = Softening()
