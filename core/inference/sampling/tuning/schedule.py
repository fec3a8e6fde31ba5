"""How often each move is made, and how long its steps are."""

import math
from typing import NamedTuple

import numpy as np

from core.inference.problem import Floats
from core.inference.sampling.chains import Run
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.sampling.moves.hamiltonian import QUARTER_TURN
from core.inference.sampling.sweep import (
    BLOCK,
    DRAW_RATE,
    FLIP,
    LEAP,
    N_MOVES,
    REFIT,
    SINGLE,
    STRETCH,
    SUBSTITUTE,
    SWAP,
)

# Each move's share of the work. The first leads: a sweep is one turn of it, or for refits one for
# each place. The others are there for what it cannot do, and cost little where they are of no use.
USUAL = {FLIP: 1.0, SWAP: 1.0, LEAP: 0.3, SINGLE: 0.6, BLOCK: 0.3, STRETCH: 0.03}
FEW_ROWS = {
    REFIT: 1.0,
    STRETCH: 0.02,
    FLIP: 0.01,
    SWAP: 0.01,
    LEAP: 0.005,
    SINGLE: 0.01,
    BLOCK: 0.02,
}
# Where they alone move most columns: the single moves' work as a multiple of the regression's, by
# stretch, since a run that goes on is mostly waiting for them; and their most turns.
PARKED, MOST_PARKED = (0.5, 0.5, 0.5, 1.0, 2.0), 20.0
CODING = 10.0  # times its share for the block move, where it alone joins the codings of a category
LEAST_BLOCKS = 0.5  # in a sweep, there: the shortest run must meet every likely coding
TAILS = 0.5  # is added to the single moves' share, if all columns have long tails
MOST_TURNS = 3.0  # of a move in a sweep; for the block move, for each group
# In a sweep, where the leading move leaves the coefficients be; twice as many beside batches, after
# which it is the effects that a run waits for.
LEAST_LEAPS = 0.5
# In a sweep of the warm-up. No other move soon brings a far start's coefficients to size, and the
# next quadratic is fitted where the chains then are.
FIRST_STRETCHES = 1.0
# By move: the first step, the longest, and the acceptance that is best for its kind.
STEPS = {STRETCH: (0.2, 1.0, 0.45), LEAP: (QUARTER_TURN, QUARTER_TURN, 0.7)}
# Past such a step of the stretch, the classes are about separated, and a run waits for the effects'
# overall size. The stretch then gets this share of the work, and the leap this multiple of turns.
LOOSE, LOOSE_SHARE, LOOSE_LEAPS = 0.4, 0.15, 1.5
SHARES = 0.04 * 2.0 ** np.arange(7)  # for `best_turns`, as multiples of all other work
WATCHED = 16  # the most doubtful columns


class Stretch(NamedTuple):
    """What the schedule must know of the next one."""

    size: float  # of the models, in slots
    refits: bool = False  # lead, in place of flips
    aligning: float = 0.0  # the least work that the regression takes to catch up after those
    is_greedy: bool = False
    is_parked: bool = False
    is_batched: bool = False
    groups: float = 0.0  # their total weight, for block moves
    has_codings: bool = False
    has_lumps: bool = False
    tailed: float = 0.0  # the share of the columns with long tails
    substitutions: float = 0.0  # in a sweep
    blocks: float = 0.0  # likewise, the most that are of use; 0 if that is unknown


