"""Which flips and swaps are tested together, so that few batches are refused.

The quadratic's error in a flip is about in proportion to the column's third absolute moment, in
units of its posterior spread: large for a rare level or a long tail, and falling as rows are added.
"""

import numpy as np

from core.inference.model.design import chunks_of
from core.inference.problem import Floats
from core.inference.sampling.chains import Run
from core.inference.sampling.moves.batch import Batching
from core.inference.sampling.moves.regression import Quadratic
from core.inference.sampling.screen import Screen
from core.inference.threads import ThreadPool

# Batches repay a likelihood of so much work, and of so many times that of a flip's regression.
DEAR, DEARER = 2e4, 3.0
# A batch's room, as the expected sum of its flips' squared moments: at first, and at most.
FIRST_ROOM, MOST_ROOM = 0.25, 2.0
REFUSED, LARGEST_CHANGE = 0.15, 4.0  # the share of batches that is aimed at; of the room at once
FEWEST_FLIPS = 2.0  # like its own that fit in a batch, for a column to join one
LEAST_TRAFFIC = 0.02  # flips in a sweep
SAVING = 3.0  # of likelihoods, as a factor; a smaller one is lost to the refusals
CACHED_CELLS = 2**18


def unbatched(columns: int) -> Batching:
    return Batching(np.arange(1, columns), np.array([0, columns - 1]), np.zeros(columns, bool))


class Batcher:
    """Of one screen."""

    def __init__(self, screen: Screen, pool: ThreadPool) -> None:
        self._screen, self._pool, self._room = screen, pool, FIRST_ROOM
        self._is_tuned = False  # the first stretch's quadratic is from far starts
        self._risks: Floats | None = None  # per column: its moment, squared

    def learn(self, runs: list[Run]) -> None:
        """From the chain that fared worst, which may lie where the quadratic fits less well."""
        tested, refused = np.transpose([run.batches for run in runs])
        if self._is_tuned and tested.any():
            share = ((refused + REFUSED) / (tested + 1)).max()
            # It grows as the room's root, or with the room if a few flips are far out.
            change = np.clip((REFUSED / share) ** 1.5, 1 / LARGEST_CHANGE, LARGEST_CHANGE)
            self._room = min(self._room * change, MOST_ROOM)
        self._is_tuned = True

    def batching(self, quadratic: Quadratic, chance: Floats, size: float) -> Batching:
        """For models of about this `size`, whose members have this `chance`."""
        n, m = self._screen.data.rows.shape[1], len(self._screen)
        if n * (0.25 + 0.04 * size) < max(DEAR, DEARER * size * (0.25 * m + 0.2 * size)):
            return unbatched(m)
        if self._risks is None:
            self._risks = _third_moments(self._screen, quadratic, self._pool) ** 2
        may_wait = np.append(False, FEWEST_FLIPS * self._risks[1:] < self._room)
        singly, waiting = np.flatnonzero(~may_wait)[1:], np.flatnonzero(may_wait)
        traffic = np.maximum(2 * np.minimum(chance, 1 - chance), LEAST_TRAFFIC)
        risks = (traffic * self._risks)[waiting]
        count = int(risks.sum() / self._room) + 1
        if SAVING * (traffic[singly].sum() + count) > traffic[1:].sum():
            return unbatched(m)
        starts = len(singly) + risks.cumsum().searchsorted(risks.sum() * np.arange(count) / count)
        return Batching(np.append(singly, waiting), np.r_[0, starts, m - 1], may_wait)


def _third_moments(screen: Screen, quadratic: Quadratic, pool: ThreadPool) -> Floats:
    dense, curvature = screen.data.columns.dense, quadratic.curvature.astype(np.float32)

    def moments(chunk: slice) -> Floats:
        gaps = np.abs(dense[chunk] - (dense[chunk] @ curvature / curvature.sum())[:, None])
        squares = gaps * gaps
        precision = squares @ curvature + quadratic.held[chunk]
        return np.asarray(np.multiply(squares, gaps, out=gaps) @ curvature / precision**1.5)

    chunks = chunks_of(len(dense), dense.size, max(CACHED_CELLS // dense.shape[1], 1), least=1)
    return np.concatenate(pool.map(moments, chunks, dense.size))
