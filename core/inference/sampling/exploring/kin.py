"""Columns that could stand in for a member in twos and threes, though none could alone.

Where many columns follow a few common factors, most of the posterior can lie on such models. Each
is unlikely, and a score test of any one column sees none of them.
"""

import math

import numpy as np

from core.inference.model.design import Design
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.exploring.score_tests import Scores, strongest
from core.inference.threads import ThreadPool

LEAST_SHARE = 0.04  # of a column's variance, that the members or one probe must explain
LEAST_TIES = 5.0  # of `Scores.ties`
BY_CHANCE = 16.0  # a squared correlation times the rows, that unrelated columns stay under
PROBES = 32
# Kin with more cells than CHEAP are taken only if a column is like this share of all. Fewer, as in
# the blocks of a genome, make too few pairs to repay the time.
CHEAP, WIDESPREAD = 2**21, 0.05
MOST_KIN, KIN_CELLS = 2**16, 2**26  # on the screen, for each unit of effort
NOTABLE, SHIFT = 0.1, 0.04  # a probability, and a change in it that more kin would multiply


class Kin:
    def __init__(self, design: Design, effort: float) -> None:
        self._design, self.is_news, self._is_local = design, False, False
        self._per_effort = min(MOST_KIN, KIN_CELLS / design.shape[0])
        self.most = int(max(effort, 1.0) * self._per_effort)
        self._likeness = np.zeros(design.shape[1])  # the largest squared correlation with a probe
        self._is_kin: Flags = np.zeros(design.shape[1], bool)

    @property
    def features(self) -> Indices:
        return np.flatnonzero(self._is_kin)

    def closest(self) -> Indices:
        """As many as the screen has room for."""
        return strongest(self._likeness, self.features, self.most)

    def widen(self, members: Indices, scores: Scores, odds: float, pool: ThreadPool) -> None:
        """Add the columns that the members explain, and the columns that are like any of those.

        But only if their pairs are many enough to outweigh the prior `odds` of one more member.
        """
        design, (n, p) = self._design, self._design.shape
        is_tied = (scores.ties > LEAST_TIES) & (scores.explained > LEAST_SHARE)
        is_tied[members] = False
        tied = design.free[(is_tied & ~self._is_kin)[design.free]]
        if len(tied) ** 2 * odds < 1 or self._is_local or len(self.features) > self.most:
            return
        if len(tied) * n > CHEAP and len(tied) < WIDESPREAD * p:
            return
        spread = tied[np.argsort(-scores.ties[tied], kind="stable")][:: -(-len(tied) // PROBES)]
        probes = np.append(strongest(scores.tally[0], members, PROBES), spread)
        least = LEAST_SHARE + BY_CHANCE / n

        def compare(chunk: slice) -> tuple[Floats, Indices]:
            squares = design.correlations(probes, np.arange(chunk.start, chunk.stop)) ** 2
            return squares.max(axis=0), (squares > least).sum(axis=1)

        parts = pool.map(compare, design.chunks(), design.cells * len(probes))
        likeness = np.concatenate([own for own, _ in parts])
        found = design.union(tied, design.free[likeness[design.free] > least])
        reach = np.median(sum(counts for _, counts in parts))
        self._is_local = bool(len(found) * n > CHEAP and reach < WIDESPREAD * p)
        if not self._is_local:
            np.maximum(self._likeness, likeness, out=self._likeness)
            self._is_kin[found] = self.is_news = True

    def effort_needed(self, draws: Draws, passing: Indices) -> int:
        """For a screen with room for all, if kin were left off it and those on it mattered; or 0.

        They did if a likely feature's presence in the draws goes with how many of them are in,
        not counting those that were `passing` on their own.
        """
        if len(self.features) <= self.most:
            return 0
        is_extra = self._is_kin[draws.features] & ~np.isin(draws.features, passing)
        extra = np.bincount(draws.owners, is_extra, len(draws))
        likely = np.flatnonzero(np.bincount(draws.features) > NOTABLE * len(draws))
        slopes = (
            (draws.table(likely) != 0) @ (extra - extra.mean()) / (len(extra) * extra.var() + 1)
        )
        shift = np.abs(slopes).max(initial=0.0) * extra.mean()
        return math.ceil(self._design.shape[1] / self._per_effort) if shift > SHIFT else 0
