"""The Gaussian regression that stands in for the posterior when moves are proposed.

With Z the members' columns, their coefficients have covariance (Z' W Z + held)^-1 and mean
`centre`. Bringing column j in with coefficient t, while the members' fall by t times its
`loadings`, multiplies the density by exp(b_j t - a_j t^2 / 2) wherever they were. That shear keeps
volume, so the true posterior can accept or reject it. Adding or removing a member updates all of
these in O(k m), for m columns.
"""

import math
from typing import NamedTuple

from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.elementary import exp
from core.inference.compiled.noise import exponential
from core.inference.model.columns import combine, products
from core.inference.model.slab import Slab, distance, log_height, strength
from core.inference.problem import Floats, Indices
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.target import (
    FAVOUR,
    GREEDY,
    LIKELIHOOD,
    REFUSAL,
    WORK,
    ColumnPrior,
    Data,
    State,
    accept,
    append,
    log_prior_density,
)

LOG_2_PI = math.log(2.0 * math.pi)
MOST_UPDATES = 1000  # before rounding is cleared by starting afresh


class Quadratic(NamedTuple):
    """The log likelihood as slope' theta - theta' X' W X theta / 2, and each slab as a normal."""

    curvature: Floats  # per row: W
    gram: Floats  # the rows of X' W X for the likeliest columns; others are computed when needed
    gram_row: Indices  # per column: its row in `gram`, or -1
    slope: Floats
    held: Floats  # per column: the normal's precision
    diagonal: Floats  # x' W x, plus that
    pull: Floats  # the slope, plus the normal's linear term
    typical: Floats  # per column: the coefficient at which the normal is as high as the slab
    height: Floats  # minus the normal's exponent there
    everything: Indices  # 0 to m - 1


class Regression(NamedTuple):
    counts: Indices  # slots in use, and updates since the last fresh start
    members: Indices
    products: Floats  # slots x columns: Z' W X
    loadings: Floats  # slots x columns: covariance times products
    covariance: Floats
    centre: Floats
    a: Floats
    b: Floats
    level: Floats  # per column: the log of its normal's factor, at the present rate
    spare: Floats  # three rows, per column


@routine
def gram_row(data: Data, quadratic: Quadratic, column: int, out: Floats, gauges: Floats) -> None:
    """out = x' W X, with the normal's precision on the diagonal."""
    row = quadratic.gram_row[column]
    if row >= 0:
        for j in range(len(out)):
            out[j] = quadratic.gram[row, j]
    else:
        weighted = data.scratch
        for i in range(len(weighted)):
            weighted[i] = 0.0
        out[0] = 1.0
        combine(data.columns, quadratic.everything[column : column + 1], out, weighted)
        for i in range(len(weighted)):
            weighted[i] *= quadratic.curvature[i]
        products(data.columns, quadratic.everything, weighted, out)
        gauges[WORK] += len(out) * (5 + data.column_work)
    out[column] = quadratic.diagonal[column]


@routine
def add(data: Data, quadratic: Quadratic, fit: Regression, column: int, gauges: Floats) -> None:
    """Into the first free slot."""
    k, a, b, loadings, covariance = fit.counts[0], fit.a, fit.b, fit.loadings, fit.covariance
    own, partial, shares = fit.products[k], loadings[k], covariance[k]
    gram_row(data, quadratic, column, own, gauges)
    variance = 1.0 / precision_of(quadratic, a[column], column)
    mean = b[column] * variance
    for j in range(len(a)):
        partial[j] = own[j]
    for s in range(k):
        weight, row, shares[s] = own[fit.members[s]], loadings[s], loadings[s, column]
        for j in range(len(a)):
            partial[j] -= weight * row[j]
    for j in range(len(a)):
        a[j] -= partial[j] * partial[j] * variance
        b[j] -= partial[j] * mean
        partial[j] *= variance
    for s in range(k):
        share, row = shares[s], loadings[s]
        for j in range(len(a)):
            row[j] -= share * partial[j]
        for t in range(k):
            covariance[s, t] += share * variance * shares[t]
        fit.centre[s] -= share * mean
    for s in range(k):
        covariance[s, k] = shares[s] = -shares[s] * variance
    covariance[k, k], fit.centre[k], fit.members[k] = variance, mean, column
    fit.counts[0] += 1
    fit.counts[1] += 1
    gauges[WORK] += 60 + (k + 2) * (20 + 0.25 * len(a) + 0.2 * k)


