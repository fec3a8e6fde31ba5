"""Given omega, a Gaussian regression on the model's members, and how it changes with them.

Slot 0 is the intercept and slots 1 to k hold the members. With Z their columns, the coefficients
have covariance (Z' Omega Z + prior precision)^-1 and mean `centre`. Adding feature j would
multiply the likelihood by exp(b_j theta - a_j theta^2 / 2), where a and b have the members
projected out. Adding or removing a member updates all of these in O(k m), for m features.
"""

from typing import NamedTuple

import numpy as np

from core.inference.compiled.compiler import kernel
from core.inference.compiled.noise import normal
from core.inference.compiled.triangular import backward, factor, forward
from core.inference.model.columns import Columns, cross, moments
from core.inference.problem import Floats, Indices

# Products come from float32 sums. This share of each column's own curvature, added to the
# diagonal, outweighs their rounding, so that collinear members keep a positive definite matrix.
RIDGE = 1e-5
SPARE_SLOTS = 8


class Regression(NamedTuple):
    size: Indices  # one number: slots in use, the intercept's included
    member: Indices  # per slot: the feature
    slot: Indices  # per feature: its slot, or 0 if it is out
    products: Floats  # slots x features: Z' Omega X
    covariance: Floats
    centre: Floats
    a: Floats
    b: Floats
    curvature: Floats  # per feature: x' Omega x with the ridge, plus the slab's precision
    pull: Floats  # per feature: x'(kappa - omega offset), plus the slab's precision * centre
    intercept: Floats  # the intercept's curvature and pull


@kernel
def _precision(fit: Regression, slots: Indices) -> tuple[Floats, Floats]:
    """The members' precision matrix and linear term, with the slots in the given order."""
    k = len(slots)
    matrix, linear = np.empty((k, k)), np.empty(k)
    matrix[0, 0], linear[0] = fit.intercept[0], fit.intercept[1]
    for s in range(1, k):
        j = fit.member[slots[s]]
        matrix[s, s], linear[s] = fit.curvature[j], fit.pull[j]
        for t in range(s):
            matrix[s, t] = matrix[t, s] = fit.products[slots[t], j]
    return matrix, linear


@kernel
def regress(
    columns: Columns,
    members: Indices,
    omega: Floats,
    residual: Floats,
    slab_precision: Floats,
    slab_centre: float,
    intercept_precision: float,
) -> Regression:
    """Set everything up from omega, in O(k n m + k^2 m). The a and b include the slab."""
    m, k = len(slab_precision), len(members) + 1
    sums = moments(columns, 0, m, omega, residual)
    room = k + SPARE_SLOTS
    fit = Regression(
        np.full(1, k),
        np.zeros(room, np.int64),
        np.zeros(m, np.int64),
        np.empty((room, m)),
        np.empty((room, room)),
        np.empty(room),
        np.empty(m),
        np.empty(m),
        sums[1],
        sums[2],
        np.array([omega.sum() * (1.0 + RIDGE) + intercept_precision, residual.sum()]),
    )
    for j in range(m):
        fit.products[0, j] = sums[0, j]
        fit.a[j] = fit.curvature[j] = sums[1, j] * (1.0 + RIDGE) + slab_precision[j]
        fit.b[j] = fit.pull[j] = sums[2, j] + slab_precision[j] * slab_centre
    for s in range(1, k):
        fit.member[s], fit.slot[members[s - 1]] = members[s - 1], s
    cross(columns, members, omega, sums[0], fit.products[1:k])
    matrix, linear = _precision(fit, np.arange(k))
    covariance = np.ascontiguousarray(np.linalg.inv(matrix))
    explained = np.dot(covariance, fit.products[:k])
    a, b = fit.a, fit.b
    for s in range(k):
        centre = 0.0
        for t in range(k):
            fit.covariance[s, t] = covariance[s, t]
            centre += covariance[s, t] * linear[t]
        fit.centre[s] = centre
        products, loadings = fit.products[s], explained[s]
        for j in range(m):
            a[j] -= products[j] * loadings[j]
            b[j] -= products[j] * centre
    return fit


