"""A set of draws of the coefficients, stored sparsely."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from core.inference.problem import Flags, Floats, Indices


@dataclass(frozen=True)
class Draws:
    """Draw d has `sizes[d]` members; all draws' members lie end to end."""

    sizes: Indices
    features: Indices
    values: Floats
    intercepts: Floats

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def owners(self) -> Indices:
        """The draw that each stored member belongs to."""
        return np.repeat(np.arange(len(self)), self.sizes)

    @classmethod
    def joined(cls, parts: Sequence["Draws"]) -> "Draws":
        return cls(
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.features for part in parts]),
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.intercepts for part in parts]),
        )

    def thinned(self, most: int) -> "Draws":
        """At most this many, evenly spaced."""
        if len(self) <= most:
            return self
        keep = np.zeros(len(self), bool)
        keep[np.arange(most) * len(self) // most] = True
        return self._where(keep)

    def every(self, step: int) -> "Draws":
        return self._where(np.arange(len(self)) % step == 0)

    def since(self, first: int) -> "Draws":
        cells = slice(self.sizes[:first].sum(), None)
        return Draws(
            self.sizes[first:], self.features[cells], self.values[cells], self.intercepts[first:]
        )

    def _where(self, keep: Flags) -> "Draws":
        cells = np.repeat(keep, self.sizes)
        return Draws(
            self.sizes[keep], self.features[cells], self.values[cells], self.intercepts[keep]
        )

    def table(self, features: Indices) -> Floats:
        """Features x draws, with zeros where a feature is out. The features must be distinct."""
        out = np.zeros((len(features), len(self)))
        if len(features):
            order = np.argsort(features)
            at = order[np.minimum(np.searchsorted(features[order], self.features), len(order) - 1)]
            wanted = features[at] == self.features
            out[at[wanted], self.owners[wanted]] = self.values[wanted]
        return out
