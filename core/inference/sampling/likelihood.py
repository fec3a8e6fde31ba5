"""The logistic likelihood. With the margin z = +-(log odds), a row adds -log(1 + e^-z).

Only exp(-|z|) is ever formed, so nothing overflows and a sure row's tiny loss keeps its digits.
"""

import math

import numpy as np

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, kernel, routine
from core.inference.compiled.elementary import exp, log
from core.inference.compiled.lanes import WIDTH, Lanes, load, store
from core.inference.model.columns import combine, products
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.strips import (
    STRIP,
    add_slopes_by_carriers,
    carriers_work,
    strip_log_odds,
    takes_carriers,
)
from core.inference.sampling.target import WORK, Data, Point, is_in_lanes

GATHERED = STRIP // 3 // WIDTH * WIDTH  # carriers, of which a strip holds three numbers each


@inline
def row_loss(margin: float) -> float:
    return log(1.0 + exp(-abs(margin))) - min(margin, 0.0)


@kernel
def total_loss(margins: Floats, weights: Floats) -> float:
    """Many times as quick as with SciPy's `log_expit`."""
    total = 0.0
    for i in range(len(margins)):
        total += weights[i] * row_loss(margins[i])
    return total


@inline
def margin_terms(margin: float) -> tuple[float, float, float]:
    """The log likelihood, the chance of the other label, and the curvature."""
    decay = exp(-abs(margin))
    large = 1.0 / (1.0 + decay)
    miss = large * decay if margin > 0 else large
    return log(large) + min(margin, 0.0), miss, max(large * large * decay, 1e-30)


@kernel
def expand(rows: Floats, z: Floats, sums: Floats) -> float:
    """The log likelihood at log odds z. Adds to `sums` the curvature, the residual, z, and z times
    the curvature, each per unit of weight.
    """
    total = 0.0
    for i in range(len(z)):
        likelihood, miss, curvature = margin_terms(rows[0, i] * z[i])
        total += rows[1, i] * likelihood
        sums[0, i] += curvature
        sums[1, i] += rows[0, i] * miss
        sums[2, i] += z[i]
        sums[3, i] += curvature * z[i]
    return total


