"""Replace, add or drop a member, and refit the others under the likelihood itself.

With few rows, quite different models explain the labels about equally well, and no one quadratic
serves them all. This move empties a place, scores the columns for it, and carries the coefficients
from the old model's normal approximation to the same quantiles of the new one's. The
approximations depend only on the models and the rate, so a Metropolis-Hastings test makes the move
exact however rough they are.
"""

import math
from typing import NamedTuple

from core.inference.compiled.compiler import routine
from core.inference.compiled.lanes import WIDTH, load, store
from core.inference.compiled.noise import derive, exponential, normal, uniform
from core.inference.problem import Floats, Singles
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.moves.newton import Normal, approximate, from_quantiles, to_quantiles
from core.inference.sampling.moves.regression import LOG_2_PI
from core.inference.sampling.moves.scan import TILE, Scan, Tiles, next_tile, score_tiles
from core.inference.sampling.target import (
    LIKELIHOOD,
    ColumnPrior,
    Data,
    State,
    accept,
    append,
    log_prior_density,
    slab_at,
    sort_members,
)

MOST_SLOTS = 32  # with more, a refit is slow and its normal approximation seldom accepted
EMPTY = 0  # no holder: the intercept's column is never one
RENEWAL = 0.6  # the weight of fresh noise when the quantiles are redrawn


class Refit(NamedTuple):
    """Room to work in."""

    base: Normal  # of the model with the place empty
    filled: Normal
    scan: Scan
    quantiles: Floats  # two rows: the state's and the trial's
    tries: int  # proposals for each scan
    # Two rows by position, summed over the scans: the chance of a proposal, and the place's holder.
    counts: Singles


@routine
def _note_offers(tiles: Tiles, room: Refit, share: int, vacancy: float) -> float:
    """Returns the sum of all the odds."""
    scan, total, tile = room.scan, vacancy, next_tile(tiles, -1, share)
    while tile < len(scan.totals):
        total, tile = total + scan.totals[tile], next_tile(tiles, tile, share)
    tile = next_tile(tiles, -1, share)
    while tile < len(scan.totals):
        for at in range(tile * TILE, (tile + 1) * TILE, WIDTH):
            store(room.counts, at, load(room.counts, at) + load(scan.odds, at) * (1.0 / total))
        tile = next_tile(tiles, tile, share)
    return total


@routine
def _propose(tiles: Tiles, scan: Scan, share: int, left: float) -> int:
    """The column at which the odds add up to `left`, or EMPTY."""
    tile = next_tile(tiles, -1, share)
    while tile < len(scan.totals):
        if left < scan.totals[tile]:
            for at in range(tile * TILE, (tile + 1) * TILE):
                left -= scan.odds[at]
                if left < 0.0:
                    return int(tiles.columns[at])
            return EMPTY
        left, tile = left - scan.totals[tile], next_tile(tiles, tile, share)
    return EMPTY


@routine
def _fill(
    data: Data, prior: ColumnPrior, tiles: Tiles, room: Refit, state: State, k: int, column: int
) -> Normal:
    """Put a column in the trial's place, which is slot k, and approximate that model."""
    state.trial.size[0] = k
    if column == EMPTY:
        return room.base
    append(state.trial, column, 0.0)
    for s in range(k):
        room.filled.mean[s] = room.base.mean[s]
    room.filled.mean[k] = room.scan.effect[tiles.position[column]]
    approximate(
        data, slab_at(prior, state), prior.intercept_precision, state.trial.members, k + 1,
        room.filled, room.scan.vectors, state.gauges,
    )  # fmt: skip
    return room.filled


@routine
def _weight(
    prior: ColumnPrior, tiles: Tiles, room: Refit, state: State, k: int, vacancy: float, row: int
) -> float:
    """The trial's log density in quantiles, less its likelihood, over the chance of proposing it.

    The quantiles' own normal density is divided out, so that redrawing them needs no more.
    """
    trial, quantiles = state.trial, room.quantiles[row]
    weight = log_prior_density(prior, state, trial)
    for s in range(trial.size[0]):
        weight += 0.5 * (quantiles[s] ** 2 + LOG_2_PI)
    if trial.size[0] == k:
        return float(weight - room.base.summary[0] - math.log(k * vacancy))
    at = tiles.position[trial.members[k]]
    weight += prior.size_odds[k] + prior.log_prior[trial.members[k]] - room.filled.summary[0]
    shares = tiles.shares if at >= tiles.leading * TILE else 1
    return float(weight - math.log((k + 1) * room.scan.odds[at] / shares))


@routine
def refit_one(
    data: Data, prior: ColumnPrior, tiles: Tiles, room: Refit, state: State, key: int
) -> None:
    """Pick a member's place or a new one, all equally likely, and try to fill it afresh."""
    now, trial, slab = state.now, state.trial, slab_at(prior, state)
    sort_members(now, state.slot)
    place = int(uniform(key, 0) * now.size[0])
    holder, k = now.members[place], now.size[0] - (place > 0)
    if (place and prior.log_prior[holder] == math.inf) or k >= min(MOST_SLOTS, len(now.members)):
        return
    trial.size[0] = 0
    for s in range(now.size[0]):
        if s == 0 or s != place:
            room.base.mean[trial.size[0]] = 0.0
            append(trial, now.members[s], now.theta[s])
    approximate(
        data, slab, prior.intercept_precision, trial.members, k,
        room.base, room.scan.vectors, state.gauges,
    )  # fmt: skip
    beyond = tiles.position[holder] // TILE - tiles.leading
    share = beyond % tiles.shares if place and beyond >= 0 else int(uniform(key, 1) * tiles.shares)
    vacancy = score_tiles(
        data.columns.dense, tiles, slab, trial.members, k, room.base, room.scan, share,
        math.log1p(1.0 / k) - prior.size_odds[k], state.gauges,
    )  # fmt: skip
    total = _note_offers(tiles, room, share, vacancy)
    room.counts[1, tiles.position[holder]] += 1.0

    fit, held = _fill(data, prior, tiles, room, state, k, holder), holder
    quantiles, proposed = room.quantiles[0], room.quantiles[1]
    quantiles[k] = normal(key, 2)
    if place:
        trial.theta[k] = now.theta[place]
    to_quantiles(fit, trial, k, quantiles)
    standing = state.gauges[LIKELIHOOD] + _weight(prior, tiles, room, state, k, vacancy, 0)
    for turn in range(room.tries + 1):
        own = derive(key, 3 + turn)
        rival = _propose(tiles, room.scan, share, total * uniform(own, -1)) if turn else holder
        if rival != held:
            fit, held = _fill(data, prior, tiles, room, state, k, rival), rival
        for s in range(k + 1):
            proposed[s] = quantiles[s]
            if rival == holder:
                proposed[s] *= math.sqrt(1.0 - RENEWAL**2)
                proposed[s] += RENEWAL * normal(own, s)
        from_quantiles(fit, proposed, k, trial)
        likelihood = log_likelihood(data, trial, state.gauges[:0], state.gauges)
        weight = likelihood + _weight(prior, tiles, room, state, k, vacancy, 1)
        if weight - standing > -exponential(own, -2):
            accept(state, likelihood)
            holder, standing = rival, weight
            for s in range(k + 1):
                quantiles[s] = proposed[s]
