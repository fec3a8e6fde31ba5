"""Hand a lumpy member's effect on its carriers to a near copy of its column.

Two rare columns may differ in a row or two, whose log odds a swap would move by ten. No quadratic
reaches that far, so the regression may never propose it.
"""

import math

from core.inference.compiled.compiler import routine
from core.inference.compiled.noise import derive, exponential, uniform
from core.inference.problem import Floats
from core.inference.sampling.moves.coefficient import attempt_together, coefficient_of
from core.inference.sampling.moves.single import Guesses
from core.inference.sampling.target import ColumnPrior, Data, State

ATTENTION = 0.25  # the chance that a turn tries a pair


@routine
def exchange_each(
    data: Data, prior: ColumnPrior, guesses: Guesses, state: State, room: Floats, key: int
) -> None:
    """For the twins of which just one is in. Each exchange is its own inverse."""
    for pair in range(len(guesses.twins.ratios)):
        twins, ratio = guesses.twins.columns[pair], guesses.twins.ratios[pair]
        own = derive(derive(key, prior.identity[twins[0]]), prior.identity[twins[1]])
        room[0] = coefficient_of(state, twins[1]) * ratio
        room[1] = coefficient_of(state, twins[0]) / ratio
        has_room = state.now.size[0] < len(state.now.members)
        if (room[0] == 0.0) != (room[1] == 0.0) and uniform(own, 0) < ATTENTION and has_room:
            log_jacobian = math.log(abs(ratio)) * (1.0 if room[0] else -1.0)
            bar = -log_jacobian - exponential(own, 1)
            attempt_together(data, prior, state, twins, guesses.usual, room, bar)
