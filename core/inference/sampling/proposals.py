"""What the moves are given for a stretch, and each chain's room to make them in."""

from typing import NamedTuple

import numpy as np

from core.inference.compiled.alignment import aligned_zeros
from core.inference.model.columns import dense_columns
from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.batch import BOOKS, Batch, Batching
from core.inference.sampling.moves.block import Blocks
from core.inference.sampling.moves.hamiltonian import VECTORS
from core.inference.sampling.moves.newton import Normal
from core.inference.sampling.moves.parking import Leaders, Parking
from core.inference.sampling.moves.recall import Memories
from core.inference.sampling.moves.refit import MOST_SLOTS, Refit
from core.inference.sampling.moves.regression import MOST_UPDATES, Quadratic, Regression
from core.inference.sampling.moves.scan import TILE, Scan, Tiles
from core.inference.sampling.moves.single import Guesses
from core.inference.sampling.moves.substitution import Bench, Teams
from core.inference.sampling.strips import STRIP
from core.inference.sampling.sweep import Moves
from core.inference.sampling.target import Data, Point


class Proposals(NamedTuple):
    """How the moves propose. It is the same for all chains, and fixed while they run."""

    rates: Floats
    steps: Floats
    quadratic: Quadratic
    batching: Batching
    guesses: Guesses
    tiles: Tiles
    teams: Teams
    leaders: Leaders
    memories: Memories
    groups: list[Indices]  # of the quadratic's columns, for block moves
    group_weights: Floats  # how often each is picked, in proportion
    tries: int
    is_trusted: bool  # the quadratic stands in for the likelihood
    is_greedy: bool
    has_chances: bool  # they are worth keeping, since each sweep flips and swaps once


def empty_point(slots: int) -> Point:
    return Point(np.zeros(1, np.int64), np.zeros(slots, np.int64), np.empty(slots))


def with_scratch(data: Data) -> Data:
    """For one thread's own use."""
    return data._replace(scratch=np.empty(data.rows.shape[1]), strip=aligned_zeros(STRIP))


def with_room(proposals: Proposals, data: Data, slots: int) -> Moves:
    """`data` is the chain's own. Memory that a move never touches costs nothing."""
    quadratic, leaders = proposals.quadratic, proposals.leaders
    m, parking = len(quadratic.slope), _NO_PARKING
    if len(leaders.columns):  # parking writes to these
        places = np.empty(m, np.int64)
        parking = Parking(empty_point(slots), places, empty_point(slots), quadratic.pull)
        narrow = aligned_zeros(*data.narrow.shape)
        narrow[:] = data.narrow
        own = leaders.data._replace(
            rows=data.rows.copy(), narrow=narrow, scratch=data.scratch, strip=data.strip
        )
        leaders = leaders._replace(
            data=own, prior=leaders.prior._replace(size_odds=np.empty(m + 1))
        )
        quadratic = quadratic._replace(pull=quadratic.pull.copy())
    regression = Regression(
        np.array([0, MOST_UPDATES]),
        np.empty(slots, np.int64),
        np.empty((slots, m)),
        np.empty((slots, m)),
        np.empty((slots, slots)),
        np.empty(slots),
        np.empty(m),
        np.empty(m),
        np.empty(m),
        np.empty((3, m)),
    )
    batch = Batch(
        proposals.batching, empty_point(slots), np.zeros(len(BOOKS)), np.zeros(m), np.zeros(2)
    )
    tiles, groups = proposals.tiles, proposals.groups
    blocks = _blocks(groups, proposals.group_weights, slots) if groups else _NO_BLOCKS
    refit = _NO_REFIT
    if len(tiles.cells):
        refit = refit_room(len(tiles.cells), data.rows.shape[1], proposals.tries)
    teams, mass = proposals.teams, np.empty((slots + VECTORS, slots))
    bench = _bench(data) if len(teams.rates) else Bench(data, *_NO_BENCH)
    shared = (proposals.rates, proposals.steps, proposals.guesses, tiles, teams, proposals.memories)
    return Moves(
        *shared, quadratic, leaders, parking, regression, batch, blocks, refit, bench, mass
    )


def _blocks(groups: list[Indices], weights: Floats, slots: int) -> Blocks:
    return Blocks(
        np.concatenate([np.empty(0, np.int64), *groups]),
        np.cumsum([0, *map(len, groups)]),
        weights.cumsum() / weights.sum(),
        np.zeros((2, len(groups))),
        np.empty(slots, np.int64),
        np.empty((3, slots, slots + 1)),
    )


def _normal(slots: int) -> Normal:
    return Normal(np.empty(slots), np.empty((slots, slots)), np.empty(slots), np.empty(2))


def _bench(data: Data) -> Bench:
    n, slots = data.rows.shape[1], np.arange(MOST_SLOTS)
    own = data._replace(columns=dense_columns(aligned_zeros(MOST_SLOTS, n)))
    return Bench(own, slots, _normal(MOST_SLOTS), aligned_zeros(2, n), np.empty(MOST_SLOTS))


def refit_room(tiles: int, rows: int, tries: int) -> Refit:
    most = MOST_SLOTS + 1
    base, filled = _normal(most), _normal(most)
    results, vectors = aligned_zeros(5, tiles * TILE), aligned_zeros(most + 5, rows)
    odds, effect, spread = results[:3]
    scan = Scan(vectors, np.empty(rows + 1, np.uint32), odds, effect, spread, np.empty(tiles))
    return Refit(base, filled, scan, np.empty((2, most)), tries, results[3:])


# For the moves that are not made.
_NO_PARKING = Parking(empty_point(0), np.empty(0, np.int64), empty_point(0), np.empty(0))
_NO_BENCH = np.empty(0, np.int64), _normal(0), aligned_zeros(0, 0), np.empty(0)
_NO_BLOCKS, _NO_REFIT = _blocks([], np.empty(0), 0), refit_room(0, 0, 0)
