"""How the moves propose, learned from the chains' last stretch.

None of it changes the posterior that they sample, only how fast; except that `refined` may let
the quadratic stand in for a costly likelihood that it fits closely.
"""

import math
from typing import NamedTuple

import numpy as np

from core.inference.model.design import SCARCE, Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position, Run
from core.inference.sampling.exploring.masked import UNMASKED, MaskedRivals
from core.inference.sampling.moves.refit import MOST_SLOTS
from core.inference.sampling.moves.regression import Quadratic
from core.inference.sampling.proposals import Proposals
from core.inference.sampling.screen import Screen
from core.inference.sampling.sweep import BLOCK
from core.inference.sampling.tuning.batching import Batcher, unbatched
from core.inference.sampling.tuning.far_rows import discounts, masked_on, prospects
from core.inference.sampling.tuning.groups import Groups
from core.inference.sampling.tuning.guessing import Belief, guesses
from core.inference.sampling.tuning.leaders import Election, leaders_of
from core.inference.sampling.tuning.memories import NO_MEMORIES, Memory
from core.inference.sampling.tuning.quadratic import Expansion
from core.inference.sampling.tuning.roles import Roles, substitutions
from core.inference.sampling.tuning.schedule import Schedule, Stretch, best_turns
from core.inference.sampling.tuning.tiling import Tiling
from core.inference.sampling.tuning.twins import NO_TWINS, Twins
from core.inference.threads import ThreadPool

MOST_TILED = 2**27  # cells; refits need a second copy of the screen, at half the size
# A column that comes in without a row in the Gram matrix costs the regression a pass over all.
# Beforehand, with many others, its row costs so much less that so few expected visits repay it.
# The rows may have as many cells as the screen, within these bounds.
WORTH_A_ROW, GRAM_CELLS, MOST_GRAM_CELLS = 0.1, 2**22, 2**24
# On a screen too wide for all its rows, refits do better once the FAINT columns' total probability
# times the width passes REFIT_COST slots cubed.
FAINT, REFIT_COST = 0.02, 5.0
# The classes are about separated if the loss is under so many times the log odds against a member.
SEPARATED = 5.0
# Under a lower rate, a family's effects all but cancel, and the tiles' 16 bits lose what is left.
CANCELLING = 0.4
TRIES = 3  # refits for each scan; more only repeat the same few rivals
# A quadratic may stand in for a likelihood that costs this much work, if its error in the log
# has a smaller standard deviation than this. That moves a probability by a few hundredths at most.
COSTLY_LIKELIHOOD, TRUSTED_ERROR = 1e5, 0.2
LARGEST_TRUSTED = 512  # columns; it needs their whole Gram matrix
PINNED_DOWN = 100.0  # the precision past which a lumpy column's coefficient is about normal
FIRST_PASSES = 4  # over the screen: about the work of a sweep, before any has been made
MOST_CHANCES = 2**14  # columns for which the moves' own estimates are kept


class _Outlook(NamedTuple):
    """What is expected of the next stretch."""

    positions: list[Position]
    belief: Belief
    rate: float
    size: float  # in slots
    grouped: Indices  # the intercept's column, and those of the groups
    wanted: Indices  # all columns: first those, then the likeliest
    sweeps: int


class _Cover(NamedTuple):
    """The part of the screen that the regression covers, and its quadratic."""

    part: Screen
    quadratic: Quadratic
    wanted: Indices  # of the part's columns
    is_trusted: bool
    loss: float  # minus the mean log likelihood of the positions


def _may_tile(screen: Screen) -> bool:
    return len(screen.data.narrow) > 0 and screen.data.columns.dense.size <= MOST_TILED


