"""Whether stated probabilities and intervals come true as often as they say, on awkward designs.

Effects are drawn from the prior and labels from the model, so an exact posterior is calibrated on
any design. The intercept is set for the wanted prevalence, which its wide prior hardly notices.
"""

import argparse
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from benchmarks.tables import show
from core.inference.fit import fit
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.posterior.credible_sets import credible_sets
from core.inference.posterior.intervals import intervals
from core.inference.problem import Floats, Problem
from core.inference.threads import ThreadPool

Random = np.random.Generator
EXPECTED_EFFECTS = 3.0
PREVALENCES = (0.5, 0.05, 0.005, 0.0005, 0.9995)


class Awkward(NamedTuple):
    columns: Callable[[Random], Floats]
    prevalence: float = 0.5
    most_count: int = 1  # a row stands for up to this many, each with its own label


def _far_cells(random: Random) -> Floats:
    matrix = random.normal(size=(300, 20))
    matrix[random.integers(300, size=20), np.arange(20)] = random.choice([-999, 99_999], 20)
    return matrix


def _categories(random: Random) -> Floats:
    levels = [np.eye(count)[random.integers(count, size=1500)] for count in (3, 5, 8)]
    return np.hstack([*levels, random.dirichlet(np.ones(4), 1500)])


DESIGNS = {
    "skewed": Awkward(lambda r: np.round(np.exp(3 * r.normal(size=(300, 40)) + 3))),
    "skewed and wide": Awkward(lambda r: np.exp(2 * r.normal(size=(100, 400)))),
    "skewed, 1% cases": Awkward(lambda r: np.exp(1.5 * r.normal(size=(3000, 20))), 0.01),
    "mostly zero": Awkward(
        lambda r: (r.random((400, 80)) < 0.15) * np.exp(2 * r.normal(size=(400, 80)))
    ),
    "far cells": Awkward(_far_cells),
    "rare features": Awkward(lambda r: r.random((1500, 60)) < r.uniform(2, 30, 60) / 1500, 0.2),
    "collinear": Awkward(
        lambda r: np.repeat(r.normal(size=(300, 8)), 5, axis=1) + 0.1 * r.normal(size=(300, 40))
    ),
    "categories and shares": Awkward(_categories),
    "tiny": Awkward(lambda r: r.normal(size=(16, 10))),
    "wide": Awkward(lambda r: r.normal(size=(60, 600)) + r.normal(size=(60, 1))),
    "tall": Awkward(lambda r: r.normal(size=(20_000, 15))),
    "unbalanced": Awkward(lambda r: r.normal(size=(8000, 15)), 0.002),
    "weighted": Awkward(lambda r: r.integers(3, size=(60, 12)), 0.3, 200),
}


@dataclass
class Tally:
    """One entry for each feature or set of each data set."""

    stated: list[float] = field(default_factory=list)
    real: list[bool] = field(default_factory=list)
    covered: list[bool] = field(default_factory=list)  # by the intervals of features past 0.95
    held: list[bool] = field(default_factory=list)  # an effect, by the credible sets
    unsettled: int = 0

    def between(self, low: float, high: float) -> tuple[int, float, float]:
        """How many probabilities lay there, their mean, and the share that came true."""
        stated = np.array(self.stated)
        at = (low <= stated) & (stated <= high)
        count = max(int(at.sum()), 1)
        return int(at.sum()), stated[at].sum() / count, np.array(self.real)[at].sum() / count


def simulated(awkward: Awkward, options: FitOptions, random: Random) -> tuple[Problem, Floats]:
    matrix = awkward.columns(random).astype(np.float32)
    n, p = matrix.shape
    counts = random.integers(1, awkward.most_count + 1, n)
    design = prepare(Problem(matrix, np.zeros(n)), options.resolved(p), counts * 1.0, ThreadPool())
    while True:
        present = (random.random(p) < EXPECTED_EFFECTS / p) & ~design.constant
        theta = present * random.laplace(size=p) / design.scale
        scores = (matrix - design.centre) @ theta
        cases = random.binomial(counts, expit(_shifted(scores, counts, awkward.prevalence)))
        if 0 < cases.sum() < counts.sum():
            break
    if awkward.most_count == 1:
        return Problem(matrix, cases * 1.0), theta
    labels, weights = np.repeat([1.0, 0.0], n), np.append(cases, counts - cases) * 1.0
    return Problem(np.vstack([matrix, matrix]), labels, weights=weights), theta


def _shifted(scores: Floats, counts: Floats, prevalence: float) -> Floats:
    def excess(level: float) -> float:
        return float(np.average(expit(scores + level), weights=counts)) - prevalence

    return scores + float(brentq(excess, -1e9, 1e9))


def tally_of(awkward: Awkward, seeds: range, method: str = "refined") -> Tally:
    tally = Tally()
    for seed in seeds:
        random = np.random.default_rng(seed)
        problem, theta = simulated(awkward, FitOptions(), random)
        b0 = len(theta) / EXPECTED_EFFECTS - 1
        options = FitOptions(method, rate=1.0, b0=b0, learn_w=False, predictor="posterior")
        posterior = fit(problem, options, threads=os.cpu_count() or 1)
        sure = np.flatnonzero(posterior.inclusion > 0.95)
        lower, upper = intervals(posterior, sure, 0.95)
        tally.stated += posterior.inclusion.tolist()
        tally.real += (theta != 0).tolist()
        tally.covered += ((lower <= theta[sure]) & (theta[sure] <= upper)).tolist()
        if posterior.has_credible_sets:
            tally.held += [theta[each.indices].any() for each in credible_sets(posterior, 0.95)]
        tally.unsettled += not posterior.summary["converged"]
    return tally


def _share(flags: list[bool]) -> str:
    return f"{np.mean(flags):.3f} of {len(flags)}" if flags else "none"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200, help="data sets for each design")
    parser.add_argument("--method", default="refined")
    parser.add_argument("--only", nargs="+", choices=[*DESIGNS, "prevalence"])
    args = parser.parse_args()
    designs = {name: each for name, each in DESIGNS.items() if name in (args.only or DESIGNS)}
    for share in PREVALENCES * ("prevalence" in (args.only or ["prevalence"])):
        rows = max(int(20 / min(share, 1 - share)), 1000)
        columns = lambda r, rows=rows: r.normal(size=(rows, 6))  # noqa: E731
        designs[f"{share:.2%} cases"] = Awkward(columns, share)
    bins = ((0.0, 0.1), (0.1, 0.5), (0.5, 0.9), (0.9, 1.0))

    def lines() -> Iterator[list[object]]:
        for name, awkward in designs.items():
            tally = tally_of(awkward, range(args.sets), args.method)
            cells = ["{1:.3f} / {2:.3f} ({0})".format(*tally.between(*each)) for each in bins]
            yield [name, *cells, _share(tally.covered), _share(tally.held), tally.unsettled]

    header = [
        "Design",
        *(f"{low} to {high}" for low, high in bins),
        "Intervals",
        "Sets",
        "Unsettled",
    ]
    show(
        "Probabilities as stated / as they came true (how many), and 95% coverage", header, lines()
    )


if __name__ == "__main__":
    main()
