"""Groups that matter only together, as a total does less its parts, by regressions on many columns.

Such a feature's z score is far larger beside the rest of its group than alone. A narrow table is
one regression. A wider one is taken in windows of neighbours, since related columns tend to adjoin.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import kernel, routine
from core.inference.compiled.lanes import WIDTH, load, splat, store
from core.inference.compiled.product import multiply
from core.inference.model.design import SCARCE, Design
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden.glance import LEAST_LEFT, basis_of
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

WIDEST, FULLEST = 512, 2 / 3  # columns in one regression on all: at most, and for each row
WINDOW, ROWS_PER_COLUMN = 24, 3  # columns, of which a third are shared with the next
MOST_WINDOWED = 20_000  # columns; with scarce rows WIDEST, since the search then seldom pays
GLANCE, GLANCE_PER_COLUMN = 256, 6  # rows that give the correlations: at least, and for each column
PRODUCTS = 2**26  # or as many as make these in one regression, since few rows miss a rare column
AT_ONCE = 32  # windows
RIDGE = 1e-4  # of a correlation matrix
NOTABLE, HELPED = 9.0, 6.0  # a squared z score beside the others, and by how much they raise it
LARGEST, MOST_SUSPECTS = 16, 8
# A row strays if it holds most of what a column's window leaves of its variance, and the other rows
# hold under TIGHT of that variance, though they have ORDINARY of the column's own.
TIGHT, ORDINARY = 0.05, 0.5


class Suspects(NamedTuple):
    groups: list[Indices]  # the strongest first
    strays: Indices  # rows whose cells are ordinary, but break a tight dependence among columns
    broken: Indices  # for each, the column that it seems to be wrong in


NO_SUSPECTS = Suspects([], np.empty(0, np.int64), np.empty(0, np.int64))


@routine
def _invert(table: Singles, k: int) -> None:
    """Its first k rows and columns, in place, by Gauss and Jordan. Row k is room to work in.

    They must be correlations, plus the ridge. Further columns are multiplied by the inverse.
    """
    length = table.shape[1]
    for t in range(k):
        reciprocal = 1.0 / max(table[t, t], 0.5 * RIDGE)
        for at in range(0, length, WIDTH):
            row = load(table, t * length + at) * reciprocal
            store(table, k * length + at, row)
            store(table, t * length + at, row)
        table[k, t] = 1.0 + reciprocal  # which leaves the inverse's own cell in each other row
        for s in range(k):
            share = splat(table[s, t] * (s != t))
            for at in range(0, length, WIDTH):
                cell = s * length + at
                store(table, cell, load(table, cell) - share * load(table, k * length + at))
        table[t, t] = reciprocal


@routine
def _centre(cells: Singles, roots: Singles) -> float:
    """Weight them by the roots too. Returns their sum of squares."""
    total = whole = squares = np.float32(0.0)
    for i in range(len(cells)):
        total += roots[i] * roots[i] * cells[i]
        whole += roots[i] * roots[i]
    for i in range(len(cells)):
        cells[i] = roots[i] * (cells[i] - total / whole)
        squares += cells[i] * cells[i]
    return float(squares + 1e-6 * whole / len(cells))


@routine
def _stray(cells: Singles, column: int, inverse: Singles, scales: Floats, left: Singles) -> int:
    """The column's stray row, or -1; from its row of the window's inverse correlations."""
    for i in range(len(left)):
        left[i] = 0.0
    for s in range(len(cells)):
        share = np.float32(inverse[s] / inverse[column] * scales[s])
        for i in range(len(left)):
            left[i] += share * cells[s, i]
    row, peak, total, fourth = 0, 0.0, 0.0, 0.0
    for i in range(len(left)):
        square = np.float64(left[i] * left[i])
        total, fourth = total + square, fourth + square * square
    if 4 * fourth < total * total:  # no row has half, which spares the slow search for the peak
        return -1
    for i in range(len(left)):
        if left[i] * left[i] > peak:
            row, peak = i, left[i] * left[i]
    is_ordinary = (cells[column, row] * scales[column]) ** 2 < 1 - ORDINARY
    return row if is_ordinary and total - peak < min(peak, TIGHT) else -1


@kernel
def scores_beside(
    cells: Singles,
    roots: Singles,
    basis: Singles,
    starts: Indices,
    z: Floats,
    out: Floats,
    strays: Indices,
) -> None:
    """Each column's squared z score in the regression on its whole window. Overwrites the cells.

    `basis` is orthonormal, and spans the members times the `roots` of the rows' weights. With R a
    window's correlations beside those, the result is (R^-1 z)^2 over the diagonal of R^-1.
    `strays` gets each column's stray row, or -1.
    """
    cells, k = borrowed(cells), z.shape[1]
    squares, scales, gram = np.empty(len(cells)), np.empty(k), np.empty((k, k))
    for j in range(len(cells)):
        squares[j] = _centre(cells[j], roots)
    loadings = np.empty((len(basis), len(cells)))
    multiply(basis, cells, loadings)
    table = np.zeros((k + 1, (k // WIDTH + 1) * WIDTH), np.float32)
    own, explained = np.empty((k, len(basis)), np.float32), np.empty((k, k))
    room = np.empty(len(roots), np.float32)
    for w, first in enumerate(starts):
        for s in range(k):
            for t in range(len(basis)):
                own[s, t] = loadings[t, first + s]
        multiply(cells[first : first + k], cells[first : first + k], gram)
        multiply(own, own, explained)
        for s in range(k):
            left = max(gram[s, s] - explained[s, s], LEAST_LEFT * squares[first + s])
            scales[s] = 1.0 / math.sqrt(left)
        for s in range(k):
            for t in range(k):
                table[s, t] = (gram[s, t] - explained[s, t]) * scales[s] * scales[t]
            table[s, s], table[s, k] = 1.0 + RIDGE, z[w, s]
        _invert(table, k)
        for s in range(k):
            out[w, s] = table[s, k] * table[s, k] / table[s, s]
            is_explained = table[s, s] * ORDINARY > 1.0
            strays[w, s] = (
                _stray(cells[first : first + k], s, table[s], scales, room) if is_explained else -1
            )


def suspect_groups(
    design: Design, at: Position, features: Indices, z: Floats, pool: ThreadPool
) -> Suspects:
    """Among these features, from their z scores for joining alone."""
    n, count = design.shape[0], len(features)
    width = count if count <= min(WIDEST, FULLEST * n) else min(WINDOW, n // ROWS_PER_COLUMN)
    most = WIDEST if design.scarcity > SCARCE or design.is_mostly_zero else MOST_WINDOWED
    if width < 2 or count > most:
        return NO_SUSPECTS
    glance = max(
        GLANCE, GLANCE_PER_COLUMN * width, (width == count) * PRODUCTS // max(width, 64) ** 2
    )
    rows = design.some_rows(glance + 2 * len(at.members))
    members = design.dense(at.members, rows)
    chance = expit(at.theta[0] + at.theta[1:] @ members + design.offset[rows])
    roots = np.sqrt(design.weights[rows] * chance * (1 - chance) + 1e-12).astype(np.float32)
    basis = basis_of(members, roots)
    starts = np.append(np.arange(0, count - width, 2 * width // 3), count - width)
    windows = features[starts[:, None] + np.arange(width)]
    alone, beside = z[windows], np.empty(windows.shape)
    strays = np.empty(windows.shape, np.int64)

    def search(low: int) -> None:
        some = slice(low, low + AT_ONCE)
        first, last = starts[low], starts[some][-1]
        cells = np.ascontiguousarray(design.dense(features[first : last + width], rows))
        scores_beside(
            cells, roots, basis, starts[some] - first, alone[some], beside[some], strays[some]
        )

    pool.map(search, range(0, len(starts), AT_ONCE), count * len(roots) * 4)
    is_helped = beside > np.maximum(alone**2 + HELPED, NOTABLE)
    found = sorted(np.flatnonzero(is_helped.sum(1) > 1), key=lambda w: -beside[w].max())
    groups = [
        np.sort(windows[w, strongest(beside[w], np.flatnonzero(is_helped[w]), LARGEST)])
        for w in found[:MOST_SUSPECTS]
    ]
    return Suspects(groups, np.arange(n)[rows][strays[strays >= 0]], windows[strays >= 0])
