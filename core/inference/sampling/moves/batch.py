"""Test many flips or swaps against the likelihood at once, where it is dear and about quadratic.

Within a batch, a move is judged as if the likelihood were the quadratic. What that got wrong is
tested at the end, and a refusal undoes the whole batch. This is exact, since each move is
reversible by itself, and a batch is as likely to be made in the reverse order.
"""

from typing import NamedTuple

from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.elementary import exp
from core.inference.compiled.noise import exponential
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.moves.regression import Quadratic, Regression, align, judge
from core.inference.sampling.target import (
    GREEDY,
    LIKELIHOOD,
    WORK,
    ColumnPrior,
    Data,
    Point,
    State,
    accept,
    copy,
    slab_at,
)

# The books of a batch: the log likelihood at its start; the moves since it was last computed, and
# those in all; and the quadratic's error so far.
AT_START, UNTESTED, DEFERRED, ERROR = BOOKS = range(4)


class Batching(NamedTuple):
    """Which moves wait for the end of a batch."""

    order: Indices  # the columns to flip
    edges: Indices  # in `order`: 0, the end of those that are tested singly, and of each batch
    may_wait: Flags  # per column


class Batch(NamedTuple):
    """That plan, and room to work in."""

    plan: Batching
    start: Point
    books: Floats
    owed: Floats  # per column: what a refusal would take from its chances
    counts: Floats  # of the batches that were tested, and the sum of their chances of refusal


@routine
def open_batch(batch: Batch, state: State) -> None:
    copy(state.now, batch.start)
    batch.books[AT_START] = state.gauges[LIKELIHOOD]
    batch.books[UNTESTED] = batch.books[DEFERRED] = batch.books[ERROR] = 0.0
    for j in range(len(batch.owed)):
        batch.owed[j] = 0.0


@inline
def _normal_prior(quadratic: Quadratic, fit: Regression, point: Point) -> float:
    """The regression's log density of the coefficients, but for a constant."""
    total = 0.0
    for s in range(point.size[0]):
        j, value = point.members[s], point.theta[s]
        linear = quadratic.pull[j] - quadratic.slope[j]
        total += value * (linear - 0.5 * quadratic.held[j] * value) + fit.level[j] * (s > 0)
    return total


@inline
def _catch_up(data: Data, batch: Batch, state: State) -> None:
    """Put the true likelihood in the place of the quadratic's."""
    if batch.books[UNTESTED]:
        likelihood = log_likelihood(data, state.now, state.gauges[:0], state.gauges)
        batch.books[ERROR] += likelihood - state.gauges[LIKELIHOOD]
        state.gauges[LIKELIHOOD], batch.books[UNTESTED] = likelihood, 0.0


@routine
def consider(
    data: Data,
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    batch: Batch,
    state: State,
    waits: bool,
    expected: float,
    model_odds: float,
    key: int,
) -> bool:
    """As `confirm`; but if the move `waits`, only the prior is tested now, in O(k)."""
    if waits:
        likelihood = state.gauges[LIKELIHOOD] + expected + _normal_prior(quadratic, fit, state.now)
        likelihood -= _normal_prior(quadratic, fit, state.trial)
    else:
        _catch_up(data, batch, state)
        likelihood = log_likelihood(data, state.trial, state.gauges[:0], state.gauges)
    has_moved = judge(prior, state, likelihood, expected, model_odds, key)
    batch.books[UNTESTED] += waits and has_moved
    batch.books[DEFERRED] += waits and has_moved
    return has_moved


@routine
def close_batch(
    data: Data,
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    batch: Batch,
    state: State,
    chances: Floats,
    key: int,
) -> None:
    """Keep its moves or undo them. `chances` lose what is `owed`, by the chance of the latter."""
    if not batch.books[DEFERRED]:
        return
    _catch_up(data, batch, state)
    error = batch.books[ERROR]
    refusal = 1.0 - exp(min(error, 0.0)) if error == error else 1.0
    batch.counts[0] += 1.0
    batch.counts[1] += refusal
    for j in range(len(batch.owed)):
        chances[j] -= refusal * batch.owed[j]
    state.gauges[WORK] += len(batch.owed)
    has_risen = state.gauges[LIKELIHOOD] > batch.books[AT_START]
    if not (error > -exponential(key, 0) or (state.gauges[GREEDY] and has_risen)):
        copy(batch.start, state.trial)
        accept(state, batch.books[AT_START])
        align(data, quadratic, slab_at(prior, state), fit, state)
