"""The horseshoe's one kernel. It is compiled at its first use, and not at the first start."""

import math

import numpy as np

from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import exp, log
from core.inference.model.columns import Compressed
from core.inference.problem import Flags, Floats


@inline
def _evaluate(rows: Floats, count: int, weights: Floats, signs: Floats) -> None:
    """From the log odds in rows[0], the log likelihood, its slope and its curvature below them."""
    for i in range(count):
        margin = signs[i] * rows[0, i]
        odds = exp(-abs(margin))  # at most 1, so nothing overflows
        larger = 1.0 / (1.0 + odds)
        rows[1, i] = weights[i] * (min(margin, 0.0) + log(larger))
        rows[2, i] = weights[i] * signs[i] * (odds * larger if margin > 0.0 else larger)
        rows[3, i] = weights[i] * odds * larger * larger


@inline
def _log_normal(gap: float, precision: float) -> float:
    return 0.5 * (math.log(precision) - precision * gap * gap)


@kernel
def move_singly(
    cells: Compressed,
    shift: Floats,
    weights: Floats,
    signs: Floats,
    level_precision: float,
    proposals: Floats,
    theta: Floats,
    log_odds: Floats,
) -> Flags:
    """Offer each column in turn a new prior precision, with a coefficient to suit it.

    `cells` has no positions if the columns are dense. `theta` is the intercept, then one value a
    column; it and `log_odds` are updated. A row of `proposals` holds the old and the new precision,
    a normal number, the log ratio that acceptance needs, and 1 to draw the coefficient by a Newton
    step or 0 to draw it from its prior. The intercept takes up a sparse column's shift, so that a
    move costs O(its stored cells). Returns which were accepted.
    """
    values, positions, starts = cells
    n, is_sparse = len(log_odds), len(positions) > 0
    rows, trial, own = np.empty((4, n)), np.empty((4, n)), np.empty((2, n))
    accepted = np.zeros(len(shift), np.bool_)
    for i in range(n):
        rows[0, i] = log_odds[i]
    _evaluate(rows, n, weights, signs)
    for j in range(len(shift)):
        x, at = values[starts[j] : starts[j + 1]], positions[starts[j] : starts[j + 1]]
        held, offered, normal = proposals[j, 0], proposals[j, 1], proposals[j, 2]
        trust, old = proposals[j, 4], theta[j + 1]
        gain = slope = curvature = 0.0
        for q in range(len(x)):
            i = at[q] if is_sparse else q
            gain -= rows[1, i]
            slope += rows[2, i] * x[q]
            curvature += rows[3, i] * x[q] * x[q]
        precision = offered + trust * curvature
        new = trust * (curvature * old + slope) / precision + normal / math.sqrt(precision)
        gain -= _log_normal(normal / math.sqrt(precision), precision)
        for q in range(len(x)):
            i = at[q] if is_sparse else q
            trial[0, q] = rows[0, i] + (new - old) * x[q]
            own[0, q], own[1, q] = weights[i], signs[i]
        _evaluate(trial, len(x), own[0], own[1])
        slope = curvature = 0.0
        for q in range(len(x)):
            gain += trial[1, q]
            slope += trial[2, q] * x[q]
            curvature += trial[3, q] * x[q] * x[q]
        precision, level = held + trust * curvature, theta[0] + (new - old) * shift[j]
        gain += _log_normal(old - trust * (curvature * new + slope) / precision, precision)
        gain += _log_normal(new, offered) - _log_normal(old, held)
        if gain - 0.5 * level_precision * (level - theta[0]) * (level + theta[0]) > proposals[j, 3]:
            accepted[j], theta[0], theta[j + 1] = True, level, new
            for part in range(4):
                for q in range(len(x)):
                    rows[part, at[q] if is_sparse else q] = trial[part, q]
    for i in range(n):
        log_odds[i] = rows[0, i]
    return accepted
