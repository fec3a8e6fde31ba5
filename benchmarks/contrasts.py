"""How often a pair of correlated columns with opposite effects is missed in a wide table."""

import argparse
import os
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

from benchmarks.problems import standardised
from benchmarks.tables import show
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.problem import Floats, Indices, Problem

THREADS, RIVALS = os.cpu_count() or 1, 40
Columns = Callable[[np.random.Generator], Floats]


def pathways(n: int, p: int, random: np.random.Generator) -> Floats:
    """About ten columns, anywhere in the table, follow each hidden factor."""
    shared = random.normal(size=(n, p // 10))[:, random.integers(p // 10, size=p)]
    return standardised(shared * random.uniform(0.3, 2.5, p) + random.normal(size=(n, p)))


def counts(n: int, p: int, random: np.random.Generator) -> Floats:
    """From libraries of unequal size."""
    logs = random.normal(2, 1, p) + pathways(n, p, random) + random.normal(0, 0.4, (n, 1))
    return random.poisson(np.exp(logs)) * 1.0


def batches(n: int, p: int, random: np.random.Generator) -> Floats:
    """The rows are sorted by five batches."""
    return pathways(n, p, random) + random.normal(0, 0.5, (5, p)).repeat(n // 5, axis=0)


def planted(
    matrix: Floats, count: int, random: np.random.Generator
) -> Iterator[tuple[Indices, Floats]]:
    """So many pairs with rank correlations of 0.4 to 0.9; and labels that follow their gaps."""
    n, p = matrix.shape
    some = random.choice(p, min(p, 2000), replace=False)
    alike = np.triu(np.corrcoef(rankdata(matrix[:, some], axis=0).T), 1)
    while True:
        misses = [np.abs(alike - wanted) for wanted in random.uniform(0.4, 0.9, count)]
        pairs = some[[random.choice(np.argwhere(it < it.min() + 0.01)) for it in misses]]
        gaps = (standardised(matrix[:, pairs[:, 0]]) - standardised(matrix[:, pairs[:, 1]])).T
        squares = np.minimum(gaps**2, np.quantile(gaps**2, 0.98, axis=1, keepdims=True))
        sizes = random.uniform(14, 20, count) * (1 + 150 / n) / np.sqrt(n * squares.mean(axis=1))
        yield pairs, (random.random(n) < expit(sizes @ gaps)) * 1.0


def chances(matrix: Floats, pairs: Indices, labels: Floats) -> Floats:
    """Of each pair's less likely feature: in the whole table, and under the same prior odds among
    only the whole table's likeliest columns, where no search is needed.
    """
    whole = fit(Problem(matrix, labels), FitOptions(predictor="posterior"), threads=THREADS)
    few = np.union1d(pairs, np.argsort(-whole.inclusion)[:RIVALS])
    options = FitOptions(b0=2 * matrix.shape[1] - len(few), predictor="posterior")
    narrow = fit(Problem(matrix[:, few], labels), options, threads=THREADS)
    return np.min([whole.inclusion[pairs], narrow.inclusion[few.searchsorted(pairs)]], axis=2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument("--sets", type=int, default=100, help="data sets for each design")
    args = parser.parse_args()
    designs: dict[str, tuple[Columns, int]] = {
        "pathways": (lambda random: pathways(500, 20_000, random), 1),
        "pathways, log-normal": (lambda random: np.exp(pathways(500, 20_000, random)), 1),
        "pathways, six pairs": (lambda random: pathways(1500, 6000, random), 6),
        "counts": (lambda random: counts(1000, 5000, random), 1),
        "batches": (lambda random: batches(1000, 3000, random), 1),
    }
    if args.data:
        designs["genotypes"] = lambda _: np.load(args.data / "genotypes_n3.npz")["X"], 1

    def rows() -> Iterator[Sequence[object]]:
        for name, (columns, count) in designs.items():
            matrix = columns(random := np.random.default_rng(0)).astype(np.float32)
            cases = islice(planted(matrix, count, random), args.sets)
            whole, narrow = np.hstack([chances(matrix, *case) for case in cases])
            shape, is_likely = "{:,} x {:,}".format(*matrix.shape), narrow > 0.5
            yield [name, shape, is_likely.sum(), (is_likely & (whole < 0.1)).sum()]

    header = ["Design", "Shape", "Past 0.5 among few columns", "Of those, under 0.1 among all"]
    show(f"Pairs in {args.sets} data sets", header, rows())


if __name__ == "__main__":
    main()
