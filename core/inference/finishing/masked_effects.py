"""Features that a fit doubts only for their most extreme cells.

A count or a concentration that acts through its log is a poor straight line, and so is any column
with a wrong cell in the wrong class. By its ranks, either may be a plain finding.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from core.inference.finishing.elimination import FOUND
from core.inference.finishing.predictors.curves import CERTAIN, fit_curves
from core.inference.finishing.predictors.unit import Unit
from core.inference.finishing.row_sample import RowSampler
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.model.ranking import normal_scores
from core.inference.posterior.transforms import keys_of
from core.inference.problem import Flags, Floats, Indices, Singles
from core.inference.sampling.exploring.bulk_scores import bulk_scores
from core.inference.sampling.exploring.laplace import Mode, mode_of
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

POSSIBLE = 0.1  # an inclusion probability
PLAIN = 3.0  # the log odds that a column's ranks must reach
BETTER = 2.0  # by which their log likelihood must pass that of its values
HOPEFUL = -2.0  # the log odds by its clipped score, from which they are tried
MOST_SUSPECTS, MOST_CURVES, MOST_ROWS = 32, 50, 50_000


def masked_effects(
    design: Design, prior: Prior, inclusion: Floats, theta: Floats, pool: ThreadPool
) -> Indices:
    """`theta` is the intercept, then the posterior mean of every coefficient.

    Each pays the prior's price for one more member, and at least that of one among those tried.
    """
    tailed = design.free[design.has_tail[design.free] & (inclusion[design.free] <= CERTAIN)]
    if not len(tailed):
        return tailed
    fitted = design.log_odds_by(theta)
    odds = prior.log_odds(inclusion[design.free].sum(keepdims=True)) + design.log_prior
    odds = np.minimum(odds, -np.log(len(tailed)))
    hopes = odds[tailed] + 0.5 * _clipped_scores(design, tailed, fitted, pool)
    is_tried = (hopes > HOPEFUL) | (inclusion[tailed] > POSSIBLE)  # its own effect dulls its score
    places = strongest(hopes, np.flatnonzero(is_tried), MOST_SUSPECTS)
    if not len(suspects := tailed[places[np.argsort(-hopes[places], kind="stable")]]):
        return suspects
    rows, shift, _ = RowSampler(design, 0, by_class=True).some(MOST_ROWS)
    offset, effects = fitted[rows] + shift, theta[1:]
    suspects = suspects[_are_plain(design, prior, suspects, odds, effects, rows, offset)]
    members = np.setdiff1d(np.flatnonzero(inclusion >= FOUND), suspects)
    members = strongest(inclusion, members, MOST_CURVES)
    if not (len(suspects) and design.is_uneven[members].any()):
        return suspects
    offset = _with_curves(design, members, effects, rows, offset, pool)
    return suspects[_are_plain(design, prior, suspects, odds, effects, rows, offset)]


def _clipped_scores(design: Design, features: Indices, fitted: Floats, pool: ThreadPool) -> Floats:
    """With a rare class, the model's variance flatters a column with a case among few carriers, and
    the residuals' own one a column with none. So they are averaged.
    """
    chance = expit(fitted)
    residual = design.labels - chance
    return bulk_scores(design, features, residual, pool, (chance - chance**2 + residual**2) / 2)


def _with_curves(
    design: Design, members: Indices, effects: Floats, rows: Indices, odds: Floats, pool: ThreadPool
) -> Floats:
    """These rows' log `odds` once the members may bend, since any neighbour makes up for a bend."""
    rest, left_out = np.zeros(design.shape[0]), Unit(np.zeros(len(rows)))
    rest[rows] = odds - effects[members] @ design.dense(members, design.selector(rows))
    fit = fit_curves(replace(design, offset=rest), members, rows, left_out, odds, pool)
    return odds if fit is None else fit.left_out


def _ranked(cells: Singles, given: Flags, weights: Floats) -> Floats:
    """Standardised. A gap has no rank: its filling would lie above all of a column's zeros."""
    column = np.zeros(len(cells))
    if given.any():
        _, scores, places = normal_scores(
            keys_of(np.zeros(1, np.int64), cells[given]), weights[given]
        )
        column[given] = scores[places] - scores[places].mean()
    return np.asarray(column / (column.std() + 1e-9))


def _are_plain(
    design: Design,
    prior: Prior,
    suspects: Indices,
    odds: Floats,
    effects: Floats,
    rows: Indices,
    offset: Floats,
) -> Flags:
    """By Laplace's approximation, with its ranks in place of its effect in the rows' `offset`, and
    beside the plain ones before it. `odds` and `effects` are by feature.
    """
    data = np.array([2 * design.labels[rows] - 1, design.weights[rows]])
    ones, are_plain = np.ones((1, len(rows))), np.zeros(len(suspects), bool)

    def fitted(columns: Floats, rest: Floats) -> Mode:
        return mode_of(columns, data, rest, prior, np.zeros(len(columns)), prior.slab.rate)

    table = design.dense(suspects, design.selector(rows))
    given = design.are_given(suspects, table, design.selector(rows))
    for at, cells in enumerate(table):
        rest, bar = offset - effects[suspects[at]] * cells, PLAIN - odds[suspects[at]]
        column = _ranked(cells, given[at], data[1])
        residual = data[1] * data[0] * expit(-data[0] * rest)
        if (residual @ column) ** 2 < bar * (residual**2 / data[1]) @ column**2:
            continue
        columns = np.vstack([ones, column])
        ranked, without = fitted(columns, rest), fitted(ones, rest)
        gain = ranked.height + ranked.log_volume - without.height - without.log_volume
        # A feature that only shares its place with a near copy does as well as it is.
        if gain > bar and ranked.height > fitted(np.vstack([ones, cells]), rest).height + BETTER:
            offset, are_plain[at] = rest + ranked.theta @ columns, True
    return are_plain
