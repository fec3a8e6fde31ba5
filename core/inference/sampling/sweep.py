"""One Markov chain over models and coefficients: the moves of a sweep, in order."""

from typing import NamedTuple

from core.inference.compiled.compiler import inline, kernel_of_routines, routine
from core.inference.compiled.noise import derive, uniform
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.likelihood import log_likelihood
from core.inference.sampling.moves.batch import Batch
from core.inference.sampling.moves.block import Blocks, redraw_block
from core.inference.sampling.moves.coefficient import begin
from core.inference.sampling.moves.exchange import exchange_each
from core.inference.sampling.moves.flip import flip_each
from core.inference.sampling.moves.hamiltonian import leap
from core.inference.sampling.moves.parking import (
    Leaders,
    Parking,
    allow_for,
    leading_state,
    park,
    rejoin,
)
from core.inference.sampling.moves.recall import Memories, recall_each
from core.inference.sampling.moves.refit import Refit, refit_one
from core.inference.sampling.moves.regression import Quadratic, Regression, align
from core.inference.sampling.moves.scan import Tiles
from core.inference.sampling.moves.single import Guesses, visit_each
from core.inference.sampling.moves.stretch import draw_rate, stretch
from core.inference.sampling.moves.substitution import Bench, Teams, substitute
from core.inference.sampling.moves.swap import swap_each
from core.inference.sampling.target import LIKELIHOOD, RATE, WORK, ColumnPrior, Data, State, slab_at

# Those that sum the rate out come first. Those from FLIP on need the regression.
SINGLE, STRETCH, SUBSTITUTE, DRAW_RATE, REFIT, FLIP, SWAP, BLOCK, LEAP = MOVES = range(9)
N_MOVES = len(MOVES)
CALLS, SPENT, SUCCESS = range(3)  # the rows of a ledger
SPARE_SLOTS = 16  # a run ends early with fewer, so that the arrays can grow


class Moves(NamedTuple):
    """All that the moves need. The first six are shared among chains, and never change."""

    rates: Floats  # per move: its turns in a sweep, on average
    steps: Floats  # per move: the length of its step, if it has one
    guesses: Guesses
    tiles: Tiles
    teams: Teams
    memories: Memories
    quadratic: Quadratic
    leaders: Leaders
    parking: Parking
    regression: Regression
    batch: Batch
    blocks: Blocks
    refit: Refit
    bench: Bench
    mass: Floats


class Record(NamedTuple):
    """Filled in by a run."""

    sizes: Indices  # per draw
    traces: Floats  # per draw: the intercept and the rate
    members: Indices  # of all draws, end to end
    values: Floats
    ledger: Floats  # 3 x moves
    changes: Singles  # moves x columns: how often it came in or went out
    seen: Indices
    chances: Floats  # pieces of the run x columns: sums over sweeps, from flips and swaps
    piece: Indices  # per draw: its row in `chances`


@inline
def _turn(
    data: Data, prior: ColumnPrior, moves: Moves, state: State, chances: Floats, move: int, key: int
) -> float:
    """Returns the chance of acceptance, for the moves whose step is tuned by it."""
    quadratic, fit = moves.quadratic, moves.regression
    if move >= FLIP:
        align(data, quadratic, slab_at(prior, state), fit, state)
    if move == SINGLE:
        guesses, room = moves.guesses, moves.mass[0]
        visit_each(data, prior, guesses, state, key)
        exchange_each(data, prior, guesses, state, room, derive(key, -1))
        recall_each(data, prior, moves.memories, guesses.usual, state, room, derive(key, -2))
    elif move == STRETCH:
        return stretch(data, prior, state, moves.steps[move], key)
    elif move == SUBSTITUTE:
        substitute(data, prior, moves.teams, moves.bench, state, key)
    elif move == DRAW_RATE:
        draw_rate(data, prior, state, key)
    elif move == REFIT:
        refit_one(data, prior, moves.tiles, moves.refit, state, key)
    elif move == FLIP:
        flip_each(data, prior, quadratic, fit, moves.batch, state, chances, key)
    elif move == SWAP:
        swap_each(data, prior, quadratic, fit, moves.batch, state, chances, key)
    elif move == BLOCK:
        redraw_block(data, prior, quadratic, fit, moves.blocks, state, key)
    else:
        return leap(data, prior, quadratic, fit, state, moves.mass, moves.steps[move], key)
    return 0.0


