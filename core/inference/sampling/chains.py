"""Several seeded chains, advanced together in short stretches so that Python stays in control."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.likelihood import STRIP
from core.inference.sampling.moves.block import Blocks
from core.inference.sampling.moves.newton import Normal
from core.inference.sampling.moves.refit import MOST_SLOTS, Refit
from core.inference.sampling.moves.regression import MOST_UPDATES, Quadratic, Regression
from core.inference.sampling.moves.scan import Scan, Tiles
from core.inference.sampling.moves.single import Guesses
from core.inference.sampling.screen import Screen
from core.inference.sampling.sweep import N_MOVES, SPARE_SLOTS, Moves, Record, advance
from core.inference.sampling.target import GAUGES, GREEDY, RATE, WORK, Point, State
from core.inference.threads import ThreadPool

# Past this many members a sweep takes seconds, and the model is not sparse in any useful sense.
MOST_MEMBERS = 1000
MOST_PRODUCTS = 2**24  # members times columns; each chain holds two such arrays
PIECES = 32  # of a stretch, for the standard errors of its chances
LONGEST_STRETCH = 2e8  # of work, between two returns to Python


class NotSparseError(Exception):
    """The posterior's models have too many members to sample."""


@dataclass(frozen=True)
class Position:
    members: Indices  # numbered as in the design
    theta: Floats  # the intercept, then the members' coefficients
    rate: float


class Proposals(NamedTuple):
    """How the moves propose. It is the same for all chains, and fixed while they run."""

    rates: Floats
    steps: Floats
    quadratic: Quadratic
    guesses: Guesses
    tiles: Tiles
    groups: list[Indices]  # of columns, for block moves
    group_weights: Floats  # how often each is picked, in proportion
    tries: int
    is_trusted: bool  # the quadratic stands in for the likelihood
    is_greedy: bool
    has_chances: bool  # they are worth keeping, since each sweep flips and swaps once


@dataclass(frozen=True)
class Run:
    """A stretch of one chain."""

    draws: Draws  # with features numbered as in the design
    rates: Floats  # of the slab, per draw
    ledger: Floats  # as in `Record`
    changes: Singles
    chances: Floats
    lengths: Indices  # of the pieces, in sweeps
    scans: Singles  # the counts of `Refit`


class Chains:
    def __init__(self, positions: list[Position], seed: int, most: int) -> None:
        self.positions, self.most = positions, min(most, MOST_MEMBERS)
        seeds = np.random.SeedSequence(seed).generate_state(len(positions), np.uint64)
        self.seeds = [int(each >> np.uint64(1)) for each in seeds]
        self.clock = 0  # sweeps that each has made

    def run(
        self,
        screen: Screen,
        proposals: Proposals,
        draws: int,
        stride: int,
        work: float,
        pool: ThreadPool,
    ) -> list[Run]:
        """Take `draws` from each chain, one every `stride` sweeps. `work` is about its cost."""
        parts: list[list[Run]] = [[] for _ in self.positions]
        done, pieces = [0] * len(parts), min(PIECES, draws) if proposals.has_chances else 1
        piece = np.arange(draws) * pieces // draws

        def go_on(chain: int) -> None:
            first = self.clock + done[chain] * stride
            part = self._advance(chain, screen, proposals, first, piece[done[chain] :], stride)
            parts[chain].append(part)
            done[chain] += len(part.draws)

        while behind := [chain for chain, count in enumerate(done) if count < draws]:
            pool.map(go_on, behind, len(behind) * work)
            pool.report(sum(done) / (draws * len(done)))
        self.clock += draws * stride
        return [
            Run(
                Draws.joined([part.draws for part in own]),
                np.concatenate([part.rates for part in own]),
                np.add.reduce([part.ledger for part in own]),
                np.add.reduce([part.changes for part in own]),
                np.add.reduce([part.chances for part in own]),
                np.add.reduce([part.lengths for part in own]),
                np.add.reduce([part.scans for part in own]),
            )
            if len(own) > 1
            else own[0]
            for own in parts
        ]

    def _advance(
        self,
        chain: int,
        screen: Screen,
        proposals: Proposals,
        first: int,
        piece: Indices,
        stride: int,
    ) -> Run:
        at, m, draws = self.positions[chain], len(screen), len(piece)
        k = len(at.theta)
        if k - 1 > min(self.most, MOST_PRODUCTS // m):
            raise NotSparseError
        room = k + k // 2 + 2 * SPARE_SLOTS + max(map(len, proposals.groups), default=0)
        now, trial = (Point(np.full(1, k), np.zeros(room, np.int64), np.empty(room)) for _ in "ab")
        now.members[1:k], now.theta[:k] = screen.locate(at.members), at.theta
        state = State(now, trial, np.full(m, -1), np.zeros(len(GAUGES)))
        state.slot[now.members[:k]] = np.arange(k)
        state.gauges[RATE], state.gauges[GREEDY] = at.rate, proposals.is_greedy
        record = Record(
            np.empty(draws, np.int64),
            np.empty((draws, 2)),
            np.empty(draws * room, np.int64),
            np.empty(draws * room),
            np.zeros((3, N_MOVES)),
            np.zeros((N_MOVES, m), np.float32),
            np.append(k, now.members[1:]),
            np.zeros((piece[-1] + 1, m)),
            piece,
        )
        n = screen.data.rows.shape[1]
        data = screen.data._replace(scratch=np.empty(n), strip=np.empty(STRIP, np.float32))
        if proposals.is_trusted:
            gram, pull = proposals.quadratic.gram, proposals.quadratic.slope
            data = data._replace(gram=gram, pull=pull, is_local=np.zeros(m, bool))
        moves, seed = _with_room(proposals, room, m, n), self.seeds[chain]
        count = advance(
            data, screen.prior, moves, state, record, seed, first, stride, LONGEST_STRETCH
        )
        k, sizes, (intercepts, rates) = now.size[0], record.sizes[:count], record.traces[:count].T
        if not np.isfinite(now.theta[:k].sum() + state.gauges[WORK]):
            raise FloatingPointError
        self.positions[chain] = Position(
            screen.features[now.members[1:k]], now.theta[:k], rates[-1]
        )
        stored = sizes.sum()
        features, values = screen.features[record.members[:stored]], record.values[:stored].copy()
        lengths = stride * np.bincount(piece[:count], minlength=len(record.chances))
        kept = Draws(sizes, features, values, intercepts)
        return Run(
            kept, rates, record.ledger, record.changes, record.chances, lengths, moves.refit.counts
        )


def _with_room(proposals: Proposals, slots: int, m: int, n: int) -> Moves:
    """Memory that a move never touches costs nothing."""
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
    return Moves(*proposals[:5], regression, blocks, refit, np.empty((slots + 2, slots)))
