"""Add or drop each column in turn, shearing the other coefficients to make up for it."""

import math

from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.elementary import exp
from core.inference.compiled.noise import derive, normal, uniform
from core.inference.problem import Floats
from core.inference.sampling.moves.batch import Batch, close_batch, consider, open_batch
from core.inference.sampling.moves.regression import (
    Quadratic,
    Regression,
    add,
    precision_of,
    remove,
)
from core.inference.sampling.target import (
    REFUSAL,
    WORK,
    ColumnPrior,
    Data,
    State,
    append,
    copy,
    vacate,
)


@routine
def flip_each(
    data: Data,
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    batch: Batch,
    state: State,
    chances: Floats,
    key: int,
) -> None:
    """First those that are tested singly, and then the batches."""
    edges = batch.plan.edges
    state.gauges[WORK] += 12 * len(fit.a)
    for at in range(len(edges) - 1):
        own, low, high = derive(key, ~at), edges[at], edges[at + 1]
        places = range(low, high, 1)
        if at > 0:
            open_batch(batch, state)
            places = places if uniform(own, 1) < 0.5 else range(high - 1, low - 1, -1)
        _flip(data, prior, quadratic, fit, batch, state, chances, places, at > 0, key)
        if at > 0:
            close_batch(data, prior, quadratic, fit, batch, state, chances, own)


@inline
def _flip(
    data: Data,
    prior: ColumnPrior,
    quadratic: Quadratic,
    fit: Regression,
    batch: Batch,
    state: State,
    chances: Floats,
    places: range,
    waits: bool,
    key: int,
) -> None:
    """A flip that the regression refuses costs O(1); the others, unless they wait, a likelihood.

    Adds to `chances` each column's probability given the others, as the regression has it. Where
    the posterior may refuse the flip, it takes that part back, which leaves no bias.
    """
    now, trial = state.now, state.trial
    for place in places:
        j = batch.plan.order[place]
        k, slot, own = now.size[0], state.slot[j], derive(key, prior.identity[j])
        if slot < 0:
            a, b, way = precision_of(quadratic, fit.a[j], j), fit.b[j], 1.0
        else:
            a = 1.0 / fit.covariance[slot, slot]
            b, way = a * fit.centre[slot], -1.0
        odds = prior.log_prior[j] + prior.size_odds[k - (slot >= 0)]
        log_ratio = min(max(0.5 * b * b / a + fit.level[j] + odds, -300.0), 300.0)
        ratio = exp(log_ratio) * math.sqrt(2.0 * math.pi / a)
        chances[j] += ratio / (1.0 + ratio)
        if uniform(own, 0) * (ratio if slot >= 0 else 1.0) >= (1.0 if slot >= 0 else ratio):
            continue
        copy(now, trial)
        if slot >= 0:
            value = now.theta[slot]
            for s in range(k):
                trial.theta[s] -= fit.covariance[slot, s] * a * value
            vacate(trial, slot)
        elif k < len(now.members):
            value = b / a + normal(own, 1) / math.sqrt(a)
            for s in range(k):
                trial.theta[s] -= fit.loadings[s, j] * value
            append(trial, j, value)
        else:
            continue
        expected = value * (b - 0.5 * a * value) + fit.level[j]
        stake = way * max(ratio, 1.0) / (1.0 + ratio)
        if consider(
            data, prior, quadratic, fit, batch, state, waits, way * expected, way * odds, own
        ):
            batch.owed[j] += stake
            if slot >= 0:
                remove(fit, slot, state.gauges)
            else:
                add(data, quadratic, fit, j, state.gauges)
        chances[j] -= state.gauges[REFUSAL] * stake