class Schedule:
    def __init__(self) -> None:
        self._steps, self._costs = np.zeros(N_MOVES), np.zeros(N_MOVES)
        self._steps[list(STEPS)] = [first for first, _, _ in STEPS.values()]
        self._stretches = 0
        self.sweep_work = 0.0  # expected, at the last rates

    def next(self, runs: list[Run], ahead: Stretch) -> tuple[Floats, Floats]:
        """Each move's turns in a sweep, and its step, after these runs.

        After refits, whichever of the regression's moves came first has paid for aligning it, and
        the others only seemed cheap.
        """
        size, refits, groups, has_codings = (
            ahead.size,
            ahead.refits,
            ahead.groups,
            ahead.has_codings,
        )
        if runs:
            calls, spent, success = np.add.reduce([run.ledger for run in runs])
            self._costs = np.where(calls > 0, spent / np.maximum(calls, 1), self._costs)
            for move, (_, longest, aim) in STEPS.items():
                if move == LEAP and self._stretches == 1:  # its normal was not yet the chains'
                    continue
                error = (success[move] + 2 * aim) / (calls[move] + 2) - aim
                self._steps[move] = min(self._steps[move] * math.exp(1.5 * error), longest)
        if refits:
            known = self._costs[FLIP:]
            known[:] = np.where(known > 0, np.maximum(known, ahead.aligning), 0.0)
        shares = dict(FEW_ROWS if refits else USUAL)
        shares[BLOCK] *= CODING if has_codings else min(groups, 1.0)
        shares[SINGLE] *= 1.0 if ahead.has_lumps else 0.1
        shares[SINGLE] += TAILS * ahead.tailed
        shares[LEAP] *= 1 + ahead.tailed  # it then takes more steps
        rates, lead = np.zeros(N_MOVES), next(iter(shares))
        unit = self._costs[lead] * (size if refits else 1.0)
        for move, share in shares.items():
            # Until its cost is known, a move is made about as often as its share.
            turns = share * (unit / self._costs[move] if unit and self._costs[move] else 1.0)
            rates[move] = min(turns, MOST_TURNS * (groups if move == BLOCK else 1))
        rates[lead], rates[DRAW_RATE] = size if refits else 1.0, 1.0
        rates[BLOCK] = min(rates[BLOCK], ahead.blocks or np.inf)
        rates[BLOCK] = max(rates[BLOCK], LEAST_BLOCKS * has_codings * min(groups, 1.0))
        if lead == FLIP:
            rates[SWAP], rates[LEAP] = 1.0, max(rates[LEAP], LEAST_LEAPS * (1 + ahead.is_batched))
            rates[SINGLE] = min(rates[SINGLE], 1.0)
            if self._steps[STRETCH] > LOOSE and self._costs[STRETCH]:
                turns = LOOSE_SHARE * (rates @ self._costs) / self._costs[STRETCH]
                rates[STRETCH], rates[LEAP] = min(turns, MOST_TURNS), LOOSE_LEAPS * rates[LEAP]
        if ahead.is_parked:
            regression = [FLIP, SWAP, LEAP]
            share = PARKED[min(self._stretches, len(PARKED) - 1)]
            work = share * rates[regression] @ self._costs[regression]
            rates[SINGLE] = np.clip(work / (self._costs[SINGLE] or np.inf), 1, MOST_PARKED)
        rates[SUBSTITUTE] = ahead.substitutions
        rates[STRETCH] = max(rates[STRETCH], FIRST_STRETCHES * ahead.is_greedy)
        self._stretches += 1
        self.sweep_work = float(rates @ self._costs)
        return rates, self._steps.copy()


def best_turns(runs: list[Run], chance: Floats, move: int, worth: float = 1.0) -> float:
    """In a sweep: those that would have left the least variance in the worst probability, for the
    same work; or 0 if these runs cannot tell.

    A probability p whose column comes or goes c times has a variance of about (p (1 - p))^2 / c.
    A change that this move makes has this `worth`.
    """
    if not runs:
        return 0.0
    calls, spent, _ = np.add.reduce([run.ledger for run in runs])
    if not calls[move] or runs[0].changes.shape[1] != len(chance):
        return 0.0
    doubtful = strongest(doubt := chance * (1 - chance), np.arange(len(chance)), WATCHED)
    changes = np.add.reduce([run.changes[:, doubtful] for run in runs])
    growth = SHARES * (spent.sum() - spent[move]) / spent[move]
    counts = changes.sum(axis=0) + 1 + np.outer(worth * growth - 1, changes[move])
    variances = (1 + SHARES) * (doubt[doubtful] ** 2 / counts).max(axis=1)
    return float(growth[variances.argmin()] * calls[move] / calls[DRAW_RATE])
