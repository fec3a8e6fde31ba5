"""The near copies of likely lumpy columns, for `moves.exchange`.

A copy may be in quite another unit, and one with a far cell is alike only when both are clipped.
"""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.exploring.masked import MaskedRivals
from core.inference.sampling.moves.single import Pairs
from core.inference.sampling.screen import Screen
from core.inference.threads import ThreadPool

NEAR, EACH = 0.5, 4  # a correlation, and the twins of one column
# The probability that earns a column twins, a duplicate's correlation, and the pairs in all.
# Swaps serve the duplicates of a dense screen; on a sparse one they reach only those that lead.
DENSE, SPARSE = (0.3, 0.9999, 12), (0.1, np.inf, 100)
CARRIER = 0.1  # units from a column's usual value
NO_TWINS = Pairs(np.empty((0, 2), np.int64), np.empty(0))


class Twins:
    def __init__(self, design: Design, screen: Screen, masked: MaskedRivals) -> None:
        self._design, self._screen, self._masked = design, screen, masked
        self._is_due = screen.lumpy & np.isfinite(screen.prior.log_prior)
        self._lumpy = np.flatnonzero(self._is_due)
        self._likely, self._same, self._most = SPARSE if screen.data.columns.is_sparse else DENSE
        # By pair of columns:
        self._likeness: dict[tuple[int, int], float] = {}
        self._ratios: dict[tuple[int, int], float] = {}

    def pairs(self, chance: Floats, pool: ThreadPool) -> Pairs:
        """First those that one column holds."""
        if len(new := np.flatnonzero(self._is_due & (chance > self._likely))):
            self._is_due[new] = False
            self._search(new, pool)

        def promise(pair: tuple[int, int]) -> float:
            return float(abs(chance[pair[0]] - chance[pair[1]]) * self._likeness[pair] ** 8)

        best = sorted(sorted(self._likeness, key=promise, reverse=True)[: self._most])
        self._ratios |= {pair: self._ratio(pair) for pair in best if pair not in self._ratios}
        ratios = np.array([self._ratios[pair] for pair in best])
        return Pairs(np.array(best, np.int64).reshape(-1, 2), ratios)

    def _search(self, columns: Indices, pool: ThreadPool) -> None:
        design, others = self._design, self._lumpy
        members, features = self._screen.features[columns], self._screen.features[others]
        masked, sds = self._masked.of(members, pool), design.spread / design.scale
        rows = design.correlation_rows(members, features)
        for column, member, row in zip(columns.tolist(), members, rows, strict=True):
            own, clipped = masked.at(masked.members == member), np.zeros(len(sds))
            clipped[own.rivals] = np.sqrt(own.likeness)
            likeness = np.maximum(np.abs(row), clipped[features]).round(4)
            is_duplicate = (np.abs(row) > self._same) & np.isclose(sds[features], sds[member], 0.1)
            near = np.flatnonzero((likeness > NEAR) & ~is_duplicate & (others != column))
            for at in near[np.argsort(-likeness[near], kind="stable")[:EACH]]:
                twin = int(others[at])
                self._likeness[min(column, twin), max(column, twin)] = float(likeness[at])

    def _ratio(self, pair: tuple[int, int]) -> float:
        """The median over the rows that carry both; or 1, if there are none."""
        columns = np.array(pair)
        cells = (
            self._design.dense(self._screen.features[columns]) - self._screen.usual[columns, None]
        )
        first, second = cells[:, (np.abs(cells) > CARRIER).all(axis=0)]
        ratios = np.sort(np.append(second / first, [1.0] * (not len(first))))
        return float(ratios[len(ratios) // 2])
