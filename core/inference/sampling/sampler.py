"""Running the chains until the answers are precise, or a budget of work is spent.

They run in stretches, each about as long as all before it. Between stretches the screen may grow
and the proposals are tuned afresh, so tuning becomes ever rarer.
"""

import math

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats
from core.inference.sampling.chains import Chains, NotSparseError, Position, Run
from core.inference.sampling.estimates import Errors, Sample, counted, estimated, smoothed
from core.inference.sampling.exploring.challenging.challenger import Challenger
from core.inference.sampling.exploring.climbing import Climber
from core.inference.sampling.exploring.explorer import NEWS_ODDS, SCREEN_ODDS, Explorer
from core.inference.sampling.exploring.recoding import recoding
from core.inference.sampling.exploring.spanning.family import family_of
from core.inference.sampling.exploring.spanning.starts import spanning_starts
from core.inference.sampling.exploring.starts import far_starts
from core.inference.sampling.exploring.stragglers import stragglers, stranded
from core.inference.sampling.history import History
from core.inference.sampling.plan import Plan
from core.inference.sampling.sweep import SPENT
from core.inference.sampling.tuning.bridges import bridge
from core.inference.sampling.tuning.tuner import Tuner
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import MeanField

WARM_UP = (16, 32)  # sweeps, in the stretches that are discarded
LONG_START = 512  # a first stretch this long follows a short one, to have draws to recall
CLEAR_CUT = 0.5  # a sum of p (1 - p) so small that the chains agree after the first of them
MOST_RESTARTS = 4
SLOW = 3000  # sweeps that a run would need, past which its roughest feature gets a bridge
OVERDRAFT = 4.0  # budgets, by a rough forecast, for a stretch on a screen that has just grown
FIRST_CLIMBS = 5e7  # of work, allowed before the chains have done any
CLIMB = 3.0  # in the log posterior: a chain that is this far below a nearby model is stuck
DECISIVE = 5.0  # log odds of a model that the chains have missed, for all to be moved there
EXPLORING_SHARE = 0.15  # of the chains' work, at most, goes to score tests that are not urgent
POSITIONS = 16  # at which the quadratic is fitted
POSITION_CELLS = 2**25  # rows times members times positions, past which there are fewer