@inline
def lane_terms(margin: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The loss, the chance of the other label, and the curvature."""
    decay = lanes.exp(lanes.minimum(margin, 0.0 - margin))
    large = 1.0 / (1.0 + decay)
    small = decay * large
    loss = lanes.log1p(decay) - lanes.minimum(margin, 0.0)
    return loss, lanes.if_positive(margin, small, large), small * large


@routine
def strip_loss(rows: Singles, is_unweighted: bool, low: int, count: int, strip: Singles) -> float:
    """Of `count` rows from `low` on, whose log odds are in the strip. Overwrites those."""
    n, losses, product = rows.shape[1], lanes.splat(0.0), lanes.splat(1.0)
    if not is_unweighted:
        for i in range(0, count, WIDTH):
            losses += load(rows, n + low + i) * lane_terms(load(rows, low + i) * load(strip, i))[0]
        return float(lanes.total(losses))
    for i in range(0, count, WIDTH):  # one log serves all: no lane's product passes 2^32
        margin = load(rows, low + i) * load(strip, i)
        losses -= lanes.minimum(margin, 0.0)
        product += product * (
            load(rows, n + low + i) * lanes.exp(lanes.minimum(margin, 0.0 - margin))
        )
    store(strip, 0, product)
    whole = 1.0
    for i in range(WIDTH):
        whole *= strip[i]
    return float(lanes.total(losses)) + math.log(whole)


@routine
def _narrow(data: Data, point: Point, slope: Floats, by_carriers: bool) -> float:
    dense, rows, strip = data.columns.dense, data.narrow, data.strip
    n, k, members, total = dense.shape[1], point.size[0], point.members, 0.0
    for low in range(0, n, STRIP):
        strip_log_odds(data, point, low, by_carriers)
        count = min(STRIP, n - low)
        if len(slope) == 0:
            total -= strip_loss(rows, data.is_unweighted, low, count, strip)
            continue
        losses = lanes.splat(0.0)
        for i in range(0, count, WIDTH):
            sign, weight = load(rows, low + i), load(rows, n + low + i)
            loss, miss, _ = lane_terms(sign * load(strip, i))
            losses += weight * loss
            store(strip, i, sign * weight * miss)
        total -= lanes.total(losses)
        if by_carriers:
            add_slopes_by_carriers(data, point, low, slope)
            continue
        for s in range(0, k, 2):  # two at a time, so that neither sum waits for itself
            at, other = members[s] * n + low, members[min(s + 1, k - 1)] * n + low
            first = second = lanes.splat(0.0)
            for i in range(0, count, WIDTH):
                first += load(strip, i) * load(dense, at + i)
                second += load(strip, i) * load(dense, other + i)
            slope[s] += lanes.total(first)
            if s + 1 < k:
                slope[s + 1] += lanes.total(second)
    return total


@inline
def work_of_sum(data: Data, columns: Indices) -> float:
    """Of a pass over these columns, in float64."""
    if not data.columns.is_sparse:
        return float(len(columns) * data.column_work)
    starts, cells = data.columns.by_column.starts, 0
    for j in columns:
        cells += starts[j + 1] - starts[j]
    return 0.5 * cells + 0.15 * len(data.scratch)


@routine
def log_odds(data: Data, point: Point, out: Floats, gauges: Floats) -> None:
    k = point.size[0]
    if is_in_lanes(data):
        by_carriers = takes_carriers(data, point)
        gauges[WORK] += carriers_work(data, point) if by_carriers else 0.3 * k * data.column_work
        for low in range(0, len(out), STRIP):
            strip_log_odds(data, point, low, by_carriers)
            for i in range(min(STRIP, len(out) - low)):
                out[low + i] = data.strip[i]
        return
    for i in range(len(out)):
        out[i] = data.rows[2, i]
    combine(data.columns, point.members[:k], point.theta, out)
    gauges[WORK] += work_of_sum(data, point.members[: point.size[0]])


@routine
def _wide(data: Data, point: Point, slope: Floats, gauges: Floats) -> float:
    z = data.scratch
    log_odds(data, point, z, gauges)
    signs, weights, total = data.rows[0], data.rows[1], 0.0
    if len(data.narrow):
        for low in range(0, len(z), STRIP):
            some = z[low : low + STRIP]
            for i in range(len(some)):
                data.strip[i] = some[i]
            total -= strip_loss(data.narrow, data.is_unweighted, low, len(some), data.strip)
    else:
        for i in range(len(z)):
            total -= weights[i] * row_loss(signs[i] * z[i])
    if len(slope):
        for i in range(len(z)):
            z[i] = signs[i] * weights[i] / (1.0 + exp(signs[i] * z[i]))
        products(data.columns, point.members[: point.size[0]], z, slope)
        gauges[WORK] += 2.5 * len(z) + work_of_sum(data, point.members[: point.size[0]])
    return total


@routine
def carried_gain(data: Data, column: int, change: float, gauges: Floats) -> float:
    """Of the log likelihood, if a local column's coefficient changes from that in `scratch`."""
    values, rows, starts = data.carriers
    z, signs, weights, strip, total = data.scratch, data.rows[0], data.rows[1], data.strip, 0.0
    first, last = starts[column], starts[column + 1]
    if not len(data.narrow):
        for q in range(first, last):
            sign, old = signs[rows[q]], z[rows[q]]
            losses = row_loss(sign * old) - row_loss(sign * (old + change * values[q]))
            total += weights[rows[q]] * losses
        gauges[WORK] += 10 * (last - first)
        return total
    for low in range(first, last, GATHERED):
        some, own = rows[low : min(low + GATHERED, last)], values[low:]
        for part in range(3):  # the last lanes may be part empty
            store(strip, part * GATHERED + (len(some) - 1) // WIDTH * WIDTH, lanes.splat(0.0))
        for i in range(len(some)):
            row = np.uint32(some[i])
            strip[i] = signs[row] * z[row]
            strip[GATHERED + i] = signs[row] * (z[row] + change * own[i])
            strip[2 * GATHERED + i] = weights[row]
        gains = lanes.splat(0.0)
        for i in range(0, len(some), WIDTH):
            before, after = lane_terms(load(strip, i))[0], lane_terms(load(strip, GATHERED + i))[0]
            gains += load(strip, 2 * GATHERED + i) * (before - after)
        total += lanes.total(gains)
    gauges[WORK] += 20 + 1.2 * (last - first)
    return total


@routine
def _quadratic(gram: Floats, pull: Floats, point: Point, slope: Floats) -> float:
    members, theta, total = point.members, point.theta, 0.0
    for s in range(point.size[0]):
        inner = 0.0
        for t in range(point.size[0]):
            inner += gram[members[s], members[t]] * theta[t]
        total += theta[s] * (pull[members[s]] - 0.5 * inner)
        if len(slope):
            slope[s] = pull[members[s]] - inner
    return total


@routine
def log_likelihood(data: Data, point: Point, slope: Floats, gauges: Floats) -> float:
    """Also its gradient by slot, unless `slope` is empty. O(n k)."""
    n, k = data.rows.shape[1], point.size[0]
    for s in range(min(k, len(slope))):
        slope[s] = 0.0
    passes = 2 if len(slope) else 1
    if len(data.pull):
        gauges[WORK] += 60 + k * k
        return _quadratic(data.gram, data.pull, point, slope)
    if is_in_lanes(data):
        by_carriers = takes_carriers(data, point)
        sums = carriers_work(data, point) if by_carriers else 0.04 * n * k
        gauges[WORK] += 80 + passes * (0.25 * n + sums)
        return _narrow(data, point, slope, by_carriers)
    gauges[WORK] += 80 + (0.4 if len(data.narrow) else 2.5) * n
    return _wide(data, point, slope, gauges)
