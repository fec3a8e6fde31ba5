"""How the moves propose, learned from the chains' last stretch.

None of it changes the posterior that they sample, only how fast; except that `refined` may let
the quadratic stand in for a costly likelihood that it fits closely.
"""

import math

import numpy as np

from core.inference.model.design import SCARCE, Design
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.chains import Position, Proposals, Run
from core.inference.sampling.dependencies import dependent_groups
from core.inference.sampling.moves.refit import MOST_SLOTS
from core.inference.sampling.moves.regression import Quadratic
from core.inference.sampling.moves.single import Guesses
from core.inference.sampling.screen import Screen
from core.inference.sampling.tuning.quadratic import Expansion
from core.inference.sampling.tuning.schedule import Schedule
from core.inference.sampling.tuning.tiling import Tiling
from core.inference.sampling.tuning.twins import NO_TWINS, Twins
from core.inference.threads import ThreadPool

MOST_TILED = 2**27  # cells; refits need a second copy of the screen, at half the size
# A column that comes in without a row in the Gram matrix costs the regression a pass over all.
# Beforehand, with many others, its row costs so much less that so few expected visits repay it.
WORTH_A_ROW, MOST_GRAM_CELLS = 0.1, 2**22
# On a screen too wide for all its rows, refits do better once the FAINT columns' total probability
# times the width passes REFIT_COST slots cubed.
FAINT, REFIT_COST = 0.02, 5.0
TRIES = 3  # refits for each scan; more only repeat the same few rivals
# A quadratic may stand in for a likelihood that costs this much work, if its error in the log
# has a smaller standard deviation than this. That moves a probability by a few hundredths at most.
COSTLY_LIKELIHOOD, TRUSTED_ERROR = 1e5, 0.2
LARGEST_TRUSTED = 512  # columns; it needs their whole Gram matrix
WIDE = 200  # columns; past it, a sparse screen's single moves far outrun those on the regression
PINNED_DOWN = 100.0  # the precision past which a lumpy column's coefficient is about normal
MOST_CHANCES = 2**14  # columns for which the moves' own estimates are kept
MOST_SEARCHED = 300  # columns, for dependent groups; the search costs the cube of it
LARGE_GROUP, POPULATED = 12, 1 / 3  # columns; and the share of them that are members
PLAIN = 4.5  # standard deviations of a coefficient
LEAST_ATTENTION = 0.03  # single moves go on visiting every column, in case the others miss it
# Single moves try to add a column this many times as often as it is in, so that a drop is never
# refused for want of tries; and at least this often.
EAGERNESS, LEAST_EAGERNESS = 3.0, 0.01
WIDENING = 1.3  # of a guess at a coefficient, since too narrow a one sticks


