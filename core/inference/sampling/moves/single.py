"""Add, drop or redraw one coefficient under the likelihood itself, with the others held.

It needs no normal approximation, so it serves the columns that have none: a rare feature that
separates its rows, or one with a far cell. The intercept moves so that the rows with the column's
usual value stay put, and so a rare one costs only the rows that carry it. The rate is summed out.
"""

import math
from typing import NamedTuple

from core.inference.compiled.compiler import inline, routine
from core.inference.compiled.noise import derive, exponential, normal, uniform
from core.inference.model.slab import distance
from core.inference.problem import Floats, Indices
from core.inference.sampling.likelihood import STRIP, log_likelihood, log_odds, row_loss, strip_loss
from core.inference.sampling.target import (
    CURRENT,
    LIKELIHOOD,
    WORK,
    ColumnPrior,
    Data,
    State,
    accept,
    append,
    copy,
    log_slabs,
    total_distance,
    vacate,
)

GUESSED_SHARE = 0.55  # of proposals; the rest come from a wide Laplace about the slab's centre,
LIKELY_SIDE = 0.85  # and so many of those from the guess's side of it
LOG_STEP = 0.5  # of the random walk on the log of a coefficient's size


class Guesses(NamedTuple):
    """Per column."""

    usual: Floats  # the value that most rows have, or are near
    attention: Floats  # the chance that a sweep visits it
    eagerness: Floats  # the chance that a visit tries to add it
    mean: Floats  # of its coefficient, if it is in
    sd: Floats
    reach: Floats  # the scale of the wide Laplace
    twins: Indices  # not per column: see `Twins.pairs`


