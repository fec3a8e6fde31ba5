"""Several seeded chains, advanced together in short stretches so that Python stays in control."""

import math
from dataclasses import dataclass

import numpy as np

from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.proposals import Proposals, empty_point, with_room, with_scratch
from core.inference.sampling.screen import Screen
from core.inference.sampling.sweep import N_MOVES, SPARE_SLOTS, Record, advance
from core.inference.sampling.target import GAUGES, GREEDY, LIKELIHOOD, RATE, WORK, State
from core.inference.threads import ThreadPool

# Past this many members a sweep takes seconds, and the model is not sparse in any useful sense.
MOST_MEMBERS = 1000
MOST_PRODUCTS = 2**24  # members times columns; each chain holds two such arrays
PIECES = 32  # of a stretch, for the standard errors of its chances
LONGEST_STRETCH = 2e8  # of work, between two returns to Python
CELLS_PER_WORK = 4.0  # for the pool: a stretch under a millisecond is slower on two threads


class NotSparseError(Exception):
    """The posterior's models have too many members to sample."""


@dataclass(frozen=True)
class Position:
    members: Indices  # numbered as in the design
    theta: Floats  # the intercept, then the members' coefficients
    rate: float

    def without(self, features: Indices) -> "Position":
        stays = ~np.isin(self.members, features)
        return Position(self.members[stays], self.theta[np.append(True, stays)], self.rate)


def positions_at(draws: Draws, chosen: Indices, rates: Floats) -> list[Position]:
    """These draws, each with one of the rates."""
    ends, out = draws.sizes.cumsum(), []
    for at, rate in zip(chosen.tolist(), rates.tolist(), strict=True):
        cells = slice(ends[at] - draws.sizes[at], ends[at])
        theta = np.concatenate([draws.intercepts[at : at + 1], draws.values[cells]])
        out.append(Position(draws.features[cells], theta, rate))
    return out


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
    blocks: Floats  # and those of `Blocks`
    batches: Floats  # and of `Batch`

    def positions(self, count: int) -> list[Position]:
        """Evenly spaced over the second half."""
        length = len(self.draws)
        chosen = length - 1 - np.arange(count) * length // (2 * count)
        return positions_at(self.draws, chosen, self.rates[chosen])


class Chains:
    def __init__(self, positions: list[Position], seed: int, most: int) -> None:
        self.positions, self.most = positions, min(most, MOST_MEMBERS)
        seeds = np.random.SeedSequence(seed).generate_state(len(positions), np.uint64)
        self.seeds = [int(each >> np.uint64(1)) for each in seeds]
        self.clock = 0  # sweeps that each has made
        self.likelihoods = np.zeros(len(positions))  # in logs, where each last stopped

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
            pool.map(go_on, behind, CELLS_PER_WORK * len(behind) * work)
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
                np.add.reduce([part.blocks for part in own]),
                np.add.reduce([part.batches for part in own]),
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
        if k - 1 > min(self.most, MOST_PRODUCTS // len(proposals.quadratic.slope)):
            raise NotSparseError
        room = k + k // 2 + 2 * SPARE_SLOTS + max(map(len, proposals.groups), default=0)
        now, trial = empty_point(room), empty_point(room)
        now.size[0], now.members[1:k], now.theta[:k] = k, screen.locate(at.members), at.theta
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
        data = with_scratch(screen.data)
        if proposals.is_trusted:
            gram, pull = proposals.quadratic.gram, proposals.quadratic.slope
            data = data._replace(gram=gram, pull=pull, is_local=np.zeros(m, bool))
        moves, seed = with_room(proposals, data, room), self.seeds[chain]
        count = advance(
            data, screen.prior, moves, state, record, seed, first, stride, LONGEST_STRETCH
        )
        k, sizes, (intercepts, rates) = now.size[0], record.sizes[:count], record.traces[:count].T
        if not math.isfinite(now.theta[:k].sum() + state.gauges[WORK]):
            raise FloatingPointError
        self.positions[chain] = Position(
            screen.features[now.members[1:k]], now.theta[:k], rates[-1]
        )
        self.likelihoods[chain], stored = state.gauges[LIKELIHOOD], sizes.sum()
        features, values = screen.features[record.members[:stored]], record.values[:stored].copy()
        lengths = stride * np.bincount(piece[:count], minlength=len(record.chances))
        chances = record.chances
        if len(columns := proposals.leaders.columns):  # they were summed by place
            chances = np.full(chances.shape, np.nan)
            chances[:, columns] = record.chances[:, : len(columns)]
        kept = Draws(sizes, features, values, intercepts)
        counts = moves.refit.counts, moves.blocks.counts, moves.batch.counts
        return Run(kept, rates, record.ledger, record.changes, chances, lengths, *counts)
