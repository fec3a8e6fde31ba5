"""Columns that could stand in for a member in twos and threes, though none could alone.

Where many columns follow a few common factors, most of the posterior can lie on such models. Each
is unlikely, and a score test of any one column sees none of them.
"""

import math

import numpy as np

from core.inference.model.design import Design
from core.inference.model.packed.columns import PackedColumns
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.exploring.score_tests import Scores, strongest
from core.inference.threads import ThreadPool

LEAST_SHARE = 0.04  # of a column's variance, that the members or one probe must explain
LEAST_TIES = 5.0  # of `Scores.ties`
BY_CHANCE = 16.0  # a squared correlation times the rows, that unrelated columns stay under
PROBES = 32
MOST_KIN, KIN_CELLS = 2**16, 2**26  # on the screen, for each unit of effort
WIDESPREAD = (
    0.05  # of all features; fewer, as in the blocks of a genome, make too few pairs to miss
)


class Kin:
    def __init__(self, design: Design, effort: float) -> None:
        self._design, self.is_news = design, False
        is_compact = design.columns.is_sparse or isinstance(design.columns, PackedColumns)
        cells = KIN_CELLS / (4 if is_compact else 1)  # the screen may have to expand those
        self._per_effort = min(MOST_KIN, cells / design.shape[0])
        self.most = int(max(effort, 1.0) * self._per_effort)
        self._likeness = np.zeros(design.shape[1])  # the largest squared correlation with a probe
        self._is_kin: Flags = np.zeros(design.shape[1], bool)

    @property
    def features(self) -> Indices:
        return np.flatnonzero(self._is_kin)

    def closest(self) -> Indices:
        """As many as the screen has room for."""
        return strongest(self._likeness, self.features, self.most)

    def effort_needed(self) -> int:
        """For a screen with room for every column; or 0, if this one leaves out few that matter."""
        count = len(self._design.free) + len(self._design.always)
        is_short = len(self.features) > max(self.most, WIDESPREAD * count)
        return math.ceil(count / self._per_effort) * is_short

    def widen(self, members: Indices, scores: Scores, odds: float, pool: ThreadPool) -> None:
        """Add the columns that the members explain, and the columns that are like any of those.

        But only if their pairs are many enough to outweigh the prior `odds` of one more member.
        """
        design = self._design
        is_tied = (scores.ties > LEAST_TIES) & (scores.explained > LEAST_SHARE)
        is_tied[members] = False
        tied = design.free[(is_tied & ~self._is_kin)[design.free]]
        if len(tied) ** 2 * odds < 1 or len(tied) < 2 or len(self.features) > self.most:
            return
        spread = tied[np.argsort(-scores.ties[tied], kind="stable")][:: -(-len(tied) // PROBES)]
        probes = np.append(strongest(scores.tally[0], members, PROBES), spread)

        def likeness(chunk: slice) -> Floats:
            correlations = design.correlations(probes, np.arange(chunk.start, chunk.stop))
            return np.asarray(np.abs(correlations).max(axis=0) ** 2)

        found = np.concatenate(pool.map(likeness, design.chunks(), design.cells * len(probes)))
        np.maximum(self._likeness, found, out=self._likeness)
        self._is_kin[design.free] |= found[design.free] > LEAST_SHARE + BY_CHANCE / design.shape[0]
        self._is_kin[tied], self.is_news = True, True
