"""A `GapShift`, learned from the rows that a fit left out: to it, they are new ones."""

from dataclasses import replace

import numpy as np

from core.inference.cross_validation import predicted
from core.inference.finishing.row_sample import spaced
from core.inference.model.filling.gaps import gaps_in
from core.inference.model.prior import Prior
from core.inference.model.slab import Slab
from core.inference.posterior.copula import Copula
from core.inference.posterior.gap_shift import GapShift, log_odds_of
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Problem
from core.inference.sampling.exploring.laplace import mode_of

MOST_ROWS = 2000  # of each class
SLOPE_SD = 0.5  # about 1
_SLOPE = Slab(is_laplace=False, rate=1 / SLOPE_SD, centre=1.0)
_PRIOR = Prior(_SLOPE, learn_rate=False, a0=1, b0=1, learn_w=False, candidates=1, intercept=True)


def with_gap_shift(
    posterior: Posterior, problem: Problem, weights: Floats, features: Indices
) -> Posterior:
    """For rows that lack these `features`, or those of a shift that it has already."""
    features, rows = np.union1d(features, posterior.gap_shift.features), np.flatnonzero(weights > 0)
    rows, weights = _thinned(problem, rows[gaps_in(problem, rows, features).any(axis=0)], weights)
    plain = replace(posterior, gap_shift=GapShift.none(), copula=Copula.none())
    log_odds = log_odds_of(predicted(plain, problem, rows))
    centre = float(np.average(log_odds, weights=weights))
    columns = np.array([np.ones(len(rows)), log_odds - centre])
    signed, offset = np.array([2 * problem.labels[rows] - 1, weights]), np.full(len(rows), centre)
    mode = mode_of(columns, signed, offset, _PRIOR, np.array([0.0, 1.0]), _SLOPE.rate)
    uncentring = np.array([[1, -centre], [0, 1]])
    line = uncentring @ [centre + mode.theta[0], max(mode.theta[1], 0.0)]
    errors = uncentring @ np.linalg.cholesky(mode.covariance)
    return replace(posterior, gap_shift=GapShift(features, line, errors))


def _thinned(problem: Problem, rows: Indices, weights: Floats) -> tuple[Indices, Floats]:
    """And their weights, which keep each class's total."""
    weights = weights.copy()
    for value in (0, 1):
        own = rows[problem.labels[rows] == value]
        if len(own) > MOST_ROWS:
            kept = spaced(own, MOST_ROWS)
            raised = weights[kept] * weights[own].sum() / weights[kept].sum()
            weights[own], weights[kept] = 0.0, raised
    rows = rows[weights[rows] > 0]
    return rows, weights[rows]
