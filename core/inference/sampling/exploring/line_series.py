"""The log likelihood along one coefficient as a power series, for the cells that it moves little.

A column that says nothing of the label is likely only at sizes near 0. There the series serves all
but its farthest cells, at a few products a cell for all sizes together.
"""

import math

import numpy as np
from scipy.special import expit

from core.inference.compiled import lanes
from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.lanes import Lanes
from core.inference.problem import Floats, Singles

POWERS = 6
# In standard errors: a size by which the line of a column without an effect has become hopeless.
REACH = 7.0
# The most that a row's log odds move within the series, which diverges at pi. At half of it, the
# error is under a thousandth of the square's term.
LARGEST_MOVE = 2.0
MOST_CLIPPINGS, SETTLED = 12, 0.8
# Smaller squares and curvatures would make denormal numbers, which are slow.
LEAST_SQUARE, LEAST_CURVATURE = np.float32(1e-7), 1e-9


def row_terms(signs: Floats, weights: Floats, margins: Floats) -> Singles:
    """POWERS x rows: the Taylor coefficients of each row's log likelihood in its log odds."""
    miss = expit(-margins)
    bend = np.maximum(miss * (1 - miss), LEAST_CURVATURE)
    skew = signs * bend * (1 - 2 * miss)
    terms = [
        signs * np.maximum(miss, LEAST_CURVATURE),
        -bend / 2,
        skew / 6,
        -bend * (1 - 6 * bend) / 24,
        skew * (1 - 12 * bend) / 120,
        -bend * (1 - 30 * bend * (1 - 4 * bend)) / 720,
    ]
    return np.array([weights * term for term in terms], np.float32)


@routine
def reach_of(cells: Singles, terms: Singles) -> float:
    """REACH standard errors, counting no cell for more than the series could take at that size.

    Infinite if a few cells make the curvature however they are clipped, as in a rare column.
    """
    most = np.float32(np.inf)
    for _ in range(MOST_CLIPPINGS):
        half = np.float32(0.0)
        for i in range(len(cells)):
            half -= terms[1, i] * min(cells[i] * cells[i], most)
        reach = REACH / math.sqrt(2.0 * half + 1e-30)
        if (LARGEST_MOVE / reach) ** 2 > SETTLED * most:
            return reach
        most = np.float32((LARGEST_MOVE / reach) ** 2)
    return math.inf


@routine
def sum_series(cells: Singles, terms: Singles, cut: float, sums: Singles) -> None:
    """Over the cells that are no larger than `cut`, and in that unit."""
    bound, scale = np.float32(cut), np.float32(1.0 / cut)
    a = b = c = d = e = f = np.float32(0.0)
    for i in range(len(cells)):
        x = cells[i] * scale if abs(cells[i]) <= bound else np.float32(0.0)
        square, floored = x * x, max(x * x, LEAST_SQUARE)
        odd, even = x * floored, square * floored
        a, b, c = a + terms[0, i] * x, b + terms[1, i] * square, c + terms[2, i] * odd
        d, e = d + terms[3, i] * even, e + terms[4, i] * odd * floored
        f += terms[5, i] * even * floored
    sums[0], sums[1], sums[2], sums[3], sums[4], sums[5] = a, b, c, d, e, f


@inline
def series_at(sums: Singles, moves: Lanes) -> Lanes:
    """The gain where a cell at the cut moves its row by so much."""
    moves, total = lanes.minimum(lanes.maximum(moves, -math.pi), math.pi), lanes.splat(0.0)
    for power in range(POWERS - 1, -1, -1):
        total = (total + sums[power]) * moves
    return total
