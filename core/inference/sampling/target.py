"""The posterior that a chain samples, and where a chain is in it.

Column 0 is the intercept's. It is a member of every model, and always in slot 0.
"""

import math
from typing import NamedTuple

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.lanes import WIDTH, Lanes, load
from core.inference.model.columns import Columns, Compressed
from core.inference.model.slab import Slab, distance, log_height, strength
from core.inference.problem import Flags, Floats, Indices, Singles


class Data(NamedTuple):
    """Rows are padded, with weight 0, to a multiple of the lanes' width."""

    columns: Columns
    rows: Floats  # three rows: the label as +-1, the weight and the offset
    narrow: Singles  # the same; empty where the likelihood needs float64
    is_unweighted: bool
    column_work: float  # of a pass over one column, in float64
    # For a column that has its usual value in most rows: how the other rows differ from that.
    carriers: Compressed
    is_local: Flags
    usual: Floats
    # On a dense screen too large for the cache: where each strip of rows starts among a column's
    # carriers. Else empty.
    cuts: Indices
    # Where a quadratic stands in for the log likelihood, its matrix and linear term; else empty.
    gram: Floats
    pull: Floats
    # Each chain's own room to work in.
    scratch: Floats  # per row
    strip: Singles


class ColumnPrior(NamedTuple):
    identity: Indices  # per column: the key of its random numbers
    log_prior: Floats  # per column: relative prior log odds; +inf if it is always in
    size_odds: Floats  # prior log odds of one more member, by the number of slots in use
    intercept_precision: float
    slab: Slab  # its rate is a placeholder: each sweep draws one
    rates: Floats  # that the slab's may be
    rate_terms: Singles  # three rows, padded for lanes: strengths, logs (plus FAVOUR), log priors


class Point(NamedTuple):
    """A model and its coefficients. The arrays have spare room."""

    size: Indices  # one number: slots in use
    members: Indices
    theta: Floats


class State(NamedTuple):
    now: Point
    trial: Point  # where a move builds its proposal
    slot: Indices  # per column: its slot in `now`, or -1
    gauges: Floats  # see below


# The gauges: the log likelihood at `now`, the slab's rate, whether any rise in the posterior is
# accepted (as in the warm-up), and the work done so far. Budgets cannot use a clock, which is not
# repeatable, so each loop adds its count of operations, weighted to make about 2 ns a unit.
# Then the chance that the regression's latest proposal had of being refused; and, among single
# moves, whether `Data.scratch` holds the log odds at `now`, and its `total_distance` and
# `log_slabs`. Last, what the `Outsiders` add to the log odds of each member at this rate.
LIKELIHOOD, RATE, GREEDY, WORK, REFUSAL, CURRENT, DISTANCE, SLABS, FAVOUR = GAUGES = range(9)


@inline
def is_in_lanes(data: Data) -> bool:
    """The log odds are summed in float32, and not only the losses."""
    return len(data.narrow) > 0 and not data.columns.is_sparse


@inline
def slab_at(prior: ColumnPrior, state: State) -> Slab:
    return Slab(prior.slab.is_laplace, state.gauges[RATE], prior.slab.centre)


@inline
def total_distance(slab: Slab, point: Point) -> float:
    total = 0.0
    for s in range(1, point.size[0]):
        total += distance(slab, point.theta[s])
    return total


@inline
def log_prior_density(prior: ColumnPrior, state: State, point: Point) -> float:
    """Of the coefficients, given the model and the state's rate."""
    slab = slab_at(prior, state)
    slabs = (point.size[0] - 1) * (log_height(slab) + state.gauges[FAVOUR])
    slabs -= strength(slab) * total_distance(slab, point)
    return float(slabs - 0.5 * prior.intercept_precision * point.theta[0] ** 2)


@inline
def rate_weights(terms: Singles, at: int, count: int, total: float) -> Lanes:
    """The log posterior of some rates, given `count` coefficients at this total distance."""
    n = terms.shape[1]
    return load(terms, 2 * n + at) + count * load(terms, n + at) - total * load(terms, at)


@inline
def rate_mass(terms: Singles, count: int, total: float) -> tuple[float, float]:
    """The largest of the weights, and the sum of all as a multiple of that one."""
    tops, mass = lanes.splat(-math.inf), lanes.splat(0.0)
    for at in range(0, terms.shape[1], WIDTH):
        tops = lanes.maximum(tops, rate_weights(terms, at, count, total))
    top = lanes.largest(tops)
    for at in range(0, terms.shape[1], WIDTH):
        mass += lanes.exp(rate_weights(terms, at, count, total) - top)
    return top, lanes.total(mass)


@routine
def log_slabs(terms: Singles, slab: Slab, count: int, total: float) -> float:
    """The log density of `count` coefficients at this total distance, with the rate summed out."""
    top, mass = rate_mass(terms, count, total)
    return top + math.log(mass) + count * log_height(Slab(slab.is_laplace, 1.0, 0.0))


@inline
def copy(source: Point, to: Point) -> None:
    to.size[0] = source.size[0]
    for s in range(source.size[0]):
        to.members[s], to.theta[s] = source.members[s], source.theta[s]


@inline
def append(point: Point, column: int, value: float) -> None:
    point.members[point.size[0]], point.theta[point.size[0]] = column, value
    point.size[0] += 1


@inline
def vacate(point: Point, slot: int) -> None:
    """The last member moves into the slot."""
    point.size[0] -= 1
    point.members[slot], point.theta[slot] = (
        point.members[point.size[0]],
        point.theta[point.size[0]],
    )


@inline
def accept(state: State, likelihood: float) -> None:
    """Move to the trial."""
    _move(state.trial, state.now, state.slot)
    state.gauges[LIKELIHOOD] = likelihood


@routine
def _move(trial: Point, now: Point, slot: Indices) -> None:
    for s in range(now.size[0]):
        slot[now.members[s]] = -1
    copy(trial, now)
    for s in range(now.size[0]):
        slot[now.members[s]] = s


@routine
def sort_members(now: Point, slot: Indices) -> None:
    """Into the order of the columns, so that a move does not depend on the chain's past."""
    members, theta = now.members, now.theta
    for s in range(1, now.size[0]):
        column, value, t = members[s], theta[s], s
        while members[t - 1] > column:
            members[t], theta[t] = members[t - 1], theta[t - 1]
            t -= 1
        members[t], theta[t] = column, value
    for s in range(now.size[0]):
        slot[members[s]] = s
