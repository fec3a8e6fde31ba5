"""A lumpy column's evidence, by quadrature along its coefficient with the others held.

A rare feature may separate its few rows, and a far cell's curvature vanishes as soon as the
coefficient leaves 0. Either way the curvature at 0, which a score test relies on, misleads.
"""

import math

import numpy as np
from scipy.special import log_expit

from core.inference.compiled import lanes
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import inline, kernel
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
CELL_WORK = 10  # as a multiple of a cell's in a product


@inline
def _gains(carriers: Singles, count: int, values: Lanes) -> Lanes:
    """The log likelihood ratio at each value, summed in strips so that float32 suffices."""
    total = lanes.splat(0.0)
    for low in range(0, count, STRIP):
        part = lanes.splat(0.0)
        for i in range(low, min(low + STRIP, count)):
            loss = lane_terms(carriers[2, i] + values * carriers[0, i])[0]
            part += carriers[1, i] * (carriers[3, i] - loss)
        total += part
    return total


@kernel
def search_lines(
    columns: Columns, features: Indices, usual: Floats, rows: Singles, line: Singles, out: Floats
) -> None:
    """Each feature's column of `out` gets its log evidence, its coefficient's mean and mean square,
    and the number of values that share the evidence.

    `rows` holds the labels as +-1, the weights, the margins and the losses. `line` holds the values
    to try, from 0 upward and then from 0 downward; their log prior densities; and their log widths.
    """
    columns, rows, line = borrowed(columns), borrowed(rows), borrowed(line)
    values, positions, starts = columns.by_column
    length = line.shape[1]
    carriers, logs = np.empty_like(rows), np.empty(length, np.float32)
    for s in range(len(features)):
        j, count = features[s], 0
        first = starts[j] if columns.is_sparse else 0
        for q in range(first, starts[j + 1] if columns.is_sparse else rows.shape[1]):
            i = positions[q] if columns.is_sparse else q
            x = values[q] if columns.is_sparse else columns.dense[j, q] - usual[j]
            carriers[0, count], carriers[1, count] = rows[0, i] * x, rows[1, i]
            carriers[2, count], carriers[3, count] = rows[2, i], rows[3, i]
            count += abs(x) > 1e-6 * abs(usual[j])
        loss = 0.0
        for i in range(count):
            loss += carriers[1, i] * carriers[3, i]
        tops, best, is_over = lanes.splat(UNREACHED), UNREACHED, False
        for at in range(0, length, WIDTH):
            heights, is_over = lanes.splat(UNREACHED), is_over and at != length // 2
            if not is_over:
                store(logs, at, _gains(carriers, count, load(line, at)))
                heights, last = load(logs, at) + load(line, length + at), at + WIDTH - 1
                best = max(best, lanes.largest(heights))
                ahead = logs[last] if logs[last] < logs[last - 1] else loss  # the most to be had
                is_over = ahead + line[1, last] < best - HOPELESS
            store(logs, at, heights + load(line, 2 * length + at))
            tops = lanes.maximum(tops, load(logs, at))
        top = lanes.largest(tops)
        mass = mean = square = lanes.splat(0.0)
        for at in range(0, length, WIDTH):
            share, value = lanes.exp(load(logs, at) - top), load(line, at)
            mass, mean, square = mass + share, mean + share * value, square + share * value * value
        total = lanes.total(mass)
        out[0, s], out[3, s] = top + math.log(total), total
        out[1, s], out[2, s] = lanes.total(mean) / total, lanes.total(square) / total


def line_evidence(
    design: Design, prior: Prior, theta: Floats, fitted: Floats, features: Indices, pool: ThreadPool
) -> tuple[Floats, Floats]:
    """For joining members with these coefficients and log odds: three rows of the log evidence and
    the coefficient's mean and variance; and the number of sizes that share the evidence.
    """
    values, signs = np.append(SIZES, -SIZES), 2 * design.labels - 1
    line = [values, prior.log_density_of_another(theta, values), np.tile(np.log(WIDTHS), 2)]
    margins = signs * fitted
    rows = np.array([signs, design.weights, margins, -log_expit(margins)], "f4")
    work = CELL_WORK * design.cells * len(features) // design.shape[1]

    def search(part: slice) -> Floats:
        found = np.empty((4, len(features[part])))
        search_lines(*design.unpacked(features[part]), rows, np.array(line, "f4"), found)
        return found

    out = np.hstack(pool.map(search, chunks_of(len(features), work, len(features), least=1), work))
    out[2] = np.maximum(out[2] - out[1] ** 2, (0.1 * out[1]) ** 2)
    return out[:3], out[3]
