"""The cells of new rows as a model reads them, with their gaps filled in as in its fit."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.inference.posterior.parts import FILLED, GIVEN
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Indices, Matrix

LARGEST_INPUT = 1e50  # which keeps sums finite


class Inputs(NamedTuple):
    cells: Floats  # features x rows, measured from the model's zero
    sources: Indices | None  # rows x features, as for `Curves`; None if all are given
    joint: Floats | None  # rows x those that the `Joint` fills: NaN but for gaps, if there are any


class Reader:
    """Of some features of a model."""

    def __init__(self, posterior: Posterior, features: Indices) -> None:
        self._posterior, self._features = posterior, features
        filling, joint = posterior.filling, posterior.joint
        self.fill = filling.constants if len(filling.constants) else posterior.centre
        self.zero = posterior.centre * bool(posterior.summary["options"]["intercept"])
        self.jointly_filled = joint.features[joint.is_filled]
        self._own_zero = self.zero[features]
        self.transformed = self._to_transform()

    def read(self, block: Matrix, origin: Floats | None) -> Inputs:
        """From rows that are `transformed` already."""
        cells, sources = cells_of(block, origin, self._features), None
        joint = self._by_joint(block, origin) if len(self.jointly_filled) else None
        if not are_ordinary(cells):
            cells = np.where(gaps := np.isnan(cells), self._stand_ins(block, origin, joint), cells)
            sources = np.where(gaps, FILLED * (cells != self.fill[self._features]), GIVEN)
            cells = np.clip(cells, -LARGEST_INPUT, LARGEST_INPUT)
        return Inputs(np.asarray(cells - self._own_zero).T, sources, joint)

    def _by_joint(self, block: Matrix, origin: Floats | None) -> Floats | None:
        joint = self._posterior.joint
        cells = cells_of(block, origin, joint.features)
        if are_ordinary(cells) or not (gaps := np.isnan(cells[:, joint.is_filled])).any():
            return None
        return np.where(gaps, joint.filled(cells)[:, joint.is_filled], np.nan)

    def _stand_ins(self, block: Matrix, origin: Floats | None, joint: Floats | None) -> Floats:
        out = np.tile(self.fill[self._features], (block.shape[0], 1))
        filling = self._posterior.filling
        places, own = self._with_neighbours
        if len(own):
            neighbours = filling.neighbours[own]
            gaps = cells_of(block, origin, neighbours.ravel()) - self.fill[neighbours.ravel()]
            gaps = np.clip(np.nan_to_num(gaps), -LARGEST_INPUT, LARGEST_INPUT)
            moves = (gaps.reshape(len(out), *neighbours.shape) * filling.slopes[own]).sum(axis=2)
            out[:, places] = np.clip(out[:, places] + moves, *filling.bounds[own].T)
        if joint is not None:
            places, own = self._in_joint
            out[:, places] = joint[:, own]
        return out

    @cached_property
    def _with_neighbours(self) -> tuple[Indices, Indices]:
        """The places of those that `Filling` fills: among these features, and among its own."""
        filled = self._posterior.filling.features
        return np.intersect1d(self._features, filled, return_indices=True)[1:]

    @cached_property
    def _in_joint(self) -> tuple[Indices, Indices]:
        """Likewise for `Joint`."""
        return np.intersect1d(self._features, self.jointly_filled, return_indices=True)[1:]

    def _to_transform(self) -> Flags:
        """Without a ridge, only these features are read, and those that fill their gaps."""
        posterior = self._posterior
        changed, filling = posterior.transform.changed, posterior.filling
        if posterior.ridge.share or not len(changed):
            return changed
        is_read = np.zeros(len(changed), bool)
        is_read[self._features] = is_read[posterior.joint.features] = True
        is_read[filling.neighbours[np.isin(filling.features, self._features)]] = True
        return changed & is_read


def are_ordinary(cells: Floats) -> bool:
    """If so, none is missing or past LARGEST_INPUT."""
    return bool(np.vdot(cells, cells) <= LARGEST_INPUT**2)


def cells_of(block: Matrix, origin: Floats | None, features: Indices) -> Floats:
    """Rows x these features, as the user's values."""
    cells = block.take(features, 1) if isinstance(block, np.ndarray) else block[:, features]
    if not isinstance(cells, np.ndarray):
        cells = cells.toarray()
    return np.asarray(cells, np.float64) if origin is None else cells + origin[features]