@kernel
def _with_more_room(fit: Regression) -> Regression:
    k, m = fit.products.shape
    member, centre = np.zeros(2 * k, np.int64), np.empty(2 * k)
    products, covariance = np.empty((2 * k, m)), np.empty((2 * k, 2 * k))
    for s in range(k):
        member[s], centre[s] = fit.member[s], fit.centre[s]
        for j in range(m):
            products[s, j] = fit.products[s, j]
        for t in range(k):
            covariance[s, t] = fit.covariance[s, t]
    return Regression(
        fit.size, member, fit.slot, products, covariance, centre,
        fit.a, fit.b, fit.curvature, fit.pull, fit.intercept,
    )  # fmt: skip


@kernel
def blend(products: Floats, weights: Floats, out: Floats) -> None:
    """out = weights' products, over as many slots as there are weights."""
    out[:] = 0.0
    for s in range(len(weights)):
        weight, row = weights[s], products[s]
        for j in range(len(out)):
            out[j] += weight * row[j]


@kernel
def add(fit: Regression, columns: Columns, omega: Floats, feature: int) -> Regression:
    """Bring a feature in. Mutates the arrays; use the result, which may have more room."""
    k = fit.size[0]
    if k == len(fit.member):
        fit = _with_more_room(fit)
    products, covariance, a, b = fit.products, fit.covariance, fit.a, fit.b
    cross(columns, np.full(1, feature), omega, products[0], products[k : k + 1])
    loadings, explained = np.zeros(k), np.empty(len(a))
    for s in range(k):
        for t in range(k):
            loadings[s] += covariance[s, t] * products[t, feature]
    blend(products, loadings, explained)
    variance = 1.0 / max(a[feature], 0.5 * RIDGE * fit.curvature[feature])
    mean = b[feature] * variance
    for j in range(len(a)):
        partial = products[k, j] - explained[j]
        a[j] -= partial * partial * variance
        b[j] -= partial * mean
    for s in range(k):
        fit.centre[s] -= loadings[s] * mean
        covariance[s, k] = covariance[k, s] = -loadings[s] * variance
        for t in range(k):
            covariance[s, t] += loadings[s] * loadings[t] * variance
    covariance[k, k], fit.centre[k] = variance, mean
    fit.member[k], fit.slot[feature], fit.size[0] = feature, k, k + 1
    return fit


@kernel
def remove(fit: Regression, slot: int) -> None:
    """Take a member out; the last one moves into its slot."""
    last = fit.size[0] - 1
    products, covariance, centre, a, b = fit.products, fit.covariance, fit.centre, fit.a, fit.b
    row, shared = covariance[slot, : last + 1].copy(), np.empty(len(a))
    blend(products, row, shared)
    precision = 1.0 / row[slot]
    pull = centre[slot] * precision
    for j in range(len(a)):
        a[j] += shared[j] * shared[j] * precision
        b[j] += shared[j] * pull
        products[slot, j] = products[last, j]
    for s in range(last + 1):
        centre[s] -= row[s] * pull
        for t in range(last + 1):
            covariance[s, t] -= row[s] * row[t] * precision
    for s in range(last + 1):
        covariance[slot, s] = covariance[last, s]
    for s in range(last + 1):
        covariance[s, slot] = covariance[s, last]
    leaving, moving = fit.member[slot], fit.member[last]
    centre[slot], fit.member[slot], fit.size[0] = centre[last], moving, last
    fit.slot[moving] = slot
    fit.slot[leaving] = 0


@kernel
def draw(fit: Regression, identity: Indices, key: int) -> tuple[Indices, Floats]:
    """The members in column order, and a draw of the intercept and their coefficients."""
    k = fit.size[0]
    members, slots = np.empty(k - 1, np.int64), np.zeros(k, np.int64)
    found = 0
    for j in range(len(fit.slot)):
        if fit.slot[j]:
            members[found], slots[found + 1] = j, fit.slot[j]
            found += 1
    root, theta = _precision(fit, slots)
    factor(root)
    forward(root, theta)
    for s in range(k):
        theta[s] += normal(key, identity[members[s - 1]] if s else -1)
    backward(root, theta)
    return members, theta