class _Sampler:
    def __init__(
        self,
        design: Design,
        prior: Prior,
        field: MeanField,
        plan: Plan,
        seed: int,
        pool: ThreadPool,
    ) -> None:
        self.design, self.plan, self.pool = design, plan, pool
        members = np.flatnonzero((field.gamma > 0.5) | (design.log_prior == np.inf))
        fitted = Position(members, np.append(field.intercept, field.mu[members]), field.rate)
        if len(members) > plan.most_members:
            raise NotSparseError
        self.explorer = Explorer(design, prior, field, plan.effort, everything=plan.is_exact)
        self.explorer.look_from(fitted, pool)
        starts = far_starts(design, field, fitted, plan.chains)
        self.chains = Chains(starts, seed, plan.most_members)
        self.screen = self.explorer.screen(None, starts, SCREEN_ODDS, pool)
        self.climber = Climber(design, prior, pool)
        self.tuner = Tuner(design, prior, self.explorer.masked, may_trust=not plan.is_exact)
        self.tuner.roles.admit(self.explorer.hidden, fitted.rate)
        self.challenger = Challenger(design, prior, plan.chains, pool)
        self.recent, self.runs = [fitted], list[Run]()
        self.work = 0.0
        self.scored = self._score()  # the score tests' tally, by column
        self.restart()

    def restart(self) -> None:
        self.history = History(len(self.screen), self.plan.held)

    def stretch(self, sweeps: int, belief: Floats, *, is_greedy: bool = False) -> None:
        history, plan, scored = self.history, self.plan, self.scored
        # Else a column that chanced to stay out would be tried ever less often by single moves.
        needs_singles = self.screen.long_tailed | self.screen.data.columns.is_sparse
        belief = np.where(needs_singles & (scored[0] > belief[0]), scored, belief)
        groups, total = self.explorer.groups, sweeps * plan.chains
        proposals = self.tuner.proposals(
            self.screen, self.recent, belief, self.runs, groups, total, is_greedy, self.pool
        )
        growth = len(self.screen) / self.runs[0].changes.shape[1] if self.runs else 1.0
        sweeps = min(sweeps, self.sweeps_for(OVERDRAFT * plan.budget / growth))
        count, guess = history.make_room(sweeps), sweeps * self.tuner.sweep_work
        done = max(self.work / plan.budget, history.sweeps / plan.most)
        ahead = max(guess * plan.chains / plan.budget, sweeps / plan.most)
        stage = self.pool.during(min(done, 1.0), min(done + ahead, 1.0))
        self.runs = self.chains.run(self.screen, proposals, count, history.stride, guess, stage)
        self.work += sum(run.ledger[SPENT].sum() for run in self.runs)
        self.tuner.tiling.learn(self.runs)
        self.scored = self._score()
        history.add(self.runs, proposals.has_chances)
        self._recall(self.runs)

    def _recall(self, runs: list[Run]) -> None:
        cells = self.design.shape[0] * (len(self.chains.positions[0].theta) + 10)
        each = max(min(POSITIONS, POSITION_CELLS // cells) // len(runs), 2)
        self.recent = [at for run in runs for at in run.positions(each)]

    def recode(self) -> None:
        """Move the last chain to the coding that the first is not in, if there is such a one."""
        positions = self.chains.positions
        if other := recoding(self.design, self.tuner.prior, positions[0], self.explorer.groups):
            positions[-1], self.tuner.has_rival_codings = other, True
            self.recent.append(other)

    def behind(self) -> list[int]:
        chains = self.chains
        return stragglers(self.design, self.tuner.prior, chains.positions, chains.likelihoods)

    def rescue(self, late: list[int]) -> Floats | None:
        """Move chains that are stuck far below the best to its position. If there are any, or
        `late` ones that began the stretch so, start the count again, and return the others' belief.
        """
        behind, best = self.behind(), int(self.chains.likelihoods.argmax())
        if not (lost := {*behind, *late}):
            return None
        for chain in behind:
            self.chains.positions[chain] = self.chains.positions[best]
        return self._without(lost - {best})

    def free(self) -> Floats | None:
        """Likewise for chains that are stranded, which go to their own models' modes."""
        chains = self.chains
        modes = stranded(self.design, self.tuner.prior, chains.positions, chains.likelihoods)
        for chain, mode in modes.items():
            chains.positions[chain] = mode
        return self._without({*modes}) if modes else None

    def _without(self, lost: set[int]) -> Floats:
        others = [run for chain, run in enumerate(self.runs) if chain not in lost]
        self._recall(others)
        self.restart()
        return self.hedged(counted(self.screen, Draws.joined([run.draws for run in others])))

    def challenge(self, draws: Draws, belief: Floats) -> Floats | None:
        """If a group has been overlooked, open a way to it and give it its share of the chains.
        Then start the count again, and return a new belief.
        """
        screen, positions = self.screen, self.chains.positions
        # Among spectra, one model's evidence says little beside the number of its likes.
        if screen.data.columns.is_sparse or self.tuner.has_family:
            return None
        rate = float(np.median(self.history.rates()))
        if not (found := self.challenger.challenge(draws, rate, screen.features[1:], self.work)):
            return None
        self.tuner.roles.add(found.role)
        if found.log_odds < 0 and 2 * self.work > self.plan.budget:  # too late to start again
            return None
        most = len(positions) - (found.log_odds < DECISIVE)
        count = min(round(len(positions) * expit(found.log_odds)), most)
        for chain in np.argsort(self.chains.likelihoods)[:count]:
            positions[chain] = found.start
        self.recent = self.recent * (count < len(positions)) + [found.start] * (2 * count)
        self.restart()
        return self._hoping(belief.copy(), [found.start])

    def _hoping(self, belief: Floats, positions: list[Position]) -> Floats:
        """With even odds, at least, for the members of these."""
        for at in positions:
            columns, values = self.screen.locate(at.members), at.theta[1:]
            unseen = belief[0, columns] < 0.5
            belief[:, columns[unseen]] = 0.5 * values[unseen] ** np.arange(3)[:, None]
        return belief

    def sweeps_for(self, work: float) -> int:
        """How many sweeps this much work buys, and at least enough to estimate from."""
        return max(int(work / (self.plan.chains * self.tuner.sweep_work + 1)), WARM_UP[-1])

    def least(self) -> int:
        """Twice as many among models that lie far apart."""
        sweeps = self.plan.least
        if self.plan.hurry is not None:
            work, fewest = self.plan.hurry
            sweeps = min(sweeps, max(self.sweeps_for(work), fewest))
        return min(sweeps * (1 + self.challenger.has_found), self.plan.most)

    def hedged(self, tally: Floats) -> Floats:
        """A belief from draws that are too few to rule any column out."""
        return 0.8 * tally + 0.2 * self.scored

    def smoothed(self, tally: Floats, draws: Draws) -> Floats:
        return smoothed(tally, self.history.visits, self.scored, len(draws))

    def _score(self) -> Floats:
        tally = self.explorer.tally(self.screen.features)
        if self.tuner.refits:  # their scans have seen many more models
            chances = self.tuner.tiling.chances(self.screen.features, tally[0])
            tally *= chances / np.maximum(tally[0], 1e-300)
        tally[:, 0] = 0.0
        return tally

    def span(self) -> bool:
        """Move chains to models that only many columns together make good; and say if any moved."""
        positions = self.chains.positions
        if not (family := family_of(self.design)):
            return False
        self.tuner.has_family = True
        starts = spanning_starts(self.design, self.tuner.prior, family, positions, self.pool)
        if not (new := [at for at, old in zip(starts, positions, strict=True) if at is not old]):
            return False
        self.explorer.look_from(new[0], self.pool)
        positions[:], self.recent = starts, starts
        return True

    def explore(
        self, tally: Floats, least: float, margin: float, has_climbed: bool = False
    ) -> Floats | None:
        """If the screen grows or a chain climbs, start the count again, and return a new belief."""
        old, positions = self.screen, self.chains.positions
        chances = np.zeros(self.design.shape[1])
        chances[old.features[1:]] = tally[0, 1:]
        for chain, at in enumerate(positions):
            is_affordable = self.climber.work < FIRST_CLIMBS + EXPLORING_SHARE * self.work
            if is_affordable and (better := self.climber.better(at, margin, chances)):
                positions[chain], has_climbed = better, True
                self.recent.append(better)
        self.tuner.roles.admit(self.climber.doubtful_groups(), positions[0].rate)
        budget = EXPLORING_SHARE * self.work
        has_looked = self.explorer.follow(
            self.recent, chances, budget, self.tuner.refits, self.pool
        )
        self.screen = self.explorer.screen(old, positions, least, self.pool)
        if has_looked or self.screen is not old:
            self.scored = self._score()
        if self.screen is old and not has_climbed:
            return None
        self.restart()
        belief = self.scored.copy()
        belief[:, self.screen.locate(old.features)] = tally
        return self._hoping(belief, positions * has_climbed)

    def warm_up(self) -> Floats:
        """Returns the belief from which to tune the first stretch that counts."""
        belief = self.scored
        for sweeps in WARM_UP:
            self.stretch(sweeps, belief, is_greedy=True)
            if (freed := self.free()) is None:
                draws = self.history.draws()
                belief = self.hedged(self.smoothed(counted(self.screen, draws), draws))
            else:
                belief = freed
            grown = self.explore(belief, SCREEN_ODDS, 0.0, sweeps == WARM_UP[0] and self.span())
            belief = belief if grown is None else grown
            self.restart()
            if sweeps == WARM_UP[0]:
                self.recode()
            if grown is None and freed is None and belief[0] @ (1 - belief[0]) < CLEAR_CUT:
                break
        if self.screen.data.columns.is_sparse and self.plan.least >= LONG_START:
            self.stretch(self.plan.least // 8, belief)
            self.restart()
        return belief

    def bridge_to(self, column: int, draws: Draws) -> None:
        feature = int(self.screen.features[column])
        if role := bridge(feature, draws, self.history.rates(), self.design.free):
            self.tuner.roles.add(role)

    def result(self, belief: Floats, draws: Draws, errors: Errors, is_split: bool) -> Sample:
        design, plan, history = self.design, self.plan, self.history
        features = self.screen.features[1:]
        size = belief[0, 1:].sum() - len(design.always)
        tally = self.explorer.outside(features, size, history.rate)
        tally[:, features] = belief[:, 1:]
        stored = draws.thinned(plan.stored // plan.chains * plan.chains)
        more = self.explorer.effort_needed(draws)
        return Sample(
            tally,
            stored,
            history.rate,
            plan.chains,
            history.sweeps,
            features,
            errors,
            more,
            is_split,
        )


def sample(
    design: Design, prior: Prior, field: MeanField, plan: Plan, seed: int, pool: ThreadPool
) -> Sample:
    sampler = _Sampler(design, prior.widened_for(field.intercept), field, plan, seed, pool)
    belief = sampler.warm_up()
    sweeps, restarts, late = sampler.least(), 0, sampler.behind()
    while True:
        affordable = sampler.sweeps_for(plan.budget - sampler.work)
        sampler.stretch(max(min(sweeps, affordable), WARM_UP[-1]), belief)
        history = sampler.history
        draws = history.draws()
        tally, errors = estimated(sampler.screen, draws, plan.chains, history.chances())
        belief = sampler.smoothed(tally, draws)
        if restarts < MOST_RESTARTS and not plan.is_spent(sampler.work):
            grown, late = sampler.rescue(late), []
            grown = sampler.explore(belief, NEWS_ODDS, CLIMB) if grown is None else grown
            grown = sampler.challenge(draws, belief) if grown is None else grown
            if grown is not None:
                belief, sweeps, restarts = grown, sampler.least(), restarts + 1
                continue
        is_split = sampler.tuner.has_family and history.is_split
        if plan.ends(errors, sampler.work, history.sweeps, is_split):
            return sampler.result(belief, draws, errors, is_split)
        lengthening = plan.excess(errors, sampler.work, history.sweeps) ** 2
        if history.sweeps * lengthening > SLOW:
            sampler.bridge_to(errors.roughest, draws)
        growth = min(max(lengthening - 1, 0.25), 1.0)
        sweeps = min(math.ceil(growth * history.sweeps), plan.most - history.sweeps)
