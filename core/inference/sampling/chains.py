"""Several seeded chains, advanced together in short stretches so that Python stays in control."""

from dataclasses import dataclass

import numpy as np

from core.inference.problem import Floats, Indices
from core.inference.sampling.moves.chain import Run, advance
from core.inference.sampling.screen import Screen
from core.inference.threads import ThreadPool

# Past this many members a sweep takes seconds, and the model is not sparse in any useful sense.
MOST_MEMBERS = 1000
MOST_PRODUCTS = 2**25  # members times features, held by each chain
LONGEST_STRETCH_NS = 2e8


class NotSparseError(Exception):
    """The posterior's models have too many members to sample."""


@dataclass(frozen=True)
class State:
    members: Indices  # numbered as in the design
    theta: Floats  # the intercept, then the members' coefficients
    rate: float


class Chains:
    def __init__(self, states: list[State], seed: int, most: int = MOST_MEMBERS) -> None:
        self.states, self.most = states, min(most, MOST_MEMBERS)
        seeds = np.random.SeedSequence(seed).generate_state(len(states), np.uint64) >> np.uint64(1)
        self.seeds = [int(each) for each in seeds]
        self.clock = 0
        self.spent = 0.0  # by each chain, in the units of `Screen.sweep_cost`

    @property
    def size(self) -> float:
        return sum(len(state.members) for state in self.states) / len(self.states)

    def run(self, screen: Screen, sweeps: int, batches: int, pool: ThreadPool) -> list[list[Run]]:
        """Advance every chain by `batches` runs of `sweeps`; return the runs, chain by chain."""
        runs: list[list[Run]] = [[] for _ in self.states]
        while (left := batches - len(runs[0])) > 0:
            cost = sweeps * screen.sweep_cost(self.size)
            count = int(np.clip(LONGEST_STRETCH_NS // cost, 1, left))
            stretches = pool.map(
                lambda chain, count=count: self._advance(chain, screen, sweeps, count),  # type: ignore[misc]
                range(len(self.states)),
                2 * count * cost,
            )
            for chain, stretch in zip(runs, stretches, strict=True):
                chain.extend(stretch)
            self.clock += count * sweeps
            self.spent += count * cost
            pool.report(len(runs[0]) / batches)
        return runs

    def _advance(self, chain: int, screen: Screen, sweeps: int, batches: int) -> list[Run]:
        state, runs = self.states[chain], []
        members = screen.locate(state.members)
        by_feature = dict(zip(state.members.tolist(), state.theta[1:], strict=True))
        theta = np.array([state.theta[0], *(by_feature[j] for j in screen.features[members])])
        most = min(self.most, MOST_PRODUCTS // max(len(screen.features), 1))
        for batch in range(batches):
            first = self.clock + batch * sweeps
            run = advance(screen.target, members, theta, self.seeds[chain], first, sweeps, most)
            members, theta = run.members, run.theta
            if len(members) > most:
                raise NotSparseError
            runs.append(run)
        self.states[chain] = State(screen.features[members], theta, float(runs[-1].trace[-1, 1]))
        return runs
