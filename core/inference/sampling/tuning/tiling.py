"""The tiles that refits scan, with each column favoured by how far its score tests fall short.

A column that is proposed less often than it holds a place is slow both to come in and to leave.
"""

import numpy as np

from core.inference.compiled.alignment import aligned_empty
from core.inference.compiled.lanes import WIDTH
from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Run
from core.inference.sampling.moves.scan import BARRED, TILE, Tiles, lay_out
from core.inference.sampling.screen import Screen

# A scan covers this many tiles of the likeliest columns, and at least as many of the others. It
# then costs about what the refits after it do.
LEADING_TILES = 2
SHARES = 4.0  # times the root of the tiles, at most, so that a short run still meets every column
BENEFIT_OF_DOUBT = 2.0  # scans, in which every column is taken to have been proposed just enough
LEAST_FAVOUR, MOST_FAVOUR = 0.3, 100.0
_NO_TILES = Tiles(
    np.empty((0, 0, WIDTH), "f4"), np.empty(0, "i8"), np.empty(0, "i8"), np.empty(0, "f4"), 0, 1
)


class Tiling:
    def __init__(self, design: Design) -> None:
        self._design = design
        # By feature, and last for the intercept: the counts of `Refit`, as if without favour; and
        # how often each place was scanned while the feature was in the tiles.
        self._offers, self._holdings, self._rounds = np.zeros((3, design.shape[1] + 1))
        self._favour = np.ones(design.shape[1] + 1)
        self._features = np.empty(0, np.int64)  # in the latest tiles

    def tiles(self, screen: Screen, order: Indices) -> Tiles:
        """Of these columns."""
        self._features = screen.features[order]
        if not len(order):
            return _NO_TILES
        return tiles_of(screen, order, self._favour[self._features], self._design.bulk)

    def learn(self, runs: list[Run]) -> None:
        """From runs on the latest tiles."""
        if not len(own := self._features):
            return
        offers, holdings = np.add.reduce([run.scans for run in runs])[:, : len(own)]
        self._offers[own] += offers / self._favour[own]
        self._holdings[own] += holdings
        self._rounds[own] += holdings[own < 0].sum()  # the intercept holds the empty place
        ratios = (self._holdings + BENEFIT_OF_DOUBT) / (self._offers + BENEFIT_OF_DOUBT)
        self._favour = np.clip(ratios, LEAST_FAVOUR, MOST_FAVOUR)

    def chances(self, features: Indices, otherwise: Floats) -> Floats:
        """Rough inclusion probabilities of the features that were scanned. See `score_tests`."""
        rounds, offers = self._rounds[features], (self._offers * self._favour)[features]
        return np.where(rounds > 0, offers / np.maximum(rounds, 1), otherwise)


def tiles_of(screen: Screen, order: Indices, favour: Floats, bulk: Floats) -> Tiles:
    count, n = -(-len(order) // TILE), screen.data.rows.shape[1]
    columns, position = np.zeros(count * TILE, np.int64), np.zeros(len(screen), np.int64)
    columns[: len(order)], position[order] = order, np.arange(len(order))
    cells, square = aligned_empty(count, n, WIDTH), aligned_empty(WIDTH, WIDTH)
    lay_out(
        screen.data.columns.dense, columns, bulk.take(screen.features[columns], 1), cells, square
    )
    log_prior = screen.prior.log_prior[columns]
    log_prior[: len(order)] += np.log(favour)
    log_prior[np.isinf(log_prior)] = BARRED
    leading = min(LEADING_TILES, count)
    shares = max(min((count - leading) // LEADING_TILES, int(SHARES * count**0.5)), 1)
    return Tiles(cells, columns, position, log_prior.astype(np.float32), leading, shares)
