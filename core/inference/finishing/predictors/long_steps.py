"""A line search along the Newton step that leaves a row or a subject out.

Without its only case, a level's log odds fall until the prior holds them, since the other rows
resist ever less. One Newton step takes them down by 1 at most, so a ridge that has learned that
case by heart would seem to predict it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.finishing.predictors.unit import Pulls, Unit
from core.inference.model.design import GOLDEN
from core.inference.problem import Floats, Indices

LONG, FELT = 0.25, 0.08  # in the log odds: a step that is searched, and one of another row
FIRST_UNITS, MOST_UNITS, CELLS = 32, 4096, 2**18  # the last: of their steps, at a time
NEGLIGIBLE = 0.01  # a mean lengthening of the first units' steps, that spares the others
# Of the search; and a multiple of the step.
# None is shortened: a refit would bypass the obstacle.
STEPS, LONGEST = 4, 16.0


class Expansion(NamedTuple):
    """Per row, at the fit."""

    log_odds: Floats
    weights: Floats
    curvature: Floats  # as in the equations; weighted, like the residual
    residual: Floats


def lengthened(
    moves: Floats, at: Expansion, unit: Unit, responses: Callable[[Pulls], Floats]
) -> Floats:
    """`moves` are how far each row's log odds fall in the step that leaves its own unit out.
    `responses` gives the changes that some units' pulls make, as units x all rows.
    """
    n = len(moves)
    owners = np.arange(n) if unit.subjects is None else unit.subjects
    sizes = np.bincount(owners, np.abs(moves) * (np.abs(moves) > LONG))
    if not len(long := np.flatnonzero(sizes)):
        return moves
    long = long[np.argsort(-sizes[long])[:MOST_UNITS]]
    long = long[np.argsort(np.arange(len(long)) * GOLDEN % 1)]  # so the first are of every size
    pulls = unit.part * (at.residual + at.curvature * moves)
    slopes = np.asarray(np.bincount(owners, unit.part * at.residual * moves), np.float64)
    factors = np.ones(len(sizes))
    for some in np.split(long, np.arange(FIRST_UNITS, len(long), CELLS // n + FIRST_UNITS)):
        some.sort()
        steps = responses(Pulls.of(some, owners, pulls))
        places, rows = np.nonzero(np.abs(steps) > FELT)
        kept = 1 - unit.part[rows] * (owners[rows] == some[places])
        others = at.log_odds[rows], kept * at.weights[rows], kept * at.curvature[rows]
        factors[some] = _searched(slopes[some], places, steps[places, rows], *others)
        if (factors[some] - 1) @ sizes[some] < NEGLIGIBLE * sizes[some].sum():
            break
    return np.asarray(moves * factors[owners])


def _searched(
    slopes: Floats,
    places: Indices,
    steps: Floats,
    log_odds: Floats,
    weights: Floats,
    curvature: Floats,
) -> Floats:
    """For each unit, the t at which slope (1 - t) equals the force that the quadratic leaves out:
    the sum over its `places` of w d (p(x) - p(x - t d)) - h t d^2.
    """
    count, before, pushes = len(slopes), expit(log_odds), weights * steps
    held = slopes - np.bincount(places, curvature * steps**2, count)  # by the prior and other rows
    held, factors = np.maximum(held, 1e-3 * np.abs(slopes)) + 1e-300, np.ones(count)
    for _ in range(STEPS):
        after = expit(log_odds - factors[places] * steps)
        force = slopes - held * factors - np.bincount(places, pushes * (before - after), count)
        stiffness = held + np.bincount(places, pushes * steps * after * (1 - after), count)
        factors = np.clip(factors + force / stiffness, np.maximum(factors / 2, 1.0), LONGEST)
    return factors
