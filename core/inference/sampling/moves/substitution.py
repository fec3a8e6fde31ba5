"""Replace a team of a few members, or none, by another, and refit. The rate is summed out.

One column may explain the labels about as well as two others do together. Single changes lead from
one model to the other only through a needless member, which the prior makes as rare as the columns
are many. `tuning.roles` finds the teams; the test here keeps the move exact whatever it found.
"""

import math
from typing import NamedTuple

from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.noise import exponential, normal, uniform
from core.inference.model.columns import combine
from core.inference.model.slab import Slab
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.likelihood import log_likelihood, work_of_sum
from core.inference.sampling.moves.newton import Normal, approximate, from_quantiles, to_quantiles
from core.inference.sampling.moves.refit import EMPTY
from core.inference.sampling.moves.regression import LOG_2_PI
from core.inference.sampling.moves.stretch import log_prior_over_rates
from core.inference.sampling.target import (
    LIKELIHOOD,
    WORK,
    ColumnPrior,
    Data,
    Point,
    State,
    accept,
    append,
    sort_members,
)


class Teams(NamedTuple):
    """Those that vie for one role lie together."""

    columns: Indices  # a row for each, ending in EMPTY ones if it is small
    firsts: Floats  # likewise: the coefficients from which Newton's method starts
    chances: Floats  # of being proposed; they sum to 1 for each role
    rates: Floats  # of the slab, under which a model with the team is approximated
    starts: Indices  # of the roles


class Bench(NamedTuple):
    """Room to work in. The trial's columns are copied to it, since a screen may be sparse."""

    data: Data  # with a dense column for each slot
    slots: Indices  # 0, 1, 2 and so on
    fit: Normal
    rows: Singles  # see `approximate`
    quantiles: Floats


@inline
def enlist(columns: Indices, team: int, point: Point) -> None:
    for at in range(columns.shape[1]):
        if columns[team, at] != EMPTY:
            append(point, columns[team, at], 0.0)


@inline
def fit_afresh(
    data: Data,
    prior: ColumnPrior,
    rate: float,
    members: Indices,
    k: int,
    start: Floats,
    fit: Normal,
    rows: Singles,
    gauges: Floats,
) -> Slab:
    """From 0, or for the last members from `start`, so that the chain's past plays no part.

    Returns the slab used.
    """
    for s in range(k):
        fit.mean[s] = start[s - k + len(start)] if s >= k - len(start) else 0.0
    slab = Slab(prior.slab.is_laplace, rate, prior.slab.centre)
    approximate(data, slab, prior.intercept_precision, members, k, fit, rows, gauges)
    return slab


@routine
def log_mass(prior: ColumnPrior, point: Point, fit: Normal, first: int) -> float:
    """The log of the point's prior density over the peak of the normal's. Of the model's own prior,
    only the members from slot `first` on count.
    """
    mass = log_prior_over_rates(prior, point) + 0.5 * point.size[0] * LOG_2_PI - fit.summary[0]
    for s in range(first, point.size[0]):
        mass += prior.size_odds[s] + prior.log_prior[point.members[s]]
    return float(mass)


@inline
def _has(teams: Teams, team: int, column: int) -> bool:
    found = False
    for at in range(teams.columns.shape[1]):
        found |= teams.columns[team, at] == column
    return found


@routine
def _present(teams: Teams, role: int, point: Point, wanted: int) -> int:
    """The `wanted`th of the role's teams that are wholly in the model; for -1, their number."""
    count = 0
    for team in range(teams.starts[role], teams.starts[role + 1]):
        missing = 0
        for at in range(teams.columns.shape[1]):
            missing += teams.columns[team, at] != EMPTY
        for s in range(1, point.size[0]):
            missing -= _has(teams, team, point.members[s])
        if not missing and count == wanted:
            return team
        count += not missing
    return count


@routine
def _refit(
    data: Data, prior: ColumnPrior, teams: Teams, team: int, bench: Bench, state: State, copied: int
) -> None:
    """Add the team to the trial's model, of which the bench holds the first `copied` columns."""
    first = state.trial.size[0]
    enlist(teams.columns, team, state.trial)
    members, k, column = state.trial.members, state.trial.size[0], data.scratch
    for s in range(copied, k):
        for i in range(len(column)):
            column[i] = 0.0
        bench.fit.mean[0] = 1.0
        combine(data.columns, members[s : s + 1], bench.fit.mean, column)
        for i in range(len(column)):
            bench.data.columns.dense[s, i] = column[i]
        state.gauges[WORK] += 0.2 * len(column) + work_of_sum(data, members[s : s + 1])
    start, rate = teams.firsts[team, : k - first], teams.rates[team]
    fit_afresh(bench.data, prior, rate, bench.slots, k, start, bench.fit, bench.rows, state.gauges)


@routine
def _weight(
    prior: ColumnPrior, teams: Teams, bench: Bench, trial: Point, first: int, role: int, team: int
) -> float:
    """As in `refit`: the log prior in quantiles, over the chances of proposing and of leaving."""
    weight = log_mass(prior, trial, bench.fit, first)
    for s in range(trial.size[0]):
        weight += 0.5 * bench.quantiles[s] ** 2
    return weight - math.log(teams.chances[team] * _present(teams, role, trial, -1))


@routine
def substitute(
    data: Data, prior: ColumnPrior, teams: Teams, bench: Bench, state: State, key: int
) -> None:
    """For any role: one of its teams that is in the model leaves, and one comes by its chance.

    The coefficients keep their quantiles, as in `refit`.
    """
    now, trial, gauges = state.now, state.trial, state.gauges
    role = int(uniform(key, -1) * (len(teams.starts) - 1))
    count = _present(teams, role, now, -1)
    gauges[WORK] += 50 + 2 * now.size[0] * (teams.starts[role + 1] - teams.starts[role])
    if not count:
        return
    old, new = _present(teams, role, now, int(uniform(key, -2) * count)), teams.starts[role]
    left = uniform(key, -3) - teams.chances[new]
    while left > 0.0 and new + 1 < teams.starts[role + 1]:
        new += 1
        left -= teams.chances[new]
    sort_members(now, state.slot)
    trial.size[0] = 0
    for s in range(now.size[0]):
        if s == 0 or not _has(teams, old, now.members[s]):
            if s and _has(teams, new, now.members[s]):
                return
            append(trial, now.members[s], 0.0)
    first = trial.size[0]
    most = first + teams.columns.shape[1]
    if new == old or most > min(len(bench.slots), len(now.members)):
        return

    _refit(data, prior, teams, old, bench, state, 0)
    for s in range(trial.size[0]):
        trial.theta[s] = now.theta[state.slot[trial.members[s]]]
    for s in range(first, most):
        bench.quantiles[s] = normal(key, s)
    to_quantiles(bench.fit, trial, first, bench.quantiles)
    standing = gauges[LIKELIHOOD] + _weight(prior, teams, bench, trial, first, role, old)

    trial.size[0] = first
    _refit(data, prior, teams, new, bench, state, first)
    from_quantiles(bench.fit, bench.quantiles, first, trial)
    likelihood = log_likelihood(data, trial, gauges[:0], gauges)
    weight = likelihood + _weight(prior, teams, bench, trial, first, role, new)
    if weight - standing > -exponential(key, -4):
        accept(state, likelihood)
