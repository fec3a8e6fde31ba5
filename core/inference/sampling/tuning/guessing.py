"""What the single moves expect of each column, and how often they visit it."""

from typing import NamedTuple

import numpy as np

from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.single import Guesses, Pairs
from core.inference.sampling.screen import Screen

PLAIN = 4.5  # standard deviations of a coefficient
LEAST_ATTENTION = 0.03  # single moves go on visiting every column, in case the others miss it
# Single moves try to add a column this many times as often as it is in, so that a drop is never
# refused for want of tries; and at least this often.
EAGERNESS, LEAST_EAGERNESS = 3.0, 0.01
IDLE_TRIES = 200  # but no more of those in a turn, on a very wide screen
WIDENING = 1.3  # of a guess at a coefficient, since too narrow a one sticks


class Belief(NamedTuple):
    """Per column: its probability, and its coefficient if it is in."""

    chance: Floats
    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, screen: Screen, tally: Floats, rate: float) -> "Belief":
        chance = np.maximum(tally[0], 1e-30)
        mean = tally[1] / chance
        sd = np.sqrt(np.maximum(tally[2] / chance - mean**2, (0.05 * mean) ** 2))
        chance[screen.prior.log_prior == np.inf] = 1.0
        return cls(chance, mean, np.where(sd > 0, sd, 1 / rate))

    @property
    def typical(self) -> Floats:
        return np.asarray(np.copysign(np.sqrt(self.mean**2 + self.sd**2), self.mean))


def guesses(screen: Screen, belief: Belief, rate: float, places: Indices, twins: Pairs) -> Guesses:
    """`places` are those of `Leaders`.

    Attention goes to the columns that no other move covers, and to the lumpy ones, but for those
    whose coefficient is plainly far from 0. Such a coefficient has a longer tail than a normal, and
    a chain out there refuses every flip. A column's own long tail can hold even a sure member's.
    """
    chance, mean, sd = belief
    # A doubtful column's few draws may lie close together by chance.
    is_plain = (np.abs(mean) > PLAIN * sd) & (chance > 0.5)
    least = LEAST_ATTENTION * (1 + 4 * screen.long_tailed)
    attention = np.where(screen.lumpy & ~is_plain, 1.0, least)
    attention[np.flatnonzero(places < 0)] = 1.0
    keenness = EAGERNESS * (1 + screen.lumpy * (not screen.data.columns.is_sparse))
    eagerness = np.clip(keenness * chance, min(LEAST_EAGERNESS, IDLE_TRIES / len(screen)), 1.0)
    reach = np.maximum(np.abs(mean), 1 / rate)
    return Guesses(screen.usual, attention, eagerness, mean, WIDENING * sd, reach, twins)
