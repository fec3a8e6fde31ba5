"""Add or drop each column in turn, shearing the other coefficients to make up for it."""

import math

from core.inference.compiled.compiler import routine
from core.inference.compiled.noise import derive, exponential, normal
from core.inference.sampling.moves.regression import (
    Quadratic,
    Regression,
    add,
    confirm,
    log_evidence,
    precision_of,
    remove,
)
from core.inference.sampling.target import WORK, ColumnPrior, Data, State, append, copy, vacate


@routine
def flip_each(
    data: Data, prior: ColumnPrior, quadratic: Quadratic, fit: Regression, state: State, key: int
) -> None:
    """A flip that the regression refuses costs O(1); the others cost one likelihood."""
    now, trial = state.now, state.trial
    state.gauges[WORK] += 12 * len(fit.a)
    for j in range(1, len(fit.a)):
        k, slot, own = now.size[0], state.slot[j], derive(key, prior.identity[j])
        if slot < 0:
            a, b, way = precision_of(quadratic, fit.a[j], j), fit.b[j], 1.0
        else:
            a = 1.0 / fit.covariance[slot, slot]
            b, way = a * fit.centre[slot], -1.0
        odds = prior.log_prior[j] + prior.size_odds[k - (slot >= 0)]
        if way * (log_evidence(a, b) + fit.level[j] + odds) <= -exponential(own, 0):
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
        if confirm(data, prior, state, way * expected, way * odds, own):
            if slot >= 0:
                remove(fit, slot, state.gauges)
            else:
                add(data, quadratic, fit, j, state.gauges)