@routine
def remove(fit: Regression, slot: int, gauges: Floats) -> None:
    """The last member moves into the slot."""
    last, a, b, loadings, covariance = fit.counts[0] - 1, fit.a, fit.b, fit.loadings, fit.covariance
    precision = 1.0 / covariance[slot, slot]
    own, shared, pull = loadings[last], covariance[last], fit.centre[slot] * precision
    # The two change places first: a loop over rows that holds its own source does not vectorise.
    if slot < last:
        for j in range(len(a)):
            own[j], loadings[slot, j] = loadings[slot, j], own[j]
        for j in range(len(a)):
            fit.products[slot, j] = fit.products[last, j]
        for s in range(last + 1):
            shared[s], covariance[slot, s] = covariance[slot, s], shared[s]
        for s in range(last + 1):
            covariance[s, slot] = covariance[s, last]
    fit.centre[slot], fit.members[slot], fit.counts[0] = fit.centre[last], fit.members[last], last
    for j in range(len(a)):
        a[j] += own[j] * own[j] * precision
        b[j] += own[j] * pull
    for s in range(last):
        share, row = shared[s] * precision, loadings[s]
        for j in range(len(a)):
            row[j] -= share * own[j]
        for t in range(last):
            covariance[s, t] -= share * shared[t]
        fit.centre[s] -= shared[s] * pull
    gauges[WORK] += 60 + (last + 2) * (15 + 0.15 * len(a) + 0.2 * last)


@inline
def precision_of(quadratic: Quadratic, a: float, column: int) -> float:
    """Rounding can leave nothing of `a` where the members explain a column wholly."""
    return float(max(a, 1e-12 * quadratic.diagonal[column]))


@inline
def log_evidence(a: float, b: float) -> float:
    return 0.5 * (b * b / a + LOG_2_PI - math.log(a))


@routine
def align(data: Data, quadratic: Quadratic, slab: Slab, fit: Regression, state: State) -> None:
    """Follow the changes that other moves made, and give the state the regression's slots."""
    now, trial, present = state.now, state.trial, fit.spare[0]
    if fit.counts[1] >= MOST_UPDATES + 4 * fit.counts[0]:  # starting afresh makes k of its own
        fit.counts[0] = fit.counts[1] = 0
        for j in range(len(fit.a)):
            fit.a[j], fit.b[j] = quadratic.diagonal[j], quadratic.pull[j]
    for s in range(fit.counts[0] - 1, 0, -1):
        if state.slot[fit.members[s]] < 0:
            remove(fit, s, state.gauges)
    for s in range(now.size[0]):
        present[s] = 0.0
    for s in range(fit.counts[0]):
        present[state.slot[fit.members[s]]] = 1.0
    for s in range(now.size[0]):
        if present[s] == 0.0:
            add(data, quadratic, fit, now.members[s], state.gauges)
    trial.size[0] = 0
    for s in range(fit.counts[0]):
        append(trial, fit.members[s], now.theta[state.slot[fit.members[s]]])
    accept(state, state.gauges[LIKELIHOOD])
    peak, pull = log_height(slab) + state.gauges[FAVOUR], strength(slab)
    for j in range(len(fit.a)):
        fit.level[j] = peak - pull * distance(slab, quadratic.typical[j]) + quadratic.height[j]


@routine
def confirm(
    data: Data, prior: ColumnPrior, state: State, expected: float, model_odds: float, key: int
) -> bool:
    """Test against the posterior a trial that the regression has accepted, and move if it passes.

    The regression expected the log density of data and coefficients to rise by `expected`. Its
    error is all that is left to test (Christen and Fox 2005). The prior of the model itself rises
    by `model_odds`.
    """
    likelihood = log_likelihood(data, state.trial, state.gauges[:0], state.gauges)
    return judge(prior, state, likelihood, expected, model_odds, key)


@routine
def judge(
    prior: ColumnPrior,
    state: State,
    likelihood: float,
    expected: float,
    model_odds: float,
    key: int,
) -> bool:
    """As `confirm`, if the trial has this log likelihood."""
    gain = likelihood - state.gauges[LIKELIHOOD]
    gain += log_prior_density(prior, state, state.trial) - log_prior_density(
        prior, state, state.now
    )
    state.gauges[REFUSAL] = 1.0 - exp(min(gain - expected, 0.0)) if gain == gain else 1.0
    if gain - expected > -exponential(key, 2) or (state.gauges[GREEDY] and gain + model_odds > 0):
        accept(state, likelihood)
        return True
    return False
