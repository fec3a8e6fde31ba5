"""The clusters of columns that mix slowly, with their past draws, for `moves.recall`."""

import numpy as np

from core.inference.posterior.draws import Draws
from core.inference.problem import Floats
from core.inference.sampling.chains import Run
from core.inference.sampling.moves.recall import ABSENT, Memories
from core.inference.sampling.screen import Screen

NO_MEMORIES = Memories(
    np.empty(0, np.int64), np.zeros(1, np.int64), np.empty(0), np.empty(0), np.empty((0, 0), "f4")
)
BATCH, MOST_RUNS = 32, 32  # draws that are kept of each half of a run, and of so many runs
SEEN = 0.01  # the share of the draws that a column must be in
SLOW = 0.002  # the variance of its probability among batches, beyond chance
LINKED, NEARLY_BEST = 0.25, 0.6  # a correlation over the draws; and as a share of the highest
MOST_CLUSTERS, LARGEST = 24, 5
DRAWS = 128  # for each cluster; a multiple of the lanes' width
BLUR = 0.3  # of a coefficient, in standard deviations
WORK_PER_MEMBER = 500  # in a turn, at most; the other single moves take about twice that


class Memory:
    """As much of each stretch, however long: the short, early ones may have seen other modes."""

    def __init__(self) -> None:
        self._runs: list[Draws] = []

    def add(self, runs: list[Run]) -> None:
        for run in runs:
            if len(run.draws) >= 2 * BATCH:
                self._runs.append(run.draws.thinned(2 * BATCH))
        del self._runs[:-MOST_RUNS]

    def memories(self, screen: Screen) -> Memories:
        if not self._runs:
            return NO_MEMORIES
        draws = Draws.joined(self._runs)
        counts = np.bincount(screen.locate(draws.features))
        columns = np.flatnonzero(counts > SEEN * len(draws))
        values = draws.table(screen.features[columns])
        if not (clusters := _clusters(values)):
            return NO_MEMORIES
        at = np.concatenate(list(clusters))
        mean, square = np.array([values, values**2]).sum(axis=2)[:, at] / counts[columns[at]]
        widths = BLUR * np.sqrt(np.maximum(square - mean**2, (0.1 * mean) ** 2))
        kept = np.vstack([_varied(values[list(cluster)]) for cluster in clusters])
        scaled = np.ascontiguousarray(np.where(kept != 0, kept / widths[:, None], ABSENT), "f4")
        starts, needs = np.cumsum([0, *map(len, clusters)]), np.sqrt(list(clusters.values()))
        work = WORK_PER_MEMBER * draws.sizes.mean() * needs / (needs.sum() + 4 * SLOW**0.5)
        tries = work / np.add.reduceat(_costs(screen)[columns[at]], starts[:-1])
        return Memories(columns[at], starts, tries, widths, scaled)


def _costs(screen: Screen) -> Floats:
    """Of changing each column's coefficient and changing it back."""
    data = screen.data
    return 300 + np.where(
        data.is_local, 1.6 * np.diff(data.carriers.starts), 3 * data.rows.shape[1]
    )


def _clusters(values: Floats) -> dict[tuple[int, ...], float]:
    """The slowest rows, each with those that vary most with it; and how slow they are."""
    if len(values) < 2:
        return {}
    present = values != 0
    chance = present.mean(axis=1)
    slowness = present.reshape(len(values), -1, BATCH).mean(axis=2).var(axis=1)
    slowness -= 2 * chance * (1 - chance) / BATCH
    slow = np.argsort(-slowness, kind="stable")[: min(MOST_CLUSTERS, (slowness > SLOW).sum())]
    both = np.vstack([present, values])
    both -= both.mean(axis=1, keepdims=True)
    both /= np.linalg.norm(both, axis=1, keepdims=True) + 1e-100
    links = np.abs(both[slow] @ both.T).reshape(len(slow), 2, len(values)).max(axis=1)
    found: dict[tuple[int, ...], float] = {}
    for row, own in zip(slow, links, strict=True):
        near = np.argsort(-own, kind="stable")[:LARGEST]
        near = near[own[near] > max(LINKED, NEARLY_BEST * own[near[1]])]
        if len(near) > 1:
            found.setdefault(tuple(np.sort(near).tolist()), float(slowness[row]))
    return found


def _varied(values: Floats) -> Floats:
    """Some of the draws, with more than their share for the rarer sets of members."""
    patterns = 2 ** np.arange(len(values)) @ (values != 0)
    order = np.argsort(patterns, kind="stable")
    bounds = np.cumsum(np.bincount(patterns)[patterns[order]] ** -0.5)
    return values[:, order[np.searchsorted(bounds, (np.arange(DRAWS) + 0.5) * bounds[-1] / DRAWS)]]
