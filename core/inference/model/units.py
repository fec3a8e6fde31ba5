"""Each column's centre and unit, by its moments and robustly, in float64 from float32 storage.

The robust unit is the standard deviation, but for two kinds of column. With d the median distance
from the median among the cells that differ from it:

- Where a few far cells make nearly all the variance, it is cut to about twice what d suggests.
- Where nearly all cells are equal, it is raised to d / 4.

Too small a unit costs a feature only the log of the ratio in evidence. Too large a one makes an
ordinary effect look impossible, so the cut errs on the small side.

Two kinds of cell stand for a value that is not known, and would make d so small that a rare
allele's carriers look far. One that holds the column's mean is left out of d, and a dosage counts
as the whole number that it is nearest to.
"""

import math

import numpy as np

from core.inference.compiled.compiler import inline, kernel, routine
from core.inference.compiled.elementary import bits_of, float_of
from core.inference.compiled.noise import uniform
from core.inference.model.columns import Compressed
from core.inference.problem import Floats, Singles

# The rows of a description. USUAL is the median of an irregular column, and else the mean. FAR is
# a cell far outside all the others, or NaN. GAPS is the weight of the missing cells. REACH is an
# irregular column's largest distance, in d.
MEAN, SD, KURTOSIS, USUAL, UNIT, FAR, GAPS, REACH = DESCRIPTION = range(8)

REGULAR_KURTOSIS = 5.0  # a normal has 3 and a Laplace 6; below this no median is taken
CUT = 3.0  # in d; a normal's standard deviation is 1.48 d
FEW_ROWS = 20.0  # a variance that rests on more rows than this loosens the cut in proportion
FLOOR = 0.25  # in d: the standard deviation of an indicator set in 1 row of 15
TAIL = 24  # the most distinct distances that show how a column's tail thins out
FAR_VALUES = 4  # more distinct far values than this are a cluster, and no mistake
LEAST_RATIO = 4.0  # from one distance to the next
LEAST_LEAP, SURE_LEAP = math.log(LEAST_RATIO), math.log(20.0)
HALF = 0.5 - 1e-10  # of the weight: so that rounding never chooses between two middle cells
AT_THE_MEAN = 1e-4  # of the mean's distance from the median
BLUR = 1 / 3  # the share of a dosage's squared distances that may be lost in rounding


@routine
def _median(room: Floats, count: int, below: float) -> float:
    """The least value whose weight, with that of the smaller ones, reaches `below`.

    `room` holds the values and their weights, then two rows to work in. No loop branches on a
    value, since such a branch would be mispredicted half the time.
    """
    values, weights = room[0], room[1]
    while True:
        # At random, since a sorted column's distances would defeat any fixed place.
        a, b = values[int(uniform(count, 0) * count)], values[int(uniform(count, 1) * count)]
        pivot = max(min(a, b), min(max(a, b), values[int(uniform(count, 2) * count)]))
        lighter = equal = 0.0
        for i in range(count):
            lighter += weights[i] * (values[i] < pivot)
            equal += weights[i] * (values[i] == pivot)
        if lighter < below <= lighter + equal:
            return float(pivot)
        side, kept = (-1.0 if lighter >= below else 1.0), np.uint64(0)
        for i in range(count):
            value = values[i]
            room[2, kept], room[3, kept] = value, weights[i]
            kept += np.uint64(side * value > side * pivot)
        if not kept:
            return float(pivot)
        values, weights, count = room[2], room[3], int(np.int64(kept))
        below -= (lighter + equal) * (side > 0)


@inline
def _largest_under(sizes: Floats, count: int, ceiling: float) -> float:
    """Or 0. Positive numbers are in the order of their bits, whose maximum vectorises."""
    largest, bound = 0, bits_of(ceiling)
    for i in range(count):
        bits = bits_of(sizes[i])
        largest = max(largest, bits if bits < bound else 0)
    return float(float_of(largest))