class Tuner:
    def __init__(self, design: Design, prior: Prior, *, may_trust: bool) -> None:
        self.design, self.prior, self.may_trust = design, prior, may_trust
        self.schedule, self.tiling = Schedule(), Tiling(design)
        self.refits = False  # in the latest proposals
        self.sweep_work = 0.0  # expected of them
        self._screen: Screen | None = None  # that the rest belong to
        self._groups: list[Indices] = []
        self._checked: Quadratic | None = None  # and found fit to stand in

    def proposals(
        self,
        screen: Screen,
        positions: list[Position],
        belief: Floats,
        runs: list[Run],
        known: list[Indices],
        sweeps: int,
        is_greedy: bool,
        pool: ThreadPool,
    ) -> Proposals:
        """`belief` is a tally by column. `known` are the explorer's groups of features. `sweeps`
        are those that all the chains together are about to make.
        """
        rate = math.exp(sum(math.log(at.rate) for at in positions) / len(positions))
        size = sum(len(at.theta) for at in positions) / len(positions)
        chance = np.maximum(belief[0], 1e-30)
        mean = belief[1] / chance
        sd = np.sqrt(np.maximum(belief[2] / chance - mean**2, (0.05 * mean) ** 2))
        sd = np.where(sd > 0, sd, 1 / rate)
        chance[screen.prior.log_prior == np.inf] = 1.0
        is_new, self._screen = screen is not self._screen, screen
        if is_new:
            self._groups = [screen.locate(group) for group in known]
            self._twins = Twins(self.design, screen)
        priority = chance.copy()
        priority[np.concatenate([[0], *self._groups])] += 2.0
        # To a hundredth of the log: short integers are sorted by radix, ten times as fast.
        wanted = np.argsort((-100 * np.log(priority)).astype(np.int16), kind="stable")

        most_rows = MOST_GRAM_CELLS // len(screen)
        traffic = chance[chance < FAINT].sum() * len(screen) * (len(screen) > most_rows)
        refits = self.refits = (
            (self.design.scarcity > SCARCE or traffic > REFIT_COST * size**3)
            and size < MOST_SLOTS
            and len(screen.data.narrow) > 0
            and screen.data.columns.dense.size <= MOST_TILED
        )
        may_trust = not refits and self._may_trust(screen, size)
        needed = len(screen) if may_trust else int((priority > 0.5).sum())
        if not (refits or screen.data.columns.is_sparse):
            needed = max(needed, min(int((sweeps * chance > WORTH_A_ROW).sum()), most_rows))
        if is_new or self._checked is None:
            expansion, typical = Expansion(screen, positions), np.copysign(np.hypot(mean, sd), mean)
            likely = wanted[:needed] if refits else wanted
            quadratic = expansion.quadratic(self.prior, rate, typical, likely, needed, pool)
            # At first there is only the mean-field fit, and so nothing to check it at.
            is_trusted = (
                may_trust
                and bool((quadratic.diagonal[screen.lumpy] > PINNED_DOWN).all())
                and (len(positions) < 2 or expansion.error_of(quadratic) < TRUSTED_ERROR)
            )
            self._checked = quadratic if is_trusted and len(positions) > 1 else None
        else:
            quadratic, is_trusted = self._checked, True
        if is_new and not refits:
            self._groups += self._dependent(screen, quadratic, wanted)
        # A doubtful column's few draws may lie close together by chance.
        attention = _attention(screen, (np.abs(mean) > PLAIN * sd) & (chance > 0.5))
        eagerness = np.clip(
            EAGERNESS * (1 + screen.lumpy * (not screen.data.columns.is_sparse)) * chance,
            LEAST_EAGERNESS,
            1.0,
        )
        twins = NO_TWINS if refits else self._twins.pairs(chance)
        reach = np.maximum(np.abs(mean), 1 / rate)
        is_wide_and_sparse = screen.data.columns.is_sparse and len(screen) > WIDE
        weights = _group_weights(self._groups, len(known), chance)
        rates, steps = self.schedule.next(
            runs,
            size,
            refits,
            is_wide_and_sparse,
            float(weights.sum()),
            any(len(group) > 2 for group in known),
            bool(screen.lumpy.any()),
            float(screen.long_tailed.mean()),
        )
        self.sweep_work = self.schedule.sweep_work or len(screen) * screen.data.column_work
        return Proposals(
            rates,
            steps,
            quadratic,
            Guesses(screen.usual, attention, eagerness, mean, WIDENING * sd, reach, twins),
            self.tiling.tiles(screen, wanted if refits else wanted[:0]),
            self._groups,
            weights,
            TRIES,
            is_trusted,
            is_greedy,
            not (refits or is_wide_and_sparse or is_greedy) and len(screen) <= MOST_CHANCES,
        )

    def _may_trust(self, screen: Screen, size: float) -> bool:
        return (
            self.may_trust
            and self.design.shape[0] * (0.45 + 0.04 * size) > COSTLY_LIKELIHOOD
            and len(screen) <= LARGEST_TRUSTED
            and not screen.long_tailed.any()
        )

    def _dependent(self, screen: Screen, quadratic: Quadratic, wanted: Indices) -> list[Indices]:
        """Among the likeliest columns; with more than a third of the rows, any would depend."""
        some = wanted[: min(len(quadratic.gram), self.design.shape[0] // 3, MOST_SEARCHED)]
        some = np.append(0, some[np.isfinite(screen.prior.log_prior[some])])
        found = dependent_groups(quadratic.gram[np.ix_(quadratic.gram_row[some], some)])
        old = {frozenset(group.tolist()) for group in self._groups}
        return [group for at in found if frozenset((group := some[1 + at]).tolist()) not in old]


def _group_weights(groups: list[Indices], known: int, chance: Floats) -> Floats:
    """1 for each; but the large ones with few members, which a table of low rank has by the dozen,
    together get the work of one that is just not large.
    """
    sizes, members = np.array([(len(it), chance[it].sum()) for it in groups]).reshape(-1, 2).T
    is_idle = (sizes > LARGE_GROUP) & (members < POPULATED * sizes)
    is_idle[:known] = False
    return np.where(is_idle, (LARGE_GROUP / sizes) ** 3 / max(is_idle.sum(), 1), 1.0)


def _attention(screen: Screen, is_plain: Flags) -> Floats:
    """To the lumpy columns, but for those whose coefficient is plainly far from 0.

    Such a coefficient has a longer tail than a normal, and a chain out there refuses every flip. A
    column's own long tail can hold even a sure member's coefficient.
    """
    if screen.data.columns.is_sparse:
        return np.ones(len(screen))
    return np.where(screen.lumpy & ~is_plain, 1.0, LEAST_ATTENTION * (1 + 4 * screen.long_tailed))
