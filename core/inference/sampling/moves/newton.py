"""One model's own normal approximation, by Newton's method on the likelihood itself."""

import math
from typing import NamedTuple

from core.inference.compiled import lanes
from core.inference.compiled.compiler import routine
from core.inference.compiled.lanes import WIDTH, load, store
from core.inference.compiled.triangular import backward, factor, forward, log_determinant
from core.inference.model.slab import Slab
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.likelihood import lane_terms
from core.inference.sampling.strips import STRIP, lane_log_odds
from core.inference.sampling.target import WORK, Data, Point

MOST_STEPS = 12
CLOSE_ENOUGH = 0.5  # squared length of the last step, in standard deviations
# A far cell that agrees with its label has no curvature, and a step may carry it to the wrong side.
# One that loses so much in the log posterior is cut to this share.
OVERSHOT, RETREAT = 1.0, 0.4
RIDGE = 1e-5  # of the diagonal: outweighs the rounding of float32 sums


class Normal(NamedTuple):
    mean: Floats
    root: Floats  # the Cholesky factor of the precision, as in `triangular`
    step: Floats  # the last step, whitened
    summary: Floats  # log det root, and the log likelihood before that step


@routine
def _expand(
    data: Data, members: Indices, k: int, normal: Normal, curvature: Singles, residual: Singles
) -> float:
    """The log likelihood at the mean. Its slope goes to `step`, and its curvature to `root`."""
    dense, rows, strip, root = data.columns.dense, data.narrow, data.strip, normal.root
    n, losses = dense.shape[1], lanes.splat(0.0)
    for low in range(0, n, STRIP):
        lane_log_odds(dense, rows, members, normal.mean, k, low, strip)
        for i in range(low, min(low + STRIP, n), WIDTH):
            sign, weight = load(rows, i), load(rows, n + i)
            loss, miss, bend = lane_terms(sign * load(strip, i - low))
            losses += weight * loss
            store(residual, i, sign * weight * miss)
            store(curvature, i, weight * lanes.maximum(bend, 1e-12))
    for s in range(0, k, 2):  # in tiles of two by two; an odd last row is taken twice
        below = min(s + 1, k - 1)
        upper, lower = members[s] * n, members[below] * n
        a = b = c = d = e = lanes.splat(0.0)
        for i in range(0, n, WIDTH):
            x, y, pull = load(dense, upper + i), load(dense, lower + i), load(residual, i)
            weighted = y * load(curvature, i)
            a, b, c = a + x * pull, b + y * pull, c + x * load(curvature, i) * x
            d, e = d + weighted * x, e + weighted * y
        normal.step[s], normal.step[below] = lanes.total(a), lanes.total(b)
        root[s, s], root[below, s] = lanes.total(c), lanes.total(d)
        root[below, below] = lanes.total(e)
        for t in range(0, s, 2):
            first, second = members[t] * n, members[t + 1] * n
            a = b = c = d = lanes.splat(0.0)
            for i in range(0, n, WIDTH):
                x = load(dense, upper + i) * load(curvature, i)
                y = load(dense, lower + i) * load(curvature, i)
                a, b = a + x * load(dense, first + i), b + x * load(dense, second + i)
                c, d = c + y * load(dense, first + i), d + y * load(dense, second + i)
            root[s, t], root[s, t + 1] = lanes.total(a), lanes.total(b)
            root[below, t], root[below, t + 1] = lanes.total(c), lanes.total(d)
    return -float(lanes.total(losses))


@routine
def approximate(
    data: Data,
    slab: Slab,
    intercept_precision: float,
    members: Indices,
    k: int,
    normal: Normal,
    rows: Singles,
    gauges: Floats,
) -> None:
    """From the mean that `normal` holds, with the Laplace slab's corner rounded off.

    Leaves the rows' curvature and residual, before the last step, in `rows`. O(n k^2) a step.
    """
    mean, root, step, shift = normal.mean, normal.root, normal.step, data.scratch
    reached, damping = -math.inf, 0.0
    for turn in range(MOST_STEPS):
        height = likelihood = _expand(data, members, k, normal, rows[0], rows[1])
        gauges[WORK] += 100 + 6 * k * k + rows.shape[1] * (0.5 + 0.02 * k * (k + 4))
        for s in range(k):
            gap = mean[s] - slab.centre if s else mean[s]
            held = slab.rate * slab.rate if s else intercept_precision
            softened = 1.0 + held * gap * gap if s and slab.is_laplace else 1.0
            step[s] -= held * gap / math.sqrt(softened)
            root[s, s] = root[s, s] * (1.0 + RIDGE) + held / softened
            height -= held * gap * gap / (1.0 + math.sqrt(softened))
        if height < reached - OVERSHOT and turn + 1 < MOST_STEPS:
            for s in range(k):
                mean[s] -= (1.0 - RETREAT) * damping * shift[s]
            damping *= RETREAT
            continue
        normal.summary[1], reached = likelihood, height
        factor(root, k)
        forward(root, step, k)
        decrement = 1e-300
        for s in range(k):
            decrement, shift[s] = decrement + step[s] * step[s], step[s]
        backward(root, shift, k)
        # A step cannot gain more than all that is left to gain.
        damping = min(math.sqrt(1e-3 - 4.0 * likelihood / decrement), 1.0)
        for s in range(k):
            mean[s] += damping * shift[s]
        if decrement < CLOSE_ENOUGH:
            break
    normal.summary[0] = log_determinant(root, k)


@routine
def to_quantiles(fit: Normal, point: Point, first: int, quantiles: Floats) -> None:
    """The whitened coefficients. From slot `first` on, a positive one points away from 0."""
    for t in range(point.size[0]):
        quantiles[t] = (point.theta[t] - fit.mean[t]) / fit.root[t, t]
        for s in range(t + 1, point.size[0]):
            quantiles[t] += fit.root[s, t] * (point.theta[s] - fit.mean[s])
        if t >= first:
            quantiles[t] *= math.copysign(1.0, fit.mean[t])


@routine
def from_quantiles(fit: Normal, quantiles: Floats, first: int, point: Point) -> None:
    """The reverse."""
    for s in range(point.size[0]):
        point.theta[s] = quantiles[s] * (math.copysign(1.0, fit.mean[s]) if s >= first else 1.0)
    backward(fit.root, point.theta, point.size[0])
    for s in range(point.size[0]):
        point.theta[s] += fit.mean[s]
