"""A lumpy column's evidence, by quadrature along its coefficient with the others held.

A rare feature may separate its few rows, and a far cell's curvature vanishes as soon as the
coefficient leaves 0. Either way the curvature at 0, which a score test relies on, misleads.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, log_expit

from core.inference.compiled import lanes
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import inline, kernel, routine
from core.inference.compiled.elementary import LOG_2
from core.inference.compiled.lanes import WIDTH, Lanes, load, store
from core.inference.model.columns import Columns
from core.inference.model.design import Design, chunks_of
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices, Singles
from core.inference.sampling.exploring.line_series import (
    LARGEST_MOVE,
    POWERS,
    reach_of,
    row_terms,
    series_at,
    sum_series,
)
from core.inference.sampling.likelihood import lane_terms
from core.inference.sampling.strips import STRIP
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
# Of the line: the values to try, from 0 upward and then from 0 downward; their log prior densities;
# the highest of those from each value outward; and their log widths.
VALUE, DENSITY, DENSEST, STRETCH = range(4)
UNMOVED = 1e-6  # of a column's usual value: the rounding of a cell that equals it
FEWEST_CELLS = 100  # that repay a series
CELL_WORK = 3  # as a multiple of a cell's in a product

Places = NDArray[np.int32]


class _Room(NamedTuple):
    """To work in."""

    cells: Singles  # of a dense column, less its usual value
    places: Places  # and their rows
    terms: Singles  # of the series, for a sparse column's cells
    chosen: NDArray[np.uint32]
    carriers: Singles  # see `_gains`
    plain: Singles  # see `_plain_logs`
    sums: Singles  # of the series
    gains: Singles  # along the line
    logs: Singles
    is_over: Flags  # by side


class _Exact(NamedTuple):
    """The cells that are outside the series."""

    carriers: int
    plains: int
    loss: float  # of all their rows
    # The total size of the plain ones whose margins fall, as the coefficient goes each way.
    upward: float
    downward: float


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


@routine
def _set_apart(cells: Singles, places: Places, cut: float, rows: Singles, room: _Room) -> _Exact:
    """Those larger than `cut`, into the room. `places` are the cells' rows."""
    carriers, plain, chosen, bound = room.carriers, room.plain, room.chosen, np.float32(cut)
    found = count = plains = 0
    for q in range(len(cells)):
        chosen[found] = q
        found += abs(cells[q]) > bound
    loss = total = size = 0.0
    for q in chosen[:found]:
        i = places[q]
        x = rows[i, SIGN] * cells[q]
        loss += rows[i, WEIGHT] * rows[i, LOSS]
        if rows[i, OWN]:
            plain[plains, 0] = abs(x)
            plain[plains, 1] = rows[i, OWN if x > 0 else OTHER]
            plain[plains, 2] = rows[i, OTHER if x > 0 else OWN]
            plains, total, size = plains + 1, total + x, size + abs(x)
        else:
            carriers[count, 0], carriers[count, 1] = x, rows[i, WEIGHT]
            carriers[count, 2], carriers[count, 3] = rows[i, MARGIN], rows[i, LOSS]
            count += 1
    return _Exact(count, plains, loss, 0.5 * (size - total), 0.5 * (size + total))


@routine
def _follow(line: Singles, exact: _Exact, cut: float, steps: int, room: _Room) -> bool:
    """Fill `logs` with the log masses of so many values each way, or of fewer if the rest are
    hopeless. Returns whether they are, on both sides.

    The cells within a `cut` that is not 0 are in the room's series.
    """
    logs, length, half = room.logs, line.shape[1], line.shape[1] // 2
    best, is_over = UNREACHED, room.is_over
    is_over[0] = is_over[1] = False
    for low in range(0, half, WIDTH):
        up = down = sizes = load(line, low)
        if low < steps and not (is_over[0] and is_over[1]):
            up, down = _plain_logs(room.plain, exact.plains, sizes)
        for side in range(2):
            at, heights = low + side * half, lanes.splat(UNREACHED)
            if low < steps and not is_over[side]:
                values, last = load(line, at), at + min(steps - low, WIDTH) - 1
                lost = down + exact.downward * sizes if side else up + exact.upward * sizes
                gains = _gains(room.carriers, exact.carriers, values) - lost
                gains += series_at(room.sums, values * cut) if cut else lanes.splat(0.0)
                gains = lanes.if_positive(sizes - line[VALUE, steps - 1], UNREACHED, gains)
                store(room.gains, at, gains)
                heights = gains + load(line, DENSITY * length + at)
                best = max(best, lanes.largest(heights))
                # The most to be had: all of the loss, unless the gain is already falling.
                ahead = math.inf if cut else exact.loss
                ahead = room.gains[last] if room.gains[last] < room.gains[last - 1] else ahead
                is_over[side] = ahead + line[DENSEST, last] < best - HOPELESS
            store(logs, at, heights + load(line, STRETCH * length + at))
    return bool(is_over[0] and is_over[1])


