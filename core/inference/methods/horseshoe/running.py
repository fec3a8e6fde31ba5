"""Chains in growing stretches, with proposals tuned between them, until they agree."""

import math
from functools import partial

import numpy as np

from core.inference.methods.horseshoe.chain import Chain
from core.inference.methods.horseshoe.storing import stored_form
from core.inference.methods.horseshoe.target import Target, Tuning
from core.inference.methods.outcome import Answer, Task, disagreement
from core.inference.problem import Floats, Singles
from core.inference.sampling.diagnostics import MOST_WATCHED, worst_of

CHAINS = 4
AIM_RHAT, AIM_SIZE = 1.03, 200
LEAST_SWEEPS = 200  # that are kept; with fewer, the diagnostics are too rough to stop by
LEAST_WARM_UP = 100  # or a third of the sweeps that are kept
BUDGET = 4e10  # of work, or about a minute on one core; a large table adds to it
BUDGET_PER_CELL = 1000.0
GROWTH = 1.3
PIECE = 20  # sweeps between reports of progress
ACCEPTANCE = 0.75
THREADED_SHARE = 0.1  # below some 20 million cells a sweep is mostly Python, which threads slow
MOST_HELD, LEAST_HELD, HELD_CELLS = 2000, 100, 2**26  # draws of a chain, and cells of them all
WATCHED_SHARE = 0.02  # of the draws in which a feature is strong
TUNING_DRAWS = 64  # of a chain


class _History:
    """A chain's evenly spaced draws: the intercept, the two scales, then the coefficients."""

    def __init__(self, most: int) -> None:
        self._most, self._spacing, self._seen = most, 1, 0
        self._draws: list[Singles] = []

    def keep(self, chain: Chain) -> None:
        if self._seen % self._spacing == 0:
            head = [chain.intercept, chain.global_scale, chain.slab_scale]
            self._draws.append(np.concatenate([head, chain.theta], dtype=np.float32))
            if len(self._draws) > self._most:
                self._draws, self._spacing = self._draws[::2], 2 * self._spacing
        self._seen += 1

    def last(self, sweeps: int, most: int = MOST_HELD) -> list[Singles]:
        draws = self._draws[-max(sweeps // self._spacing, 8) :]
        return draws[:: math.ceil(len(draws) / most)]


def run(task: Task) -> Answer:
    options, target = task.options, Target(task.design, task.with_free_intercept().prior, task.pool)
    chains = _started(target, options.chains or CHAINS, options.seed)
    most = np.clip(HELD_CELLS // (len(chains) * task.design.shape[1]), LEAST_HELD, MOST_HELD)
    histories = [_History(int(most)) for _ in chains]
    budget = BUDGET + BUDGET_PER_CELL * task.design.cells
    fixed = options.sweeps and options.sweeps + max(options.sweeps // 3, LEAST_WARM_UP)
    done, goal, step, work = 0, 4, 0.5, 0.0
    recent = np.zeros((1, len(target.features)), np.float32)

    def advance(sweeps: int, tuning: Tuning, index: int) -> list[float]:
        return chains[index].run(sweeps, tuning, histories[index].keep)

    while True:
        scale = float(np.median([chain.global_scale for chain in chains]))
        tuning = target.tuning([chain.log_odds for chain in chains], recent, scale, step)
        accepted = []
        while done < goal:
            sweeps = min(PIECE, goal - done)
            piece = partial(advance, sweeps, tuning)
            accepted += task.pool.map(piece, range(len(chains)), THREADED_SHARE * task.design.cells)
            done, work = done + sweeps, sum(chain.work for chain in chains)
            task.pool.report(done / fixed if fixed else (work / budget) ** 0.5)
        step = min(step * math.exp(1.5 * (np.concatenate(accepted).mean() - ACCEPTANCE)), 1.0)
        kept = options.sweeps or done - max(done // 4, LEAST_WARM_UP)
        affordable = fixed or max(int(done * budget / work), 2 * LEAST_WARM_UP)
        is_last = done >= (fixed or 0.95 * affordable)
        if is_last or (not fixed and kept >= LEAST_SWEEPS):
            draws = np.array([draw for history in histories for draw in history.last(kept)])
            shares = sum((np.abs(it[3:]) > tuning.strong for it in draws), np.zeros(1)) / len(draws)
            rhat, size = _agreement(draws, shares, len(chains), target.has_intercept)
            if is_last or (rhat <= AIM_RHAT and size >= AIM_SIZE):
                break
        recent = np.array(
            [it[3:] for each in histories for it in each.last(done // 2, TUNING_DRAWS)]
        )
        goal = max(min(math.ceil(GROWTH * done) + 2, affordable), done + 2)

    prominence = np.zeros(task.design.shape[1])
    prominence[target.features] = shares
    scales = np.median(draws[:, 1:3], axis=0).tolist()
    summary = {
        "iterations": done,
        "hyperparameters": dict(zip(("global_scale", "slab_scale"), scales, strict=True)),
        "sampling": {
            "chains": len(chains),
            "sweeps": kept,
            "features": len(target.features),
            **dict.fromkeys(("max_standard_error", "max_difference_from_refined")),
            "max_rhat": rhat,
            "min_ess": size,
        },
    }
    posterior = stored_form(task.design, target.features, draws[:, 0], draws[:, 3:], options.seed)
    return Answer(posterior, prominence, summary, disagreement(rhat, size, kept))


def _started(target: Target, count: int, seed: int) -> list[Chain]:
    """With global scales from below the prior's to one that lets a dozen features in at once."""
    generous = max(target.global_scale, 12 * target.slab_scale / max(target.candidates, 1))
    scales = np.geomspace(target.global_scale / 3, generous, count).tolist()
    randoms = np.random.default_rng(seed).spawn(count)
    return [Chain(target, *each) for each in zip(scales, randoms, strict=True)]


def _agreement(
    draws: Singles, shares: Floats, chains: int, has_intercept: bool
) -> tuple[float, float]:
    leading = np.argsort(-shares, kind="stable")[:MOST_WATCHED]
    watched = [*range(not has_intercept, 3), *(3 + leading[shares[leading] > WATCHED_SHARE])]
    return worst_of(draws[:, watched].T.astype(np.float64), chains)
