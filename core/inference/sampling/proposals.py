"""What the moves are given for a stretch, and each chain's room to make them in."""

from typing import NamedTuple

import numpy as np

from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.block import Blocks
from core.inference.sampling.moves.newton import Normal
from core.inference.sampling.moves.parking import Leaders, Parking
from core.inference.sampling.moves.recall import Memories
from core.inference.sampling.moves.refit import MOST_SLOTS, Refit
from core.inference.sampling.moves.regression import MOST_UPDATES, Quadratic, Regression
from core.inference.sampling.moves.scan import Scan, Tiles
from core.inference.sampling.moves.single import Guesses
from core.inference.sampling.sweep import Moves
from core.inference.sampling.target import Data, Point


class Proposals(NamedTuple):
    """How the moves propose. It is the same for all chains, and fixed while they run."""

    rates: Floats
    steps: Floats
    quadratic: Quadratic
    guesses: Guesses
    tiles: Tiles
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


def with_room(proposals: Proposals, data: Data, slots: int) -> Moves:
    """`data` is the chain's own. Memory that a move never touches costs nothing."""
    quadratic, leaders = proposals.quadratic, proposals.leaders
    m, n = len(quadratic.slope), data.rows.shape[1]
    parking = Parking(empty_point(slots), np.empty(m, np.int64), empty_point(slots), quadratic.pull)
    if len(leaders.columns):  # parking writes to these
        own = leaders.data._replace(
            rows=data.rows.copy(), narrow=data.narrow.copy(), scratch=data.scratch, strip=data.strip
        )
        leaders = leaders._replace(
            data=own, prior=leaders.prior._replace(size_odds=np.empty(m + 1))
        )
        quadratic = quadratic._replace(pull=quadratic.pull.copy())
    products, loadings = np.empty((2, slots, m))
    a, b, level = np.empty((3, m))
    regression = Regression(
        np.array([0, MOST_UPDATES]),
        np.empty(slots, np.int64),
        products,
        loadings,
        np.empty((slots, slots)),
        np.empty(slots),
        a,
        b,
        level,
        np.empty((3, m)),
    )
    groups = proposals.groups
    blocks = Blocks(
        np.concatenate([np.empty(0, np.int64), *groups]),
        np.cumsum([0, *map(len, groups)]),
        np.cumsum(proposals.group_weights) / proposals.group_weights.sum(),
        np.empty(slots, np.int64),
        np.empty((3, slots, slots + 1)),
    )
    most, tiles = MOST_SLOTS + 1, proposals.tiles
    base, filled = (
        Normal(np.empty(most), np.empty((most, most)), np.empty(most), np.empty(2)) for _ in "ab"
    )
    rows = n if len(tiles.cells) else 0
    odds, effect, spread = np.empty((3, len(tiles.columns)), np.float32)
    vectors, totals = np.empty((most + 5, rows), np.float32), np.empty(len(tiles.cells))
    scan = Scan(vectors, np.empty(rows + 1, np.uint32), odds, effect, spread, totals)
    counts = np.zeros((2, len(tiles.columns)), np.float32)
    refit = Refit(base, filled, scan, np.empty((2, most)), proposals.tries, counts)
    shared = (proposals.rates, proposals.steps, proposals.guesses, tiles, proposals.memories)
    mass = np.empty((slots + 2, slots))
    return Moves(*shared, quadratic, leaders, parking, regression, blocks, refit, mass)
