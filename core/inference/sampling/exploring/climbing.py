"""Moving a chain to a better model that long tails wall off.

Rows with far cells must all be on the right side. While a long-tailed feature that matters is
missing, that pins the other coefficients near 0, and no small step brings it in. Its clipped column
still shows in the residuals, and a full refit gets over the wall.
"""

from collections import Counter

import numpy as np
from scipy.special import expit

from core.inference.model.design import SCARCE, Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.bulk_scores import bulk_scores
from core.inference.sampling.exploring.hidden.group import DOUBTFUL, Group
from core.inference.sampling.exploring.laplace import refitted, step_work
from core.inference.threads import ThreadPool

NOTABLE = 3.0  # a squared score or Wald statistic; low, since a refit decides
OVERLOOKED = 0.03  # a probability, over twice what the chains found
NEWCOMERS = 4  # tried together, since one may be of no use without another
ROUNDS = 3
ENOUGH_FAILURES = 2  # from one model of a large table, where each try takes several passes
MOST_CELLS = 2**25


class Climber:
    def __init__(self, design: Design, prior: Prior, pool: ThreadPool) -> None:
        """With scarce rows there are always better models, and refitting moves reach them."""
        self.design, self.prior, self.pool = design, prior, pool
        tailed = design.free[design.long_tailed[design.free]]
        self.tailed = tailed[: (MOST_CELLS // design.shape[0]) * (design.scarcity <= SCARCE)]
        self.planted = np.zeros(design.shape[1], bool)
        self._doubtful = dict[frozenset[int], Group]()
        self._failures = Counter[frozenset[int]]()
        self.work = 0.0  # so far, in the units of `target.WORK`

    def better(self, at: Position, margin: float, chances: Floats) -> Position | None:
        """A larger model whose log posterior is higher by this margin, if one is found; or, once
        for each feature, one that is far likelier than its `chances` among the chains say.
        """
        model = frozenset(at.members.tolist())
        is_known = self.design.is_large and self._failures[model] >= ENOUGH_FAILURES
        if is_known or not len(self.tailed):
            return None
        best = self._climbed(at, margin, chances)
        self._failures[model] += best is None
        return best

    def doubtful_groups(self) -> list[Group]:
        """Newcomers since the last call that came together, and may have to leave together."""
        groups, self._doubtful = list(self._doubtful.values()), {}
        return groups

    def _climbed(self, at: Position, margin: float, chances: Floats) -> Position | None:
        if not len(newcomers := self._notable(at)):
            return None
        position, start, _ = self._fitted(at, newcomers[:0])
        bar, best = -np.inf, None
        for _ in range(ROUNDS):
            position, evidence, strengths = self._fitted(position, newcomers)
            if (weak := (strengths < NOTABLE) & np.isin(position.members, newcomers)).any():
                kept = position.without(position.members[weak])
                position, evidence, _ = self._fitted(kept, newcomers[:0])
            if not np.isin(newcomers, position.members).any():
                break
            gained = np.setdiff1d(position.members, at.members)
            unseen = gained[expit(evidence - start) > OVERLOOKED + 2 * chances[gained]]
            if evidence > bar and (evidence > start + margin or not self.planted[unseen].all()):
                bar, best = evidence, position
            if not len(newcomers := self._notable(position)):
                break
        if best:
            self.planted[best.members] = True
            is_new = ~np.isin(best.members, at.members)
            if is_new.sum() > 1 and bar - start < DOUBTFUL:
                features, means = best.members[is_new], best.theta[1:][is_new]
                group = Group(bar - start, features, means, 0 * means, at.rate, is_walled=True)
                self._doubtful[frozenset(features.tolist())] = group
        return best

    def _notable(self, at: Position) -> Indices:
        residual = self.design.labels - expit(self.design.log_odds(at.members, at.theta))
        squared = bulk_scores(self.design, self.tailed, residual, self.pool)
        squared[np.isin(self.tailed, at.members)] = 0.0
        notable = np.flatnonzero(squared > NOTABLE)
        order = np.argsort(-squared[notable], kind="stable")[:NEWCOMERS]
        return np.asarray(self.tailed[notable[order]])

    def _fitted(self, at: Position, more: Indices) -> tuple[Position, float, Floats]:
        """The mode with these members added, its model's log posterior by Laplace's approximation,
        and each member's squared Wald statistic.
        """
        mode, evidence = refitted(self.design, self.prior, at, more)
        self.work += mode.steps * step_work(self.design.shape[0], len(mode.theta))
        strengths = (mode.theta**2 / np.diag(mode.covariance))[1:]
        return Position(np.append(at.members, more), mode.theta, at.rate), evidence, strengths