@routine
def _has_far_cell(distances: Floats, count: int, top: Floats, surprise: float) -> bool:
    """Whether the largest distances leap by more than the tail below them makes plausible.

    In a power-law tail, rank times the leap in the log is exponential (Hill 1975).
    """
    wanted, found, has_leap = min(max(count // 6, FAR_VALUES + 2), TAIL), 0, False
    while found < wanted:
        top[found] = _largest_under(distances, count, top[found - 1] if found else math.inf)
        if not top[found]:
            break
        has_leap |= found > 0 and top[found - 1] > LEAST_RATIO * top[found]
        if found == FAR_VALUES and not has_leap:
            return False
        found += 1
    thinning = 0.0
    for rank in range(found - 1, 0, -1):
        leap, below = math.log(top[rank - 1] / top[rank]), found - 1 - rank
        bar = surprise * thinning / (below * rank) if below >= FAR_VALUES else SURE_LEAP
        if rank <= FAR_VALUES and count >= rank + 8 and leap > min(max(bar, LEAST_LEAP), SURE_LEAP):
            return True
        thinning += rank * leap
    return False


@routine
def _are_dosages(values: Floats, weights: Floats, count: int, origin: float, usual: float) -> bool:
    """Whether the values are blurred counts from 0 to 2.

    One carrier among cells that all differ is no different from a far cell, and is taken for one.
    """
    blur = spread = carriers = 0.0
    for i in range(count):
        value, gap = values[i] + origin, values[i] - usual
        if not -1e-6 <= value <= 2 + 1e-6:
            return False
        blur += weights[i] * (value - np.rint(value)) ** 2
        spread += weights[i] * gap * gap
        carriers += abs(gap) > 0.5
    is_whole = abs(usual + origin - np.rint(usual + origin)) < 1e-6
    return blur < BLUR * spread and carriers + is_whole >= 2


@routine
def _robustly(
    x: Singles,
    w: Floats,
    origin: float,
    zeros: float,
    seen: float,
    surprise: float,
    room: Floats,
    out: Floats,
) -> None:
    values, weights, count = room[0], room[1], 0
    for i in range(len(x)):
        values[count], weights[count] = x[i], w[i]
        count += x[i] == x[i] and x[i] != 0
        zeros += w[i] if x[i] == 0 else 0.0
    values[count], weights[count] = 0.0, zeros
    count += zeros > 0
    usual = 0.0 if zeros > (1 - HALF) * seen else _median(room, count, HALF * seen)
    others, unusual, farthest, far = 0, 0.0, 0.0, 0.0
    are_dosages = _are_dosages(values, weights, count, origin, usual)
    for i in range(count):
        gap = abs(values[i] - usual)
        if are_dosages:
            gap = abs(np.rint(values[i] + origin) - np.rint(usual + origin))
        elif abs(values[i] - out[MEAN]) < AT_THE_MEAN * gap:
            gap = 0.0
        if gap > farthest:
            farthest, far = gap, values[i]
        if gap > 0:
            values[others], weights[others] = gap, weights[i]
            others, unusual = others + 1, unusual + weights[i]
    if others:
        out[FAR] = far if _has_far_cell(values, others, room[2], surprise) else math.nan
        typical = _median(room, others, HALF * unusual)
        cut = CUT * typical * math.sqrt(unusual / seen) * max(seen / out[KURTOSIS] / FEW_ROWS, 1.0)
        out[USUAL], out[UNIT] = usual, max(min(out[SD], cut), FLOOR * typical)
        out[REACH] = farthest / typical


@routine
def _describe(
    x: Singles,
    w: Floats,
    origin: float,
    zeros: float,
    total: float,
    surprise: float,
    room: Floats,
    out: Floats,
) -> None:
    """`zeros` is the weight of the zeros that x leaves out, and `total` that of all rows."""
    gaps = first = 0.0
    for i in range(len(x)):
        value = np.float64(x[i])
        gaps += w[i] * (value != value)  # a sum under a condition would not vectorise
        first += w[i] * (value if value == value else 0.0)
    seen = total - gaps
    mean = first / seen if seen > 1e-12 * total else 0.0
    second, third, fourth = zeros * mean**2, -zeros * mean**3, zeros * mean**4
    for i in range(len(x)):
        gap = x[i] - mean
        gap = gap if gap == gap else 0.0
        square = w[i] * gap * gap
        second, third, fourth = second + square, third + square * gap, fourth + square * gap * gap
    out[MEAN] = out[USUAL] = mean
    out[SD] = out[UNIT] = math.sqrt(second / total)
    out[KURTOSIS], out[FAR], out[GAPS], out[REACH] = 0.0, math.nan, gaps, 0.0
    if 0 < second < math.inf:
        out[KURTOSIS] = (fourth / second) * (seen / second)
        # Kurtosis is at least 1 + skewness^2, with equality for two points.
        two_clusters = out[KURTOSIS] - (third / second) ** 2 * (seen / second) < 1.2
        if out[KURTOSIS] > REGULAR_KURTOSIS or two_clusters:
            _robustly(x, w, origin, zeros, seen, surprise, room, out)


@kernel
def describe(
    dense: Singles,
    cells: Compressed,
    origin: Floats,
    weights: Floats,
    surprise: float,
    room: Floats,
    out: Floats,
) -> None:
    """A row of `out` for each row of `dense`, or if that is empty for each column of `cells`.

    `weights` has one row for all, or one for each row of `dense`. A leap is far once its chance is
    under e^-surprise. `room` has four rows of n + TAIL numbers.
    """
    values, rows, starts = cells
    total, n = 0.0, weights.shape[1]
    for j in range(len(out)):
        if j < len(weights):
            total = 0.0
            for i in range(n):
                total += weights[j, i]
        if len(dense):
            x, w, zeros = dense[j, :n], weights[min(j, len(weights) - 1)], 0.0
        else:
            x, w, zeros = values[starts[j] : starts[j + 1]], room[3], total
            for q in range(len(x)):
                w[q] = weights[0, rows[starts[j] + q]]
                zeros -= w[q]
            zeros = max(zeros, 0.0) if len(x) < n else 0.0
        _describe(x, w, origin[j], zeros, total, surprise, room, out[j])


@kernel
def rescale(
    dense: Singles, cells: Compressed, fill: Floats, zero: Floats, factor: Floats, most: float
) -> None:
    """In place, x <- (x - zero) * factor, within +-most, with `fill` for a missing cell."""
    for j in range(len(fill)):
        x = dense[j] if len(dense) else cells.values[cells.starts[j] : cells.starts[j + 1]]
        own_fill, own_zero, own_factor = fill[j], zero[j], factor[j]
        for i in range(len(x)):
            value = ((np.float64(x[i]) if x[i] == x[i] else own_fill) - own_zero) * own_factor
            x[i] = min(max(value, -most), most)
