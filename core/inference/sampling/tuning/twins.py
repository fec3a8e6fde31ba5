"""The near copies of likely rare columns, for `moves.exchange`."""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.screen import Screen

NEAR, EACH = 0.8, 4  # a correlation, and the twins of one column
# The probability that earns a column its twins, their largest correlation, and the pairs in all.
# Swaps serve the duplicates of a dense screen; on a sparse one they reach only those that lead.
DENSE, SPARSE = (0.3, 0.9999, 12), (0.1, np.inf, 100)
NO_TWINS = np.empty((0, 3), np.int64)


class Twins:
    def __init__(self, design: Design, screen: Screen) -> None:
        self._design, self._features = design, screen.features
        is_rare = screen.lumpy & screen.data.is_local
        self._rare = np.flatnonzero(is_rare & np.isfinite(screen.prior.log_prior))
        self._likely, self._same, self._most = SPARSE if screen.data.columns.is_sparse else DENSE
        self._searched = np.zeros(len(screen), bool)
        self._found: dict[tuple[int, int], float] = {}  # by pair of columns, their correlation

    def pairs(self, chance: Floats) -> Indices:
        """Rows of two columns and their correlation's sign; first those that one column holds."""
        new = self._rare[(chance[self._rare] > self._likely) & ~self._searched[self._rare]]
        if len(new):
            self._search(new)

        def promise(pair: tuple[int, int]) -> float:
            return float(abs(chance[pair[0]] - chance[pair[1]]) * self._found[pair] ** 8)

        best = sorted(sorted(self._found, key=promise, reverse=True)[: self._most])
        return np.array([(*it, np.sign(self._found[it])) for it in best], np.int64).reshape(-1, 3)

    def _search(self, columns: Indices) -> None:
        self._searched[columns] = True
        rows = self._design.correlation_rows(self._features[columns], self._features[self._rare])
        for column, row in zip(columns.tolist(), rows, strict=True):
            near = np.flatnonzero((np.abs(row) > NEAR) & (np.abs(row) < self._same))
            for at in near[np.argsort(-np.abs(row[near]).round(4), kind="stable")[:EACH]]:
                twin = int(self._rare[at])
                if twin != column:
                    self._found[min(column, twin), max(column, twin)] = round(float(row[at]), 4)
