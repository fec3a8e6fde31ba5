"""A lumpy column's evidence, by quadrature along its coefficient with the others held.

A rare feature may separate its few rows, and a far cell's curvature vanishes as soon as the
coefficient leaves 0. Either way the curvature at 0, which a score test relies on, misleads.
"""

import math

import numpy as np
from scipy.special import expit, log_expit

from core.inference.compiled import lanes
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import LOG_2
from core.inference.compiled.lanes import WIDTH, Lanes, load, store
from core.inference.model.columns import Columns
from core.inference.model.design import Design, chunks_of
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.likelihood import STRIP, lane_terms
from core.inference.threads import ThreadPool

# Sizes of the coefficient, in equal ratios, and the stretch of the line that each stands for.
SIZES = 1.6 ** np.arange(-15.0, 3 * WIDTH - 15)
WIDTHS = SIZES * math.log(1.6)
HOPELESS = 8.0  # a fall in the log density that ends a search
UNREACHED = -1e30
# A plain row has weight 1 and a margin within SURE: float32 holds a product of FACTORS such rows.
SURE, FACTORS = 20.0, 4
# Of a row: its label as +-1, and so on. The chances of the two labels are 0 unless it is plain.
SIGN, WEIGHT, MARGIN, LOSS, OWN, OTHER = range(6)
CELL_WORK = 10  # as a multiple of a cell's in a product


@inline
def _gains(carriers: Singles, count: int, values: Lanes) -> Lanes:
    """The log likelihood ratio at each value, summed in strips so that float32 suffices.

    A carrier is a cell times its label's sign, with its row's weight, margin and loss.
    """
    total = lanes.splat(0.0)
    for low in range(0, count, STRIP):
        part = lanes.splat(0.0)
        for i in range(low, min(low + STRIP, count)):
            loss = lane_terms(carriers[i, 2] + values * carriers[i, 0])[0]
            part += carriers[i, 1] * (carriers[i, 3] - loss)
        total += part
    return total


@inline
def _plain_logs(plain: Singles, count: int, sizes: Lanes) -> tuple[Lanes, Lanes]:
    """The sums of log(a + b u) and log(b + a u), with u = exp(-size x), over rows of x, a and b.

    If a row's own label has the chance a and the other b, its loss rises by the first as its margin
    rises by size x; and by size x plus the second, as it falls. So one exp serves both directions,
    and one log all the rows, whose product is kept as a mantissa and an exponent.
    """
    up = down = lanes.splat(1.0)
    up_twos = down_twos = lanes.splat(0.0)
    for low in range(0, count, FACTORS):
        for i in range(low, min(low + FACTORS, count)):
            u = lanes.exp(sizes * -plain[i, 0])
            up, down = up * (plain[i, 1] + plain[i, 2] * u), down * (plain[i, 2] + plain[i, 1] * u)
        up_twos, up = up_twos + lanes.exponent(up), lanes.mantissa(up)
        down_twos, down = down_twos + lanes.exponent(down), lanes.mantissa(down)
    return LOG_2 * up_twos + lanes.log1p(up - 1.0), LOG_2 * down_twos + lanes.log1p(down - 1.0)