@inline
def _summarise(line: Singles, logs: Singles, out: Floats) -> None:
    tops = lanes.splat(UNREACHED)
    for at in range(0, len(logs), WIDTH):
        tops = lanes.maximum(tops, load(logs, at))
    top = lanes.largest(tops)
    mass = mean = square = lanes.splat(0.0)
    for at in range(0, len(logs), WIDTH):
        share, value = lanes.exp(load(logs, at) - top), load(line, at)
        mass, mean, square = mass + share, mean + share * value, square + share * value * value
    out[3] = whole = lanes.total(mass)
    out[0] = top + math.log(whole)
    out[1], out[2] = lanes.total(mean) / whole, lanes.total(square) / whole


@kernel
def search_lines(
    columns: Columns,
    features: Indices,
    usual: Floats,
    rows: Singles,
    terms: Singles,
    line: Singles,
    room: _Room,
    out: Floats,
) -> None:
    """Each feature's row of `out` gets its log evidence, its coefficient's mean and mean square,
    and the number of values that share the evidence.

    The series is tried first, and stands if the line is hopeless beyond its reach.
    """
    columns, rows, line, room = borrowed(columns), borrowed(rows), borrowed(line), borrowed(room)
    (values, positions, starts), terms = columns.by_column, borrowed(terms)
    half = line.shape[1] // 2
    for s in range(len(features)):
        j, cells, places, own = features[s], room.cells, room.places, terms
        if columns.is_sparse:
            stored = slice(starts[j], starts[j + 1])
            cells, places, own = values[stored], positions[stored], room.terms
        else:
            for i in range(len(cells)):
                cells[i] = columns.dense[j, i] - usual[j]
        steps = half
        if len(cells) >= FEWEST_CELLS:
            for power in range(POWERS * columns.is_sparse):
                for q in range(len(places)):
                    own[power, q] = terms[power, np.uint32(places[q])]
            reach = reach_of(cells, own)
            while steps > 2 and line[VALUE, steps - 2] >= reach:
                steps -= 1
        while True:
            cut = LARGEST_MOVE / line[VALUE, steps - 1] if steps < half else 0.0
            if cut:
                sum_series(cells, own, cut, room.sums)
            exact = _set_apart(cells, places, cut or UNMOVED * abs(usual[j]), rows, room)
            if _follow(line, exact, cut, steps, room) or not cut:
                break
            steps = half
        _summarise(line, room.logs, out[s])


def _room(rows: int, length: int) -> _Room:
    carriers, plain = np.empty((2, rows, 4), np.float32)
    return _Room(
        np.empty(rows, np.float32),
        np.arange(rows, dtype=np.int32),
        np.empty((POWERS, rows), np.float32),
        np.empty(rows, np.uint32),
        carriers,
        plain,
        np.empty(POWERS, np.float32),
        np.empty(length, np.float32),
        np.empty(length, np.float32),
        np.empty(2, np.bool_),
    )


def line_evidence(
    design: Design, prior: Prior, theta: Floats, fitted: Floats, features: Indices, pool: ThreadPool
) -> tuple[Floats, Floats]:
    """For joining members with these coefficients and log odds: three rows of the log evidence and
    the coefficient's mean and variance; and the number of sizes that share the evidence.
    """
    values, signs = np.append(SIZES, -SIZES), 2 * design.labels - 1
    density = prior.log_density_of_another(theta, values)
    densest = np.maximum.accumulate(density.reshape(2, -1)[:, ::-1], axis=1)[:, ::-1].ravel()
    line = np.array([values, density, densest, np.tile(np.log(WIDTHS), 2)], np.float32)
    margins = signs * fitted
    terms = row_terms(signs, design.weights, margins)
    chances = expit([margins, -margins]) * ((design.weights == 1) & (np.abs(margins) < SURE))
    rows = np.array([signs, design.weights, margins, -log_expit(margins), *chances], "f4").T.copy()
    work = CELL_WORK * design.cells * len(features) // design.shape[1]

    def search(part: slice) -> Floats:
        found, room = np.empty((len(features[part]), 4)), _room(len(rows), len(values))
        search_lines(*design.unpacked(features[part]), rows, terms, line, room, found)
        return found.T

    out = np.hstack(pool.map(search, chunks_of(len(features), work, len(features), least=1), work))
    out[2] = np.maximum(out[2] - out[1] ** 2, (0.1 * out[1]) ** 2)
    return out[:3], out[3]