class Tuner:
    def __init__(
        self, design: Design, prior: Prior, masked: MaskedRivals, *, may_trust: bool
    ) -> None:
        self.design, self.prior, self.masked, self.may_trust = design, prior, masked, may_trust
        self.schedule, self.tiling = Schedule(), Tiling(design)
        self._memory, self.roles = Memory(), Roles(design)
        self.refits = False  # in the latest proposals
        self.has_rival_codings = False  # between which only block moves cross
        self.has_family = False  # see `exploring.spanning`
        self.sweep_work = 0.0  # expected of them
        self._screen: Screen | None = None  # that the rest belong to
        self._checked: _Cover | None = None  # and found fit to stand in

    def proposals(
        self,
        screen: Screen,
        positions: list[Position],
        tally: Floats,
        runs: list[Run],
        known: list[Indices],
        sweeps: int,
        is_greedy: bool,
        pool: ThreadPool,
    ) -> Proposals:
        """`tally` is by column. `known` are the explorer's groups of features. `sweeps` are those
        that all the chains together are about to make.
        """
        if is_new := screen is not self._screen:
            self._screen, self._checked = screen, None
            self._groups = Groups(screen, known, self.design.shape[0])
            self._twins = Twins(self.design, screen, self.masked)
            self._batcher = Batcher(screen, pool)
            if screen.data.columns.is_sparse:
                self._election = Election(self.design, screen)
        else:
            self._groups.learn(runs)
            self._batcher.learn(runs)
        outlook = self._outlook(screen, positions, tally, sweeps)
        belief = outlook.belief
        refits = self.refits = self._prefers_refits(screen, outlook)
        cover = self._checked or self._cover(screen, outlook, pool)
        part, quadratic, wanted, is_trusted, loss = cover
        if is_new and not refits:
            self._groups.search(part, quadratic, wanted)
        leaders, groups = leaders_of(screen, part), self._groups.columns
        weights = self._groups.weights(belief.chance, self.has_rival_codings)
        is_parked = part is not screen
        if is_parked:
            self._memory.add(runs)
        tiles = self.tiling.tiles(screen, wanted if refits else wanted[:0])
        if not is_greedy and (refits or self._is_separated(screen, loss)):
            self.roles.search(screen, tiles, positions, belief.chance, runs)
        teams = self.roles.teams(screen)
        batching = unbatched(len(part))
        if not (is_parked or is_trusted):
            batching = self._batcher.batching(quadratic, belief.chance, outlook.size)
        has_codings = any(len(group) > 2 for group in known)
        # A crossing between rival codings is too rare to be counted on.
        counts_blocks = has_codings and not (
            is_greedy or refits or is_parked or self.has_rival_codings
        )
        ahead = Stretch(
            size=outlook.size,
            refits=refits,
            aligning=len(screen) * screen.data.column_work,
            is_greedy=is_greedy,
            is_parked=is_parked,
            is_batched=bool(batching.may_wait.any()),
            groups=float(weights.sum()),
            has_codings=has_codings,
            has_lumps=bool(screen.lumpy.any()),
            tailed=float(screen.long_tailed.mean()),
            substitutions=substitutions(teams, runs, belief.chance),
            blocks=best_turns(runs, belief.chance, BLOCK) if counts_blocks else 0.0,
        )
        rates, steps = self.schedule.next(runs, ahead)
        unmeasured = FIRST_PASSES * ahead.aligning
        self.sweep_work = self.schedule.sweep_work or unmeasured
        twins = NO_TWINS if refits else self._twins.pairs(belief.chance, pool)
        return Proposals(
            rates,
            steps,
            quadratic,
            batching,
            guesses(screen, belief, outlook.rate, leaders.places, twins),
            tiles,
            teams,
            leaders,
            self._memory.memories(screen) if is_parked else NO_MEMORIES,
            [leaders.places[group] for group in groups] if is_parked else groups,
            weights,
            TRIES,
            is_trusted,
            is_greedy,
            not (refits or is_greedy) and len(screen) <= MOST_CHANCES,
        )

    def _outlook(
        self, screen: Screen, positions: list[Position], tally: Floats, sweeps: int
    ) -> _Outlook:
        rate = math.exp(sum(math.log(at.rate) for at in positions) / len(positions))
        size = sum(len(at.theta) for at in positions) / len(positions)
        belief, grouped = (
            Belief.of(screen, tally, rate),
            np.concatenate([[0], *self._groups.columns]),
        )
        priority = belief.chance.copy()
        priority[grouped] += 2.0
        # To a hundredth of the log: short integers are sorted by radix, ten times as fast.
        wanted = np.argsort((-100 * np.log(priority)).astype(np.int16), kind="stable")
        return _Outlook(positions, belief, rate, size, grouped, wanted, sweeps)

    def _prefers_refits(self, screen: Screen, outlook: _Outlook) -> bool:
        chance, m = outlook.belief.chance, len(screen)
        traffic = chance[chance < FAINT].sum() * m * (m > GRAM_CELLS // m)
        return bool(
            (self.design.scarcity > SCARCE or traffic > REFIT_COST * outlook.size**3)
            and not (self.has_family and outlook.rate < CANCELLING)
            and outlook.size < MOST_SLOTS
            and not screen.data.columns.is_sparse
            and _may_tile(screen)
        )

    def _is_separated(self, screen: Screen, loss: float) -> bool:
        price = -self.prior.log_odds(np.zeros(1))[0]
        return bool(loss < SEPARATED * price and _may_tile(screen))

    def _cover(self, screen: Screen, outlook: _Outlook, pool: ThreadPool) -> _Cover:
        positions, belief, rate, size, grouped, wanted, sweeps = outlook
        expansion, chance = Expansion(screen, positions), belief.chance
        loss = -float(expansion.likelihoods.mean())
        typical, masked = belief.typical, UNMASKED
        if not self.refits and self.design.has_tail[screen.features[1:]].any():
            masked = masked_on(screen, chance, self.masked, pool)
            tailed = prospects(self.design, screen, belief, masked)
            expansion.discount(discounts(self.design, screen, tailed, expansion.curvature))
            typical[tailed.columns[tailed.is_masked]] = tailed.coefficients[tailed.is_masked]

        def fitted(part: Screen, likely: Indices, needed: int) -> Quadratic:
            own = typical if part is screen else typical[screen.locate(part.features)]
            return expansion.quadratic(part, self.prior, rate, own, likely, needed, pool)

        if not self.refits and self._may_trust(screen, size):
            quadratic = fitted(screen, wanted, len(screen))
            # At first there is only the mean-field fit, and so nothing to check it at.
            is_trusted = bool((quadratic.diagonal[screen.lumpy] > PINNED_DOWN).all()) and (
                len(positions) < 2 or expansion.error_of(quadratic) < TRUSTED_ERROR
            )
            cover = _Cover(screen, quadratic, wanted, is_trusted, loss)
            self._checked = cover if is_trusted and len(positions) > 1 else None
            if is_trusted or not screen.data.columns.is_sparse:
                return cover
        if screen.data.columns.is_sparse:
            columns = self._election.columns(chance, grouped, masked)
            part, wanted = (
                screen.part(columns),
                np.searchsorted(columns, wanted[np.isin(wanted, columns)]),
            )
            return _Cover(part, fitted(part, wanted, len(part)), wanted, False, loss)
        is_needed = chance > 0.5
        is_needed[grouped] = True
        needed = int(is_needed.sum())
        if self.refits:
            return _Cover(screen, fitted(screen, wanted[:needed], needed), wanted, False, loss)
        room = min(max(screen.data.columns.dense.size, GRAM_CELLS), MOST_GRAM_CELLS)
        worthwhile = min(int((sweeps * chance > WORTH_A_ROW).sum()), room // len(screen))
        return _Cover(screen, fitted(screen, wanted, max(needed, worthwhile)), wanted, False, loss)

    def _may_trust(self, screen: Screen, size: float) -> bool:
        return (
            self.may_trust
            and self.design.shape[0] * (0.45 + 0.04 * size) > COSTLY_LIKELIHOOD
            and len(screen) <= LARGEST_TRUSTED
            and not screen.long_tailed.any()
        )