@kernel
def search_lines(
    columns: Columns, features: Indices, usual: Floats, rows: Singles, line: Singles, out: Floats
) -> None:
    """Each feature's column of `out` gets its log evidence, its coefficient's mean and mean square,
    and the number of values that share the evidence.

    `line` holds the values to try, from 0 upward and then from 0 downward; their log prior
    densities; and their log widths.
    """
    columns, rows, line = borrowed(columns), borrowed(rows), borrowed(line)
    values, positions, starts = columns.by_column
    length, half = line.shape[1], line.shape[1] // 2
    carriers, plain = np.empty((2, len(rows), 4), np.float32)
    logs, is_over = np.empty(length, np.float32), np.empty(2, np.bool_)
    for s in range(len(features)):
        j, count, plains, loss, total, size = features[s], 0, 0, 0.0, 0.0, 0.0
        first = starts[j] if columns.is_sparse else 0
        for q in range(first, starts[j + 1] if columns.is_sparse else len(rows)):
            i = positions[q] if columns.is_sparse else q
            cell = values[q] if columns.is_sparse else columns.dense[j, q] - usual[j]
            x = rows[i, SIGN] * cell
            carries = abs(x) > 1e-6 * abs(usual[j])
            loss += carries * rows[i, WEIGHT] * rows[i, LOSS]
            if rows[i, OWN]:
                plain[plains, 0] = abs(x)
                plain[plains, 1] = rows[i, OWN if x > 0 else OTHER]
                plain[plains, 2] = rows[i, OTHER if x > 0 else OWN]
                plains, total, size = plains + carries, total + x, size + abs(x)
            else:
                carriers[count, 0], carriers[count, 1] = x, rows[i, WEIGHT]
                carriers[count, 2], carriers[count, 3] = rows[i, MARGIN], rows[i, LOSS]
                count += carries
        tops, best, is_over[:] = lanes.splat(UNREACHED), UNREACHED, False
        for low in range(0, half, WIDTH):
            up = down = sizes = load(line, low)
            if not (is_over[0] and is_over[1]):
                up, down = _plain_logs(plain, plains, sizes)
            for side in range(2):
                at, heights = low + side * half, lanes.splat(UNREACHED)
                if not is_over[side]:
                    against = 0.5 * (size + total if side else size - total)
                    lost = (down if side else up) + against * sizes
                    store(logs, at, _gains(carriers, count, load(line, at)) - lost)
                    heights, last = load(logs, at) + load(line, length + at), at + WIDTH - 1
                    best = max(best, lanes.largest(heights))
                    # The most to be had: all of the loss, unless the gain is already falling.
                    ahead = logs[last] if logs[last] < logs[last - 1] else loss
                    is_over[side] = ahead + line[1, last] < best - HOPELESS
                store(logs, at, heights + load(line, 2 * length + at))
                tops = lanes.maximum(tops, load(logs, at))
        top = lanes.largest(tops)
        mass = mean = square = lanes.splat(0.0)
        for at in range(0, length, WIDTH):
            share, value = lanes.exp(load(logs, at) - top), load(line, at)
            mass, mean, square = mass + share, mean + share * value, square + share * value * value
        out[3, s] = whole = lanes.total(mass)
        out[0, s] = top + math.log(whole)
        out[1, s], out[2, s] = lanes.total(mean) / whole, lanes.total(square) / whole


def line_evidence(
    design: Design, prior: Prior, theta: Floats, fitted: Floats, features: Indices, pool: ThreadPool
) -> tuple[Floats, Floats]:
    """For joining members with these coefficients and log odds: three rows of the log evidence and
    the coefficient's mean and variance; and the number of sizes that share the evidence.
    """
    values, signs = np.append(SIZES, -SIZES), 2 * design.labels - 1
    line = [values, prior.log_density_of_another(theta, values), np.tile(np.log(WIDTHS), 2)]
    margins = signs * fitted
    chances = expit([margins, -margins]) * ((design.weights == 1) & (np.abs(margins) < SURE))
    rows = np.array([signs, design.weights, margins, -log_expit(margins), *chances], "f4").T.copy()
    work = CELL_WORK * design.cells * len(features) // design.shape[1]

    def search(part: slice) -> Floats:
        found = np.empty((4, len(features[part])))
        search_lines(*design.unpacked(features[part]), rows, np.array(line, "f4"), found)
        return found

    out = np.hstack(pool.map(search, chunks_of(len(features), work, len(features), least=1), work))
    out[2] = np.maximum(out[2] - out[1] ** 2, (0.1 * out[1]) ** 2)
    return out[:3], out[3]
