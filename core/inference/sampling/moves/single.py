"""Add, drop or redraw one coefficient under the likelihood itself, with the others held.

It needs no normal approximation, so it serves the columns that have none: a rare feature that
separates its rows, or one with a far cell.
"""

import math
from typing import NamedTuple

from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.noise import derive, exponential, normal, uniform
from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.coefficient import attempt, coefficient_of
from core.inference.sampling.target import WORK, ColumnPrior, Data, State

GUESSED_SHARE = 0.55  # of proposals; the rest come from a wide Laplace about the slab's centre,
LIKELY_SIDE = 0.85  # and so many of those from the guess's side of it
LOG_STEP = 0.5  # of the random walk on the log of a coefficient's size


class Pairs(NamedTuple):
    """Of near copies, for `exchange`."""

    columns: Indices  # pairs x 2
    ratios: Floats  # of the second's cells to the first's


class Guesses(NamedTuple):
    """Per column."""

    usual: Floats  # the value that most rows have, or are near
    attention: Floats  # the chance that a sweep visits it
    eagerness: Floats  # the chance that a visit tries to add it
    mean: Floats  # of its coefficient, if it is in
    sd: Floats
    reach: Floats  # the scale of the wide Laplace
    twins: Pairs  # not per column


@inline
def _log_guess(guesses: Guesses, j: int, centre: float, value: float) -> float:
    sd, reach = guesses.sd[j], guesses.reach[j]
    near = math.exp(-0.5 * ((value - guesses.mean[j]) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
    side = LIKELY_SIDE if (value > centre) == (guesses.mean[j] > centre) else 1.0 - LIKELY_SIDE
    wide = side * math.exp(-abs(value - centre) / reach) / reach
    return math.log(GUESSED_SHARE * near + (1.0 - GUESSED_SHARE) * wide + 1e-300)


@inline
def _from_guess(guesses: Guesses, j: int, centre: float, key: int) -> float:
    if uniform(key, 3) < GUESSED_SHARE:
        return float(guesses.mean[j] + guesses.sd[j] * normal(key, 4))
    is_above = (uniform(key, 5) < LIKELY_SIDE) == (guesses.mean[j] > centre)
    return float(centre + guesses.reach[j] * exponential(key, 4) * (1.0 if is_above else -1.0))


@routine
def visit_each(data: Data, prior: ColumnPrior, guesses: Guesses, state: State, key: int) -> None:
    """Try to flip a column, and then to redraw its coefficient if it is in."""
    now, centre = state.now, prior.slab.centre
    state.gauges[WORK] += 2 * len(guesses.usual)
    for j in range(1, len(guesses.usual)):
        own, eagerness, is_out = (
            derive(key, prior.identity[j]),
            guesses.eagerness[j],
            state.slot[j] < 0,
        )
        if uniform(own, 0) >= guesses.attention[j] * (eagerness if is_out else 1.0):
            continue
        if now.size[0] == len(now.members) if is_out else prior.log_prior[j] == math.inf:
            continue
        value = _from_guess(guesses, j, centre, own) if is_out else coefficient_of(state, j)
        bar = (_log_guess(guesses, j, centre, value) + math.log(eagerness)) * (1 if is_out else -1)
        attempt(data, prior, state, j, guesses.usual[j], value * is_out, bar - exponential(own, 1))
    for j in range(1, len(guesses.usual)):
        if state.slot[j] < 0:
            continue
        own, old = derive(key, ~prior.identity[j]), now.theta[state.slot[j]]
        if uniform(own, 0) >= guesses.attention[j]:
            continue
        if uniform(own, 2) < 0.5:
            new = _from_guess(guesses, j, centre, own)
            bar = _log_guess(guesses, j, centre, new) - _log_guess(guesses, j, centre, old)
        else:
            bar = LOG_STEP * normal(own, 4)
            new = old * math.exp(-bar)
        attempt(data, prior, state, j, guesses.usual[j], new, bar - exponential(own, 1))
