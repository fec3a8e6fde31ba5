"""When to search, among which columns, and from which of the drawn models."""

import math

import numpy as np

from core.inference.model.design import SCARCE, Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position, positions_at
from core.inference.sampling.exploring.challenging.linear import Linear
from core.inference.sampling.exploring.challenging.trial import Challenge, Trial
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

FEWEST_MEMBERS, MOST_MEMBERS = 0.75, 60  # free ones, on average
WIDEST, MOST_PRODUCTS, MOST_CELLS = 512, 2**30, 2**23  # of the Gram matrix, and of its columns
ALIKE, GLANCED_ROWS = 0.6, 256  # a correlation that two of the columns must have
COUNTED, MODELS = 512, 12  # draws in which models are counted; and the commonest
CHANGE = 0.4  # in a probability, which calls for a new search
MOST_SEARCHES, AGAIN = 6, 20  # the second: the chains' work, over that of one search


class Challenger:
    def __init__(self, design: Design, prior: Prior, chains: int, pool: ThreadPool) -> None:
        self._design, self._prior, self._chains, self._pool = design, prior, chains, pool
        rows = design.shape[0]
        self._width = min(WIDEST, math.isqrt(MOST_PRODUCTS // rows), MOST_CELLS // rows)
        self._searched = list[Floats]()  # the features' probabilities at each search
        self._bases, self._raised = set[frozenset[int]](), set[frozenset[int]]()
        self._due = np.inf  # the chains' work at which they are searched again in any case

    @property
    def has_found(self) -> bool:
        return bool(self._raised)

    def challenge(
        self, draws: Draws, rate: float, screened: Indices, work: float
    ) -> Challenge | None:
        """The strongest that is new. With scarce rows, only a whole screen is worth searching."""
        design = self._design
        size = len(draws.features) / len(draws) - len(design.always)
        is_open = design.scarcity <= SCARCE or len(screened) <= self._width
        is_open &= len(self._searched) < MOST_SEARCHES
        if not (is_open and FEWEST_MEMBERS < size < min(MOST_MEMBERS, self._width / 2)):
            return None
        draws = draws.thinned(COUNTED)
        chances = np.bincount(draws.features, minlength=design.shape[1]) / len(draws)
        if work < self._due and any(np.abs(it - chances).max() < CHANGE for it in self._searched):
            return None
        self._searched.append(chances)
        self._due = np.inf
        if not len(alike := self._alike(strongest(chances, design.free, round(size)), screened)):
            return None
        self._due = 2 * work + AGAIN * (1e6 + len(alike) ** 2 * (200 + 0.1 * design.shape[0]))
        models = _commonest(draws, chances, rate)
        models.sort(key=lambda it: _set(it.members) in self._bases)
        self._bases.add(_set(models[0].members))
        features = design.union(alike, *(it.members for it in models))
        linear = Linear(design, self._prior, models[0], features, self._pool)
        trial = Trial(design, self._prior, linear, models, draws, self._chains)
        if found := trial.strongest(self._raised):
            self._raised.add(_set(found.role.features[0]))
        return found

    def _alike(self, leaders: Indices, screened: Indices) -> Indices:
        """All, if they have room, or else those most like the leaders. None if no two are alike."""
        rows = self._design.some_rows(GLANCED_ROWS)
        cells = _of_unit_length(self._design.dense(screened, rows))
        compared = screened if len(screened) <= self._width else leaders
        own = cells if compared is screened else _of_unit_length(self._design.dense(leaders, rows))
        likeness = np.where(compared[:, None] == screened, 0.0, np.abs(own @ cells.T)).max(axis=0)
        if not likeness.max() > ALIKE:
            return screened[:0]
        return screened[strongest(likeness, np.arange(len(screened)), self._width)]


def _set(features: Indices) -> frozenset[int]:
    return frozenset(features.tolist())


def _commonest(draws: Draws, chances: Floats, rate: float) -> list[Position]:
    """A draw of each. Of those that are as common, the one with the likeliest members is first."""
    owners, count = draws.owners, len(draws)
    keys = np.bincount(owners, np.sin(draws.features + 1.0), count).round(9)
    _, firsts, times = np.unique(keys, return_index=True, return_counts=True)
    doubts = np.bincount(owners, 0.5 - chances[draws.features], count)[firsts]
    chosen = firsts[np.lexsort((doubts, -times))[:MODELS]]
    return positions_at(draws, chosen, np.full(len(chosen), rate))


def _of_unit_length(cells: Floats) -> Floats:
    cells = cells - cells.mean(axis=1, keepdims=True)
    return np.asarray(cells / np.sqrt(np.vecdot(cells, cells) + 1e-20)[:, None])
