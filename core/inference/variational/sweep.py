"""Coordinate ascent on the Jaakkola-Jordan bound.

With the log odds of row i having mean m_i and variance v_i under the family, and
eta_i^2 = m_i^2 + v_i, the likelihood's bound is sum_i kappa_i m_i - w_i log(2 cosh(eta_i / 2)),
where kappa = w (y - 1/2). For fixed eta it is quadratic, with curvature
omega = w tanh(eta / 2) / (2 eta).
"""

import math
from typing import NamedTuple

import numpy as np

from core.inference.compiled.alignment import aligned_rows
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import exp, log
from core.inference.compiled.lanes import WIDTH, prefetch
from core.inference.model.columns import Columns, cells_of
from core.inference.model.slab import (
    Slab,
    best_normal,
    entropy_and_normaliser,
    expected_distance,
    strength,
)
from core.inference.problem import Floats, Indices
from core.inference.variational.dense import (
    MOVED,
    OMEGA,
    RESIDUAL,
    WIDENED,
    narrow_products,
    narrow_update,
    wide_products,
    wide_update,
)


class Factors(NamedTuple):
    """Per feature: theta ~ gamma N(mu, sigma^2) + (1 - gamma) delta_0."""

    mu: Floats
    sigma: Floats
    gamma: Floats
    log_prior: Floats  # relative prior log odds; +inf for a feature that is always in
    distance: Floats  # the slab's expected distance at (mu, sigma)


class Rows(NamedTuple):
    """Per row: the labels, and the moments of the log odds, kept in step with the factors."""

    weights: Floats
    kappa: Floats
    omega: Floats
    mean: Floats
    variance: Floats


@kernel
def tighten(rows: Rows) -> float:
    """Set omega from the best eta, and return the likelihood's bound. O(n)."""
    weights, kappa, omega, mean, variance = rows
    bound = 0.0
    for i in range(len(mean)):
        eta = math.sqrt(mean[i] * mean[i] + max(variance[i], 0.0))
        decay = exp(-eta)
        # Below 0.01 the quotient loses digits, and its series is exact to 1e-11.
        ratio = (1.0 - decay) / ((1.0 + decay) * 2.0 * max(eta, 0.01))
        omega[i] = weights[i] * (ratio if eta > 0.01 else 0.25 - eta * eta / 48.0)
        bound += kappa[i] * mean[i] - weights[i] * (0.5 * eta + log(1.0 + decay))
    return bound


@kernel
def update_intercept(rows: Rows, old_variance: float) -> tuple[float, float]:
    """To its best normal. Mutates the rows' moments, and returns its move and its variance."""
    _, kappa, omega, mean, variance = rows
    precision = pull = 0.0
    for i in range(len(mean)):
        precision, pull = precision + omega[i], pull + kappa[i] - omega[i] * mean[i]
    for i in range(len(mean)):
        mean[i] += pull / precision
        variance[i] += 1.0 / precision - old_variance
    return pull / precision, 1.0 / precision


@inline
def _fetch(factors: Factors, j: int) -> None:
    """Features are swept by strength, so no processor foresees which comes next."""
    prefetch(factors.mu, j)
    prefetch(factors.sigma, j)
    prefetch(factors.gamma, j)
    prefetch(factors.log_prior, j)
    prefetch(factors.distance, j)


@inline
def update_factor(
    factors: Factors,
    j: int,
    slab: Slab,
    log_odds: float,
    a: float,
    b: float,
    all_omega: float,
    given_mu: float,
) -> tuple[float, float, float]:
    """From the bound's curvature a and slope b along feature j; or to `given_mu`, unless it is NaN.

    Returns the changes of the coefficient's mean and variance, and the change as `sweep` counts it.
    """
    mu, sigma, gamma, log_prior, distance = factors
    old_gamma, old_mean = gamma[j], gamma[j] * mu[j]
    old_variance = gamma[j] * (sigma[j] ** 2 + (1.0 - gamma[j]) * mu[j] ** 2)
    a = max(a, 1e-100)
    b += a * old_mean
    if math.isnan(given_mu):
        mu[j], sigma[j], distance[j] = best_normal(slab, a, b, (mu[j] - slab.centre) / sigma[j])
        evidence = b * mu[j] - 0.5 * a * (mu[j] ** 2 + sigma[j] ** 2)
        evidence += entropy_and_normaliser(slab, sigma[j] * slab.rate)
        evidence -= strength(slab) * distance[j]
        gamma[j] = 1.0 / (1.0 + exp(-(evidence + log_odds + log_prior[j])))
    else:
        mu[j], distance[j] = given_mu, expected_distance(slab, given_mu, sigma[j])
    step = gamma[j] * mu[j] - old_mean
    widening = gamma[j] * (sigma[j] ** 2 + (1.0 - gamma[j]) * mu[j] ** 2) - old_variance
    moved = abs(step) / max(math.sqrt(all_omega / a), abs(old_mean))
    return step, widening, max(abs(gamma[j] - old_gamma), moved)


