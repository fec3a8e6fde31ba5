"""Running chains for as long as the inclusion probabilities need, within a budget."""

import math
from dataclasses import dataclass

import numpy as np

from core.inference.model.design import Design
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import LONGEST_STRETCH_NS, Chains, State
from core.inference.sampling.screen import Screen
from core.inference.threads import ThreadPool
from core.inference.variational.cavi import MeanField

BATCHES = 8  # per chain, at least, for the standard errors; merged in pairs at twice as many
GROWTH = 2  # batches added between two looks at the standard errors


@dataclass(frozen=True)
class Plan:
    """Lengths are sweeps of one chain."""

    least: int
    most: int
    standard_error: float  # stop between the two once every probability is this precise
    draws: int  # kept, over all chains
    patience: float  # or once `Chains.spent` passes this, as it may if the models grow


@dataclass(frozen=True)
class Sample:
    """A sampled posterior, for the standardised columns."""

    tally: Floats  # 3 x features: probability, and that times the coefficient's two moments
    draws: Draws  # chain after chain, equally many of each
    rate: float
    chains: int
    sweeps: int
    features: Indices  # those on the screen
    standard_error: float


@dataclass(frozen=True)
class _Batch:
    tally: Floats  # averages
    draws: Draws
    rate: float

    @classmethod
    def merged(cls, parts: list["_Batch"], draws: int) -> "_Batch":
        return cls(
            np.mean([part.tally for part in parts], axis=0),
            Draws.joined([part.draws for part in parts]).thinned(draws),
            sum(part.rate for part in parts) / len(parts),
        )


def start_from(field: MeanField, design: Design, threshold: float = 0.5) -> State:
    members = np.flatnonzero((field.gamma > threshold) | (design.log_prior == np.inf))
    return State(members, np.append(field.intercept, field.mu[members]), field.rate)


def burn_in(chains: Chains, screen: Screen, sweeps: int, pool: ThreadPool) -> None:
    length = _stretch(chains, screen, sweeps)
    chains.run(screen, length, math.ceil(sweeps / length), pool)


def sample(chains: Chains, screen: Screen, plan: Plan, p: int, pool: ThreadPool) -> Sample:
    """Features outside the screen get zeros."""
    length = math.ceil(plan.least / BATCHES)
    kept = math.ceil(plan.draws / (BATCHES * len(chains.states)))
    batches: list[list[_Batch]] = [[] for _ in chains.states]
    wanted, done, expected = BATCHES, 0, float(plan.least)
    while True:
        stage = pool.during(done / plan.most, min((done + wanted * length) / expected, 1.0))
        for chain, new in zip(
            batches, _batches(chains, screen, length, wanted, kept, stage), strict=True
        ):
            chain.extend(new)
        done += wanted * length
        estimates = np.array([[b.tally[[0, 3]] for b in chain] for chain in batches])
        inclusion, error = _best_blend(estimates[:, :, 0], estimates[:, :, 1])
        if error <= plan.standard_error or done >= plan.most or chains.spent > plan.patience:
            break
        if len(batches[0]) == 2 * BATCHES:
            length *= 2
            batches = [
                [_Batch.merged(chain[i : i + 2], kept) for i in range(0, len(chain), 2)]
                for chain in batches
            ]
        wanted, expected = GROWTH, plan.most
    everything = _Batch.merged([batch for chain in batches for batch in chain], plan.draws)
    tally = np.zeros((3, p))
    tally[:, screen.features] = (
        everything.tally[:3] / np.maximum(everything.tally[0], 1e-300) * inclusion
    )
    return Sample(
        tally, everything.draws, everything.rate, len(batches), done, screen.features, error
    )


def _stretch(chains: Chains, screen: Screen, sweeps: int) -> int:
    """A run length that divides the sweeps about evenly and returns to Python soon enough."""
    pieces = math.ceil(sweeps * screen.sweep_cost(chains.size) / LONGEST_STRETCH_NS)
    return math.ceil(sweeps / pieces)


def _batches(
    chains: Chains, screen: Screen, length: int, count: int, kept: int, pool: ThreadPool
) -> list[list[_Batch]]:
    stretch = _stretch(chains, screen, length)
    pieces = math.ceil(length / stretch)
    if pieces > 1 and count > 1:  # one at a time, so that the runs do not pile up in memory
        parts = [
            _batches(chains, screen, length, 1, kept, pool.during(i / count, (i + 1) / count))
            for i in range(count)
        ]
        return [[part[chain][0] for part in parts] for chain in range(len(chains.states))]
    out = []
    for runs in chains.run(screen, stretch, count * pieces, pool):
        small = [
            _Batch(
                run.tally / stretch,
                Draws(
                    run.sizes, screen.features[run.features], run.coefficients, run.trace[:, 0]
                ).thinned(kept),
                float(run.trace[:, 1].sum()) / stretch,
            )
            for run in runs
        ]
        out.append(small if pieces == 1 else [_Batch.merged(small, kept)])
    return out


def _best_blend(first: Floats, second: Floats) -> tuple[Floats, float]:
    """Per feature, the mix of two estimates that has the least variance; and the largest standard
    error. Each is chains x batches x features of batch means.

    Chains that are stuck apart have little spread within each, so the spread between them counts
    too; it is halved, being a noisy estimate from few chains.
    """
    chains, batches, _ = first.shape
    gaps = second - first
    centred = gaps - gaps.mean(axis=(0, 1))
    share = -(centred * first).sum(axis=(0, 1)) / ((centred**2).sum(axis=(0, 1)) + 1e-20)
    means = first + np.clip(share, 0, 1) * gaps
    pooled = means.var(axis=(0, 1), ddof=1) / (chains * batches)
    between = means.mean(axis=1).var(axis=0, ddof=1) / chains
    error = math.sqrt(np.maximum(pooled, 0.5 * between).max(initial=0.0))
    return np.clip(means.mean(axis=(0, 1)), 0, 1), error
