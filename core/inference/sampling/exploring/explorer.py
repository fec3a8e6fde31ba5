"""Which features are worth a place on the screen, by score tests from the chains' positions."""

import math
from collections import Counter

import numpy as np

from core.inference.model.design import SCARCE, Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.dependencies import LARGEST_GROUP, codings, dummy_runs
from core.inference.sampling.exploring.hidden.group import Group
from core.inference.sampling.exploring.hidden.search import hidden_groups
from core.inference.sampling.exploring.kin import Kin
from core.inference.sampling.exploring.masked import MaskedRivals
from core.inference.sampling.exploring.partners import partners
from core.inference.sampling.exploring.score_tests import (
    Scores,
    score_all,
    strongest,
    without_each,
    work_of,
)
from core.inference.sampling.outsiders import NO_OUTSIDERS, Outsiders
from core.inference.sampling.screen import Screen, screen_of
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import MeanField

# With no more candidates than this, all are on the screen. Beside the likelihood of many rows they
# cost little, so there may be one for each ROWS_TO_SPARE rows, up to MOST_SPARED.
SMALL_SCREEN, ROWS_TO_SPARE, MOST_SPARED = 64, 10, 400
LARGEST_SCREEN = 8000  # beyond the members; or as many as make SCREEN_CELLS, if that is more
SCREEN_CELLS = 2**22
# Up to so many columns, a table that is mostly zeros goes on the screen whole. A rare column costs
# the chains little, and score tests undercount the many that each matter a little.
WIDEST_SPARSE = 2**20
# The odds that earn a place on the screen. Score tests see only the neighbours of one model, so
# their log is lowered by SCARCITY_ALLOWANCE times `Design.scarcity`.
SCREEN_ODDS = 0.02
SCARCITY_ALLOWANCE = 50.0
# A screen with 1 in so many columns takes them all. Where so many pass they are correlated, and
# the rest may matter beside models that no score test starts from.
NEARLY_ALL, NEARLY_ALL_CHEAP = 3, 6
NEWS_ODDS = 0.3  # a newcomer with these odds could change the other features' probabilities
MOST_LOOKS, USUAL = 4, 0.5  # see `follow`
# Only a line search from a good position finds how large a long-tailed column's effect may be.
FIRST_LOOKS = 8
# In a large table, so many looks from one model are enough. The first, from the mean-field fit,
# then counts for less, since far cells crush its coefficients.
LOOKS_FROM_ONE, FIRST_WEIGHT = 2, 0.25
ASTRAY = 50.0  # of `Scores.shortfall`: the tests from such a position give absurd effects
# A larger mean Bayes factor off the screen suggests near copies, of which only one can join;
# but the data say little against a lumpy column.
MOST_SUPPORT, MOST_LUMPY_SUPPORT = 0.6, 0.9
LAPLACE_MEAN = 0.5**0.5  # of a coefficient's size, over the root of its mean square
FAINT = 0.1  # no probability off the screen is raised past it
STRONGEST_ALONE = 8  # features that are on the screen for their scores with no other in the model

NOTABLE_LEVEL = 3.0  # the z score of a level that has no column
TIED = 6.0  # of `Scores.ties`, for a column that may complete a constant sum with the members