@kernel
def sweep(
    columns: Columns,
    order: Indices,
    factors: Factors,
    rows: Rows,
    slab: Slab,
    log_odds: float,
    given_mu: Floats,
    narrow: bool,
) -> float:
    """Set each feature in turn to its best (mu, sigma, gamma), for fixed omega.

    If `given_mu` is not empty, set only mu, to those values. Mutates the factors and the rows'
    moments, and returns the largest change of a gamma or of a mean (in units of max(1, |mean|),
    for a standardised column). Costs two passes over each column's stored cells: what a sparse
    column adds to all rows alike is collected in `level` and `floor` and added once. If
    `narrow`, dense columns are worked in float32, as changes to the float64 moments, so that the
    rounding is relative to the changes and does not build up.
    """
    columns, factors = borrowed(columns), borrowed(factors)
    _, kappa, omega, mean, variance = rows
    values, positions, starts = columns.by_column
    all_omega, narrow = omega.sum(), narrow and not columns.is_sparse
    narrow &= columns.dense.shape[1] % WIDTH == 0
    all_residual = level = floor = largest = 0.0
    dense, work = columns.dense, aligned_rows(4, len(mean) * narrow)
    for i in range(len(mean) * narrow):
        work[RESIDUAL, i], work[OMEGA, i] = kappa[i] - omega[i] * mean[i], omega[i]
    by_row = np.zeros((len(mean) * columns.is_sparse, 4))  # so that a stored cell costs one fetch
    for i in range(len(by_row)):
        by_row[i, RESIDUAL], by_row[i, OMEGA] = kappa[i] - omega[i] * mean[i], omega[i]
        all_residual += by_row[i, RESIDUAL]
    for s in range(len(order)):
        j, following = order[s], order[min(s + 1, len(order) - 1)]
        shift = columns.shift[j] if columns.is_sparse else 0.0
        a = b = first = 0.0
        given = given_mu[s] if len(given_mu) else math.nan
        if not len(given_mu):
            if columns.is_sparse:
                for q in cells_of(starts, j):
                    row = by_row[np.uint32(positions[q])]
                    weighted = row[OMEGA] * values[q]
                    first += weighted
                    a += weighted * values[q]
                    b += row[RESIDUAL] * values[q] - weighted * (row[MOVED] + level)
                a -= shift * (2.0 * first - shift * all_omega)
                b -= shift * all_residual
            elif narrow:
                a, b = narrow_products(dense, j, following, work)
            else:
                a, b = wide_products(dense[j], kappa, omega, mean)
        _fetch(factors, following)
        step, widening, change = update_factor(factors, j, slab, log_odds, a, b, all_omega, given)
        largest = max(largest, change)
        if columns.is_sparse:
            for q in cells_of(starts, j):
                row = by_row[np.uint32(positions[q])]
                row[MOVED] += step * values[q]
                row[WIDENED] += widening * values[q] * (values[q] - 2.0 * shift)
            level -= step * shift
            floor += widening * shift * shift
            all_residual -= step * (first - shift * all_omega)
        elif narrow:
            narrow_update(dense, j, following, step, widening, work)
        else:
            wide_update(dense[j], step, widening, mean, variance)
    for i in range(len(by_row)):
        mean[i] += by_row[i, MOVED] + level
        variance[i] += by_row[i, WIDENED] + floor
    for i in range(len(mean) * narrow):
        mean[i] += work[MOVED, i]
        variance[i] += work[WIDENED, i]
    return largest


@kernel
def totals(features: Indices, factors: Factors, slab: Slab) -> tuple[float, float, float]:
    """The sums over features that the bound needs, whatever the rate and w.

    They are of gamma, of gamma * distance, and of the entropy with the relative prior odds.
    """
    size = distance = entropy = 0.0
    for j in features:
        gamma = factors.gamma[j]
        size += gamma
        distance += gamma * factors.distance[j]
        entropy += gamma * entropy_and_normaliser(slab, factors.sigma[j])
        if factors.log_prior[j] < math.inf:
            entropy += gamma * (factors.log_prior[j] - log(max(gamma, 1e-300)))
            entropy -= (1.0 - gamma) * log(max(1.0 - gamma, 1e-300))
    return size, distance, entropy
