"""The cells of new rows as a model reads them, with their gaps filled in as in its fit."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from core.inference.posterior.copula import COMPLETIONS
from core.inference.posterior.parts import FILLED, GIVEN
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Indices, Matrix

LARGEST_INPUT = 1e50  # which keeps sums finite


class Guesses(NamedTuple):
    """For gaps, from the `Joint` or the `Copula`."""

    features: Indices
    values: Floats  # rows x those: NaN where there is none

    def or_else(self, other: "Guesses | None") -> "Guesses":
        """Where these have none. The other's rows are repeated to make as many."""
        if other is None:
            return self
        features = np.union1d(self.features, other.features)
        values, own = np.full((len(self.values), len(features)), np.nan), features.searchsorted
        values[:, own(other.features)] = np.resize(other.values, (len(values), len(other.features)))
        older = values[:, own(self.features)]
        values[:, own(self.features)] = np.where(np.isnan(self.values), older, self.values)
        return Guesses(features, values)


class Inputs(NamedTuple):
    cells: Floats  # features x rows, measured from the model's zero
    sources: Indices | None  # rows x features, as for `Curves`; None if all are given
    guesses: Guesses | None


class Reader:
    """Of some features of a model."""

    def __init__(self, posterior: Posterior, features: Indices) -> None:
        self._posterior, self._features = posterior, features
        filling, joint = posterior.filling, posterior.joint
        self.fill = filling.constants if len(filling.constants) else posterior.centre
        self.zero = posterior.centre * bool(posterior.summary["options"]["intercept"])
        self._jointly_filled = joint.features[joint.is_filled]
        self._drawn = posterior.copula.features[posterior.copula.is_drawn]
        self._own_zero = self.zero[features]
        self.transformed = self._to_transform()

    def read(self, block: Matrix, origin: Floats | None) -> Inputs:
        """From rows that are `transformed` already."""
        cells, sources = cells_of(block, origin, self._features), None
        joint = self._by_joint(block, origin) if len(self._jointly_filled) else None
        if not are_ordinary(cells):
            cells = np.where(gaps := np.isnan(cells), self._stand_ins(block, origin, joint), cells)
            sources = np.where(gaps, FILLED * (cells != self.fill[self._features]), GIVEN)
            cells = np.clip(cells, -LARGEST_INPUT, LARGEST_INPUT)
        guesses = None if joint is None else Guesses(self._jointly_filled, joint)
        return Inputs(np.asarray(cells - self._own_zero).T, sources, guesses)

    def incomplete(self, block: Matrix, origin: Floats | None) -> Flags | None:
        """The rows with a gap that the copula draws; None if there are none."""
        if not len(self._drawn) or are_ordinary(cells := cells_of(block, origin, self._drawn)):
            return None
        rows = np.isnan(cells).any(axis=1)
        return np.asarray(rows) if rows.any() else None

    def completed(self, block: Matrix, origin: Floats | None) -> Inputs:
        """All the rows in their first completion, then all in their second, and so on."""
        copula, (cells, sources, guesses) = self._posterior.copula, self.read(block, origin)
        drawn = copula.completed(cells_of(block, origin, copula.features))
        drawn = drawn.reshape(-1, len(copula.features))
        _, places, own = np.intersect1d(self._features, copula.features, return_indices=True)
        values = drawn[:, own] - self._own_zero[places]
        cells, is_drawn = np.tile(cells, COMPLETIONS), ~np.isnan(values)
        cells[places] = np.where(is_drawn.T, values.T, cells[places])
        if sources is not None:
            sources = np.tile(sources, (COMPLETIONS, 1))
            sources[:, places] = np.where(is_drawn, GIVEN, sources[:, places])
        return Inputs(cells, sources, Guesses(copula.features, drawn).or_else(guesses))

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
        return np.intersect1d(self._features, self._jointly_filled, return_indices=True)[1:]

    def _to_transform(self) -> Flags:
        """Without a ridge, only these features are read, and those that fill their gaps."""
        posterior = self._posterior
        changed, filling = posterior.transform.changed, posterior.filling
        if posterior.ridge.share or not len(changed):
            return changed
        is_read = np.zeros(len(changed), bool)
        is_read[self._features] = is_read[posterior.joint.features] = True
        is_read[posterior.copula.features] = True
        is_read[filling.neighbours[np.isin(filling.features, self._features)]] = True
        return changed & is_read


def are_ordinary(cells: Floats) -> bool:
    """If so, none is missing or past LARGEST_INPUT."""
    return bool(np.vdot(cells, cells) <= LARGEST_INPUT**2)


def cells_of(block: Matrix, origin: Floats | None, features: Indices) -> Floats:
    """Rows x these features, as the user's values."""
    if not isinstance(block, np.ndarray):
        cells = block[:, features]
        cells = cells if isinstance(cells, np.ndarray) else cells.toarray()
    elif block.flags.c_contiguous:
        cells = block.take(features, 1)
    else:  # of which `take` would first copy every column
        cells = np.ascontiguousarray(block[:, features])
    return np.asarray(cells, np.float64) if origin is None else cells + origin[features]
