"""False findings where the labels follow a factor that no column holds, and how many are named."""

import argparse
import os
import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.problems import standardised
from benchmarks.real import real_sets
from benchmarks.tables import show
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Problem

CAUSES, COMPONENTS = 3, 10
Columns = Callable[[np.random.Generator], tuple[Floats, Floats]]  # and the factor, per row


def batch(n: int, p: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Each column differs between two batches, by 0.6 standard deviations or so."""
    factor = random.choice([-1.0, 1.0], n)
    return random.normal(size=(n, p)) + np.outer(factor, random.normal(0, 0.3, p)), factor


def ancestry(n: int, p: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Two populations with an Fst of 0.01."""
    common, population = random.uniform(0.1, 0.9, p), random.integers(2, size=n)
    own = random.beta(99 * common, 99 * (1 - common), (2, p))
    return random.binomial(2, own[population]) * 1.0, 2.0 * population - 1


def depth(n: int, p: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """The logs of counts, from libraries whose sizes differ about twofold."""
    factor = random.normal(size=n)
    rates = random.normal(-1, 1.5, p) + random.normal(0, 0.5, (n, p)) + 0.7 * factor[:, None]
    return np.log1p(random.poisson(np.exp(rates))), factor


def real_batch(matrix: Floats, random: np.random.Generator) -> tuple[Floats, Floats]:
    factor = random.choice([-1.0, 1.0], len(matrix))
    return matrix + np.outer(factor, random.normal(0, 0.3, matrix.shape[1])), factor


def outcome(problem: Problem, p: int) -> tuple[Indices, Indices]:
    """The findings among the first p columns, and those that the warning names."""
    posterior = fit(problem, FitOptions(predictor="posterior"), threads=os.cpu_count() or 1)
    return np.flatnonzero(posterior.inclusion[:p] > 0.5), named_in(posterior)


def named_in(posterior: Posterior) -> Indices:
    text = "".join(it for it in posterior.summary["warnings"] if "may only stand in for" in it)
    return np.array(re.findall(r"'x(\d+)'", text), np.int64)


def measured(columns: Columns, seed: int) -> list[int]:
    random = np.random.default_rng(seed)
    matrix, factor = columns(random)
    n, p = (matrix := standardised(matrix)).shape
    causes = random.choice(p, CAUSES, replace=False)
    signal = matrix[:, causes] @ random.choice([-1, 1], CAUSES) * 16 / np.sqrt(n)
    six = matrix[:, random.choice(p, 6, replace=False)].sum(axis=1) * 12 / np.sqrt(n)
    labels, *plain = ((random.random(n) < expit(it)) * 1.0 for it in (signal + factor, signal, six))
    found, named = outcome(Problem(matrix, labels), p)
    components = np.linalg.svd(matrix, full_matrices=False)[0][:, :COMPONENTS]
    wider = Problem(np.c_[matrix, components], labels, always=p + np.arange(COMPONENTS))
    false = [len(np.setdiff1d(it, causes)) for it in (found, named, outcome(wider, p)[0])]
    true = [len(np.intersect1d(it, causes)) for it in (found, named)]
    return [*false, *true, *(len(outcome(Problem(matrix, it), p)[1]) > 0 for it in plain)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument("--sets", type=int, default=10, help="data sets for each design")
    args = parser.parse_args()
    designs: dict[str, Columns] = {
        f"{kind.__name__}, {n:,} x {p:,}": partial(kind, n, p)
        for kind, n, p in (
            (batch, 200, 2000),
            (batch, 1000, 2000),
            (batch, 4000, 100),
            (ancestry, 3000, 3000),
            (depth, 1000, 2000),
        )
    }
    for name, problem in real_sets(args.data) if args.data else ():
        if len(problem.labels) > 200:
            designs[f"batch, on {name}"] = partial(real_batch, standardised(problem.matrix))

    def rows() -> Iterator[Sequence[object]]:
        for name, columns in designs.items():
            yield [name, *np.sum([measured(columns, it) for it in range(args.sets)], axis=0)]

    header = ["Design", "False", "Named", "False, with components", "True", "Named"]
    header += ["Alarms if the factor has no effect", "With six causes of one sign"]
    show(f"Findings in {args.sets} data sets", header, rows())


if __name__ == "__main__":
    main()
