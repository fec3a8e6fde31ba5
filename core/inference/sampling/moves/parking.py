"""Let the regression's moves work on the leading columns of a sparse screen, and on no others.

A rare column is cheap to move singly, but the regression would pay O(k m) to follow each such move.
So the members that do not lead are parked: they join the offset, and the rest is a small dense
problem whose posterior is the whole one's, given them.
"""

from typing import NamedTuple

from core.inference.compiled.compiler import inline, routine
from core.inference.model.columns import combine, products
from core.inference.problem import Floats, Indices
from core.inference.sampling.likelihood import log_likelihood, work_of_sum
from core.inference.sampling.moves.regression import Quadratic, Regression
from core.inference.sampling.target import (
    LIKELIHOOD,
    WORK,
    ColumnPrior,
    Data,
    Point,
    State,
    accept,
    append,
)


class Leaders(NamedTuple):
    """The small problem. A chain needs its own copy of the rows and of `size_odds`."""

    columns: Indices  # of the screen, the intercept's first; none if the regression covers all
    places: Indices  # the reverse, or -1
    data: Data
    prior: ColumnPrior


class Parking(NamedTuple):
    """Room to work in."""

    leading: Point  # with the columns numbered by place
    slot: Indices
    parked: Point
    pull: Floats  # of the quadratic, with nothing parked


@inline
def leading_state(room: Parking, state: State) -> State:
    """It has no more slots than the parked members leave."""
    own, free = room.leading, len(state.now.members) - room.parked.size[0]
    now = Point(own.size, own.members[:free], own.theta[:free])
    return State(now, state.trial, room.slot, state.gauges)


@routine
def park(data: Data, prior: ColumnPrior, leaders: Leaders, room: Parking, state: State) -> None:
    """Set up the small problem from this state. O(n k)."""
    now, own, parked, rows = state.now, room.leading, room.parked, leaders.data.rows
    own.size[0] = parked.size[0] = 0
    for j in range(len(room.slot)):
        room.slot[j] = -1
    for s in range(now.size[0]):
        place = leaders.places[now.members[s]]
        if place >= 0:
            room.slot[place] = own.size[0]
            append(own, place, now.theta[s])
        else:
            append(parked, now.members[s], now.theta[s])
    for size in range(len(leaders.prior.size_odds)):
        leaders.prior.size_odds[size] = prior.size_odds[size + parked.size[0]]
    for i in range(rows.shape[1]):
        rows[2, i] = data.rows[2, i]
    combine(data.columns, parked.members[: parked.size[0]], parked.theta, rows[2])
    for i in range(leaders.data.narrow.shape[1]):
        leaders.data.narrow[2, i] = rows[2, i]
    state.gauges[WORK] += 0.5 * rows.shape[1] + work_of_sum(data, parked.members[: parked.size[0]])
    state.gauges[LIKELIHOOD] = log_likelihood(leaders.data, own, state.gauges[:0], state.gauges)


@routine
def allow_for(
    data: Data,
    leaders: Leaders,
    room: Parking,
    quadratic: Quadratic,
    fit: Regression,
    gauges: Floats,
) -> None:
    """Take the parked members' part out of the quadratic's pull, which is the chain's own."""
    change, k, weighted = fit.spare[0], fit.counts[0], data.scratch
    for i in range(len(weighted)):
        weighted[i] = quadratic.curvature[i] * (data.rows[2, i] - leaders.data.rows[2, i])
    products(data.columns, leaders.columns, weighted, change)
    gauges[WORK] += 0.3 * len(weighted) + work_of_sum(data, leaders.columns) + 0.2 * k * len(change)
    for j in range(len(change)):
        change[j] += room.pull[j] - quadratic.pull[j]
    for j in range(len(change)):
        quadratic.pull[j] += change[j]
        fit.b[j] += change[j]
    for s in range(k):
        value, row = change[fit.members[s]], fit.loadings[s]
        for j in range(len(change)):
            fit.b[j] -= value * row[j]
        for t in range(k):
            fit.centre[t] += value * fit.covariance[s, t]


@routine
def rejoin(leaders: Leaders, room: Parking, state: State) -> None:
    trial, own, parked = state.trial, room.leading, room.parked
    trial.size[0] = 0
    for s in range(own.size[0]):
        append(trial, leaders.columns[own.members[s]], own.theta[s])
    for s in range(parked.size[0]):
        append(trial, parked.members[s], parked.theta[s])
    accept(state, state.gauges[LIKELIHOOD])