class Explorer:
    def __init__(
        self, design: Design, prior: Prior, field: MeanField, effort: float, *, everything: bool
    ) -> None:
        self.design, self.prior, self.kin = design, prior, Kin(design, effort)
        self.masked = MaskedRivals(design)
        self.candidates = np.flatnonzero(design.log_prior > -np.inf)
        self.relevance = np.log(np.maximum(field.gamma, 1e-300))
        self.relevance[strongest(np.abs(field.marginal), design.free, STRONGEST_ALONE)] = 0.0
        spared = max(SMALL_SCREEN, min(design.shape[0] // ROWS_TO_SPARE, MOST_SPARED))
        self._is_small = len(self.candidates) <= spared
        is_light = design.is_mostly_zero and len(self.candidates) <= WIDEST_SPARSE
        self.is_complete = everything or self._is_small or is_light
        self._most = max(LARGEST_SCREEN, SCREEN_CELLS // design.shape[0])
        self._has_tails = design.long_tailed[design.free].any()
        self._codings: list[Indices] = []  # groups of features that sum to a constant
        self._dummies: list[Indices] = []  # or would, with a column for one more level
        self.hidden, self._joint = list[Group](), np.zeros((3, design.shape[1]))
        self._first_passing = self.candidates
        self.work = 0.0
        self._tallies, self._count = np.zeros((3, design.shape[1])), 0
        self._weight, self._models = 0.0, Counter[frozenset[int]]()  # of the looks
        self._support = np.zeros(design.shape[1])
        self._log_rates = 0.0  # of the positions looked from, summed
        self._ties = np.zeros(design.shape[1])
        self._tested = np.zeros(design.shape[1], bool)  # as members
        self._grouped = np.zeros(design.shape[1], bool)

    @property
    def groups(self) -> list[Indices]:
        """Of features that must enter and leave together."""
        return self._codings + self._dummies + [group.features for group in self.hidden]

    def tally(self, features: Indices) -> Floats:
        """The score tests' average, for these features."""
        return self._tallies.take(features, 1) / self._weight + self._joint.take(features, 1)

    def outside(self, screened: Indices, size: float, rate: float) -> Floats:
        """The tally of all other features, beside this many free members on the screen.

        A score test lets one newcomer in at a time, but several of these may be in at once. So
        their total is raised.
        """
        tally = self._tallies / self._weight
        tally[:, screened] = 0.0
        support = self._outsiders(screened).supports(self.prior, np.array([rate]))
        expected = self.prior.outsiders(np.array([size]), support)[0]
        factor = min(expected / (tally[0].sum() + 1e-12), FAINT / (tally[0].max() + 1e-12))
        return tally * max(float(factor), 1.0)

    def effort_needed(self, draws: Draws) -> int:
        return 0 if self.is_complete else self.kin.effort_needed(draws, self._first_passing)

    def _outsiders(self, screened: Indices) -> Outsiders:
        if len(screened) == len(self.candidates):
            return NO_OUTSIDERS
        odds = np.exp(np.minimum(self.design.log_prior, 50.0))
        support, (chance, _, square) = self._support / self._weight, self._tallies
        sums = np.array([support, odds, odds * self.design.lumpy, chance, np.sqrt(chance * square)])
        sums[:, screened] = 0.0
        total, whole, lumpy, mass, sizes = sums.sum(axis=1)
        total = min(total, MOST_SUPPORT * (whole - lumpy) + MOST_LUMPY_SUPPORT * lumpy)
        rate = math.exp(self._log_rates / self._weight)
        reach = rate * sizes / (mass + 1e-300) * (LAPLACE_MEAN if self.prior.slab.is_laplace else 1)
        return Outsiders(float(total), rate, float(min(reach, 1.0)), float(total / whole))

    def look_from(self, at: Position, pool: ThreadPool) -> None:
        scores = score_all(self.design, self.prior, at, pool)
        np.maximum(self.relevance, scores.relevance, out=self.relevance)
        if not self._takes_all():
            self._find_kin(at, scores, pool)
            np.maximum.at(self.relevance, *partners(self.design, at.members, scores))
            np.maximum.at(self.relevance, self.masked.of(at.members, pool).rivals, 0.0)
        others = without_each(self.design, self.prior, at, pool)
        while not self._takes_all() and (relevance := next(others, None)) is not None:
            np.maximum(self.relevance, relevance, out=self.relevance)
        np.maximum(self._ties, scores.ties, out=self._ties)
        if not self._count:
            self._find_groups(at, scores.z, pool)
        weight = FIRST_WEIGHT if self._has_tails and self.design.is_large and not self._count else 1
        weight *= not (self._count and scores.shortfall > ASTRAY)
        self._tallies += weight * scores.tally
        self._support += weight * scores.support
        self._log_rates += weight * math.log(at.rate)
        self._count, self._weight = self._count + 1, self._weight + weight
        self._tested[at.members] = True
        self.work += work_of(self.design, len(at.members)) * 2

    def _find_kin(self, at: Position, scores: Scores, pool: ThreadPool) -> None:
        """A first model without free members borrows the strongest, where that is cheap."""
        design, size = self.design, len(at.members) - len(self.design.always)
        if not (size or self._count) and design.cells <= SCREEN_CELLS:
            best = strongest(np.abs(scores.z), design.free, STRONGEST_ALONE)
            theta = np.append(at.theta, np.zeros(len(best)))
            at = Position(np.append(at.members, best), theta, at.rate)
            scores = score_all(design, self.prior, at, pool)
        odds = math.exp(self.prior.log_odds(np.array([size], float))[0])
        self.kin.widen(at.members, scores, odds, pool)

    def _find_groups(self, at: Position, z: Floats, pool: ThreadPool) -> None:
        self.hidden = hidden_groups(self.design, self.prior, at, z, pool)
        for group in reversed(self.hidden):
            self._joint[:, group.features] = group.tally  # the likeliest last
        for run, missing in dummy_runs(self.design, z):
            if abs(missing) > NOTABLE_LEVEL or np.isin(run, at.members).any():
                self._dummies.append(run)

    def follow(
        self,
        positions: list[Position],
        chances: Floats,
        budget: float,
        refits: bool,
        pool: ThreadPool,
    ) -> bool:
        """Look from the positions whose untested members are likeliest, by these `chances` of the
        features: always for one past USUAL, and otherwise while the work stays in the budget.

        A feature may matter only beside such a member. `refits` is whether the chains make those,
        which score the whole screen for themselves. Returns whether it looked at all.
        """
        left, before = list(positions), self._count
        for _ in range(min(MOST_LOOKS, len(left))):
            untested = np.where(self._tested, 0.0, chances)
            at = left.pop(int(np.argmax([sum(untested[at.members].tolist()) for at in left])))
            is_new = untested[at.members].max(initial=0.0) > USUAL
            cost = work_of(self.design, len(at.members))
            # Chains visit every feature of a small screen often enough.
            is_wanted = not self._is_small and (self.work + cost) * (1 + self.is_complete) <= budget
            model = frozenset(at.members[chances[at.members] > USUAL].tolist())
            is_owed = self._owes_look(model) and not (refits and self.is_complete)
            if not (is_wanted or is_owed or (is_new and not self.is_complete)):
                break
            self._models[model] += 1
            self.look_from(at, pool)
        return self._count > before

    def _owes_look(self, model: frozenset[int]) -> bool:
        is_known = self.design.is_large and self._models[model] >= LOOKS_FROM_ONE
        return bool(self._has_tails and self._count <= FIRST_LOOKS and not is_known)

    def screen(
        self, old: Screen | None, positions: list[Position], least: float, pool: ThreadPool
    ) -> Screen:
        """The old one, unless a feature that it lacks has odds of at least `least`."""
        if old is not None and self.is_complete:
            return old
        members = np.concatenate([at.members for at in positions])
        self.relevance[members] = np.maximum(self.relevance[members], 0.0)
        if old is not None and not self._has_news(old, least):
            return old
        chosen = self.candidates
        if old is None:
            self._first_passing = self._passing()
        if not self._takes_all():
            best = strongest(self.relevance, self._passing(), self._most)
            chosen = self.design.union(members, best, self.kin.closest())
        self.kin.is_news = False
        if old is not None:
            chosen = self.design.union(chosen, old.features[1:])
            if len(chosen) < len(old):  # the screen is full of better ones
                return old
        leading = strongest(self.relevance, chosen[self.relevance[chosen] > -1], SMALL_SCREEN)
        leading = self.design.union(members, leading)
        if not self._grouped[leading].all():
            self._grouped[leading] = True
            self._codings = codings(self.design, np.flatnonzero(self._grouped), self._tied())
        chosen = self.design.union(chosen, *self.groups)
        self.is_complete = len(chosen) == len(self.candidates)
        screen = screen_of(self.design, self.prior, chosen, pool)
        size = len(members) / len(positions) - len(self.design.always)
        return screen.with_outsiders(self.prior, self._outsiders(chosen), size)

    def _has_news(self, old: Screen, least: float) -> bool:
        best = np.delete(self.relevance, old.features[1:]).max()
        return bool(best > math.log(least) or self.kin.is_news)

    def _passing(self) -> Indices:
        least = max(math.log(SCREEN_ODDS) - SCARCITY_ALLOWANCE * self.design.scarcity, -100.0)
        return np.flatnonzero(self.relevance > least)

    def _takes_all(self) -> bool:
        """Also where the features that did not pass cost less than looking among them would."""
        is_cheap = self.design.scarcity > SCARCE
        count, ratio = len(self.candidates), NEARLY_ALL_CHEAP if is_cheap else NEARLY_ALL
        if self.is_complete or (count <= self._most and ratio * len(self._passing()) > count):
            return True
        return count <= min(self.kin.most, NEARLY_ALL * len(self.kin.features))

    def _tied(self) -> Indices:
        """Past members, and the columns that they explain best; none if there are no such others.

        With more than a third of the rows, any would depend. Scarce rows leave too little curvature
        for the ties to show, so there it is the columns that most oppose the members' sum.
        """
        design, most = self.design, min(LARGEST_GROUP, self.design.shape[0] // 3)
        if design.scarcity > SCARCE:
            members = design.free[self._tested[design.free]]
            total = design.log_odds(members, np.append(0.0, np.ones(len(members)))) - design.offset
            against = -design.products(np.arange(design.shape[1]), total - total.mean())
            against[members] = np.inf
            return strongest(against, design.free, most)
        tied = design.free[self._ties[design.free] > TIED]
        return strongest(self._ties, tied, 0 if self._tested[tied].all() else most)
