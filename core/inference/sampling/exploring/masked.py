"""Rivals of a member that a few far cells mask.

One such cell makes most of a column's variance. The column then seems unlike any other, and its
score for a member's place is about 0, though in all other rows it may do better than the member.
Clipped to their bulk, the two are alike again. A better column that is less alike shows in the
residuals.
"""

from typing import NamedTuple

import numpy as np

from core.inference.model.clipping import ALIKE, clipped_likeness
from core.inference.model.design import Design, chunks_of
from core.inference.problem import Flags, Floats, Indices
from core.inference.threads import ThreadPool

EACH = 256  # rivals of one member, at most


class Masked(NamedTuple):
    """Per pair."""

    members: Indices
    rivals: Indices
    likeness: Floats  # their squared correlation, when clipped
    ratios: Floats  # of the rival's coefficient to the member's, in the same place

    def at(self, pairs: Indices | Flags) -> "Masked":
        return Masked._make(each[pairs] for each in self)


UNMASKED = Masked(*np.empty((2, 0), np.int64), *np.empty((2, 0)))


class MaskedRivals:
    def __init__(self, design: Design) -> None:
        self._design, self._found = design, UNMASKED
        self._others = design.free[design.has_tail[design.free]]
        if len(self._others) and design.is_mostly_zero:  # there a member's own tail masks too
            self._others = design.free
        self._is_due = np.isfinite(design.log_prior)

    def of(self, members: Indices, pool: ThreadPool) -> Masked:
        if not len(self._others):
            return UNMASKED
        if len(new := members[self._is_due[members]]):
            self._is_due[new] = False
            self._found = _joined([self._found, self._search(new, pool)])
        return self._found.at(np.isin(self._found.members, members))

    def _search(self, members: Indices, pool: ThreadPool) -> Masked:
        design, others = self._design, self._others

        def among(chunk: slice) -> Masked:
            features = others[chunk]
            alike, sd = clipped_likeness(design, members, features)
            alike *= design.has_tail[members, None] | design.has_tail[features]
            s, j = np.nonzero((np.abs(alike) > ALIKE) & (members[:, None] != features))
            ratios = alike[s, j] * sd[s] / sd[len(members) + j]
            return Masked(members[s], features[j], alike[s, j] ** 2, ratios)

        cells = design.cells * len(others) // design.shape[1]
        chunks = chunks_of(len(others), cells, 2**20 // len(members) + 1, least=4 * len(members))
        found = _joined(pool.map(among, chunks, cells * len(members)))
        order = np.lexsort((-found.likeness, found.members))
        ranks = np.arange(len(order)) - np.searchsorted(found.members[order], found.members[order])
        return found.at(order[ranks < EACH])


def _joined(parts: list[Masked]) -> Masked:
    return Masked._make(map(np.concatenate, zip(*parts, strict=True)))