@inline
def _note_changes(state: State, record: Record, move: int) -> None:
    """`seen` holds the number of members, then the members, as they were before the move."""
    now, seen, changes = state.now, record.seen, record.changes[move]
    for s in range(1, seen[0]):
        changes[seen[s]] += 1.0 if state.slot[seen[s]] < 0 else -1.0
    for s in range(1, now.size[0]):
        changes[now.members[s]] += 1.0
        seen[s] = now.members[s]
    seen[0] = now.size[0]


@routine
def _sweep(
    data: Data,
    prior: ColumnPrior,
    moves: Moves,
    state: State,
    record: Record,
    draw: int,
    some: range,
    key: int,
) -> None:
    """Some of its moves, each for its turns."""
    ledger, chances = record.ledger, record.chances[record.piece[draw]]
    for move in some:
        own = derive(key, move)
        for turn in range(int(moves.rates[move] + uniform(own, -1))):
            before = state.gauges[WORK]
            if move == SINGLE and turn == 0:
                begin(prior, state)
            success = _turn(data, prior, moves, state, chances, move, derive(own, turn))
            ledger[SUCCESS, move] += success
            ledger[CALLS, move] += 1
            ledger[SPENT, move] += state.gauges[WORK] - before
            if move < FLIP or not len(moves.leaders.columns):  # else the columns are the leaders'
                _note_changes(state, record, move)


@routine
def _sweep_leaders(
    data: Data, prior: ColumnPrior, moves: Moves, state: State, record: Record, draw: int, key: int
) -> None:
    leaders, room, before = moves.leaders, moves.parking, state.gauges[WORK]
    park(data, prior, leaders, room, state)
    allow_for(data, leaders, room, moves.quadratic, moves.regression, state.gauges)
    record.ledger[SPENT, FLIP] += state.gauges[WORK] - before
    own = leading_state(room, state)
    _sweep(leaders.data, leaders.prior, moves, own, record, draw, range(FLIP, N_MOVES), key)
    rejoin(leaders, room, state)
    _note_changes(state, record, FLIP)


@routine
def _run(
    data: Data,
    prior: ColumnPrior,
    moves: Moves,
    state: State,
    record: Record,
    seed: int,
    first: int,
    stride: int,
    longest: float,
) -> int:
    now, gauges, stored = state.now, state.gauges, 0
    unparked = FLIP if len(moves.leaders.columns) else N_MOVES
    gauges[LIKELIHOOD] = log_likelihood(data, now, gauges[:0], gauges)
    for draw in range(len(record.sizes)):
        for sweep in range(first + draw * stride, first + (draw + 1) * stride):
            key = derive(seed, sweep)
            _sweep(data, prior, moves, state, record, draw, range(0, unparked), key)
            if unparked < N_MOVES:
                _sweep_leaders(data, prior, moves, state, record, draw, key)
        k = now.size[0]
        for s in range(1, k):
            record.members[stored], record.values[stored] = now.members[s], now.theta[s]
            stored += 1
        record.sizes[draw] = k - 1
        record.traces[draw, 0], record.traces[draw, 1] = now.theta[0], gauges[RATE]
        if gauges[WORK] > longest or len(now.members) - k < SPARE_SLOTS:
            return draw + 1
    return len(record.sizes)


@kernel_of_routines
def advance(
    data: Data,
    prior: ColumnPrior,
    moves: Moves,
    state: State,
    record: Record,
    seed: int,
    first: int,
    stride: int,
    longest: float,
) -> int:
    """Run from sweep `first`, keeping every `stride`th state, until the record is full.

    Returns the number of draws, which is less if the work passes `longest` or the slots run out.
    """
    return _run(data, prior, moves, state, record, seed, first, stride, longest)
