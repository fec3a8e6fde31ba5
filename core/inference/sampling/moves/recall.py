"""Set a few coefficients at once to about what they were in some earlier draw, of any chain.

Rare columns that share rows come and go together, with large effects that cancel there. No path of
single changes joins such states, and no quadratic spans them; but a chain may have met both.
"""

import math
from typing import NamedTuple

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.lanes import WIDTH, load
from core.inference.compiled.noise import derive, exponential, uniform
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.moves.coefficient import attempt_together, coefficient_of
from core.inference.sampling.target import WORK, ColumnPrior, Data, State

ABSENT = 1e6  # in place of a coefficient of 0, so that it is near no other


class Memories(NamedTuple):
    """The clusters lie end to end."""

    columns: Indices
    starts: Indices
    tries: Floats  # per cluster, in a turn, on average
    widths: Floats  # of the Laplace noise that blurs each coefficient
    draws: Singles  # columns x draws: the coefficients, in widths


@routine
def _log_density(memories: Memories, low: int, values: Floats) -> float:
    """Of the proposal for the cluster that starts at `low`, but for a constant."""
    count, mass, scale = memories.draws.shape[1], lanes.splat(0.0), 1.0
    for draw in range(0, count, WIDTH):
        far = lanes.splat(0.0)
        for at in range(len(values)):
            gap = load(memories.draws, (low + at) * count + draw)
            gap -= values[at] / memories.widths[low + at] if values[at] else ABSENT
            far += lanes.maximum(gap, 0.0 - gap)
        mass += lanes.exp(0.0 - far)
    for at in range(len(values)):
        scale *= 2.0 * memories.widths[low + at] if values[at] else 1.0
    return math.log(lanes.total(mass) / scale)


@inline
def _recall(
    data: Data,
    prior: ColumnPrior,
    memories: Memories,
    usual: Floats,
    state: State,
    values: Floats,
    low: int,
    key: int,
) -> None:
    """For the cluster that starts at `low`, which has as many columns as there are `values`."""
    columns, draws = memories.columns[low : low + len(values)], memories.draws.shape[1]
    for at in range(len(columns)):
        values[at] = coefficient_of(state, columns[at])
    bar = -exponential(key, -2) - _log_density(memories, low, values)
    draw = int(uniform(key, -1) * draws)
    for at in range(len(columns)):
        centre = memories.draws[low + at, draw]
        noise = exponential(key, 2 * at) - exponential(key, 2 * at + 1)
        values[at] = 0.0 if centre == ABSENT else (centre + noise) * memories.widths[low + at]
    bar += _log_density(memories, low, values)
    state.gauges[WORK] += 100 + 0.1 * len(columns) * draws
    attempt_together(data, prior, state, columns, usual, values, bar)


@routine
def recall_each(
    data: Data,
    prior: ColumnPrior,
    memories: Memories,
    usual: Floats,
    state: State,
    room: Floats,
    key: int,
) -> None:
    """An independence sampler for each cluster, given the other coefficients."""
    for cluster in range(len(memories.tries)):
        low, own = memories.starts[cluster], derive(key, cluster)
        values = room[: memories.starts[cluster + 1] - low]
        for turn in range(int(memories.tries[cluster] + uniform(own, -1))):
            if state.now.size[0] + len(values) <= len(state.now.members):
                _recall(data, prior, memories, usual, state, values, low, derive(own, turn))