@inline
def _log_guess(guesses: Guesses, j: int, centre: float, value: float) -> float:
    sd, reach = guesses.sd[j], guesses.reach[j]
    near = math.exp(-0.5 * ((value - guesses.mean[j]) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
    side = LIKELY_SIDE if (value > centre) == (guesses.mean[j] > centre) else 1.0 - LIKELY_SIDE
    wide = side * math.exp(-abs(value - centre) / reach) / reach
    return math.log(GUESSED_SHARE * near + (1.0 - GUESSED_SHARE) * wide + 1e-300)


@inline
def _from_guess(guesses: Guesses, j: int, centre: float, key: int) -> float:
    if uniform(key, 3) < GUESSED_SHARE:
        return float(guesses.mean[j] + guesses.sd[j] * normal(key, 4))
    is_above = (uniform(key, 5) < LIKELY_SIDE) == (guesses.mean[j] > centre)
    return float(centre + guesses.reach[j] * exponential(key, 4) * (1.0 if is_above else -1.0))


@routine
def _likelihood_after(data: Data, state: State, j: int, usual: float, change: float) -> float:
    """At the trial, which is this change to column j's coefficient."""
    z, gauges = data.scratch, state.gauges
    if not data.is_local[j] and (len(data.pull) or not len(data.narrow)):
        gauges[CURRENT] = False  # the float64 likelihood works in `scratch`
        return log_likelihood(data, state.trial, gauges[:0], gauges)
    if not gauges[CURRENT]:
        log_odds(data, state.now, z)
        gauges[CURRENT] = True
        gauges[WORK] += 0.3 * state.now.size[0] * data.column_work
    if data.is_local[j]:
        values, rows, starts = data.carriers
        total = gauges[LIKELIHOOD]
        for q in range(starts[j], starts[j + 1]):
            sign, old = data.rows[0, rows[q]], z[rows[q]]
            losses = row_loss(sign * old) - row_loss(sign * (old + change * values[q]))
            total += data.rows[1, rows[q]] * losses
        gauges[WORK] += 10 * (starts[j + 1] - starts[j])
        return float(total)
    total = 0.0
    for low in range(0, len(z), STRIP):
        x, old = data.columns.dense[j, low : low + STRIP], z[low : low + STRIP]
        for i in range(len(x)):
            data.strip[i] = old[i] + change * (x[i] - usual)
        total -= strip_loss(data.narrow, data.is_unweighted, low, len(x), data.strip)
    gauges[WORK] += 0.45 * len(z)
    return total


@routine
def _attempt(
    data: Data, prior: ColumnPrior, state: State, j: int, usual: float, new: float, bar: float
) -> None:
    """Set column j's coefficient, 0 meaning out, if the log density rises by more than `bar`."""
    now, trial, slot, slab = state.now, state.trial, state.slot[j], prior.slab
    old, count = now.theta[slot] if slot >= 0 else 0.0, now.size[0] - 1
    total = total_distance(slab, now)
    gain = -log_slabs(prior.rate_terms, slab, count, total)
    if old != 0.0:
        count, total = count - 1, total - distance(slab, old)
    if new != 0.0:
        count, total = count + 1, total + distance(slab, new)
    intercept = now.theta[0] - usual * (new - old)
    gain += log_slabs(prior.rate_terms, slab, count, total)
    gain -= 0.5 * prior.intercept_precision * (intercept**2 - now.theta[0] ** 2)
    state.gauges[WORK] += 150 + 2 * count
    copy(now, trial)
    trial.theta[0] = intercept
    if slot < 0:
        append(trial, j, new)
    elif new == 0.0:
        vacate(trial, slot)
    else:
        trial.theta[slot] = new
    likelihood = _likelihood_after(data, state, j, usual, new - old)
    if not gain + likelihood - state.gauges[LIKELIHOOD] > bar:
        return
    accept(state, likelihood)
    if data.is_local[j]:
        values, rows, starts = data.carriers
        for q in range(starts[j], starts[j + 1]):
            data.scratch[rows[q]] += (new - old) * values[q]
    elif state.gauges[CURRENT]:
        for i in range(len(data.scratch)):
            data.scratch[i] += (new - old) * (data.columns.dense[j, i] - usual)


@routine
def visit_each(data: Data, prior: ColumnPrior, guesses: Guesses, state: State, key: int) -> None:
    """Try to flip a column, and then to redraw its coefficient if it is in."""
    now, centre = state.now, prior.slab.centre
    state.gauges[WORK] += 4 * len(guesses.usual)
    state.gauges[CURRENT] = False
    for j in range(1, len(guesses.usual)):
        own = derive(key, prior.identity[j])
        coin, usual, eagerness = uniform(own, 0), guesses.usual[j], guesses.eagerness[j]
        if coin >= guesses.attention[j] * (eagerness if state.slot[j] < 0 else 1.0):
            continue
        k, slot, bar = now.size[0], state.slot[j], -exponential(own, 1)
        odds = prior.log_prior[j] + prior.size_odds[k - (slot >= 0)] - math.log(eagerness)
        if slot < 0 and k < len(now.members):
            value = _from_guess(guesses, j, centre, own)
            bar -= odds - _log_guess(guesses, j, centre, value)
            _attempt(data, prior, state, j, usual, value, bar)
        elif slot >= 0 and odds < math.inf:
            bar += odds - _log_guess(guesses, j, centre, now.theta[slot])
            _attempt(data, prior, state, j, usual, 0.0, bar)
    for j in range(1, len(guesses.usual)):
        if state.slot[j] < 0:
            continue
        own, old = derive(key, ~prior.identity[j]), now.theta[state.slot[j]]
        if uniform(own, 0) >= guesses.attention[j]:
            continue
        if uniform(own, 2) < 0.5:
            new = _from_guess(guesses, j, centre, own)
            bar = _log_guess(guesses, j, centre, new) - _log_guess(guesses, j, centre, old)
        else:
            bar = LOG_STEP * normal(own, 4)
            new = old * math.exp(-bar)
        _attempt(data, prior, state, j, guesses.usual[j], new, bar - exponential(own, 1))
