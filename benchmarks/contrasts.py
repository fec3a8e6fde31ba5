"""How often a pair of correlated columns with opposite effects is missed in a wide table."""

import argparse
import os
from collections.abc import Callable, Iterator, Sequence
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


def planted(matrix: Floats, random: np.random.Generator) -> Iterator[tuple[Indices, Floats]]:
    """Pairs with a rank correlation of 0.4 to 0.9, and labels that follow their difference."""
    n, p = matrix.shape
    some = random.choice(p, min(p, 2000), replace=False)
    alike = np.triu(np.corrcoef(rankdata(matrix[:, some], axis=0).T), 1)
    while True:
        gaps = np.abs(alike - random.uniform(0.4, 0.9))
        pair = some[random.choice(np.argwhere(gaps < gaps.min() + 0.01))]
        difference = standardised(matrix[:, pair]) @ [1, -1]
        unit = np.sqrt(np.minimum(difference**2, np.quantile(difference**2, 0.98)).mean())
        size = random.uniform(14, 20) * (1 + 150 / n) / np.sqrt(n)
        yield pair, (random.random(n) < expit(size * difference / unit)) * 1.0


def chances(matrix: Floats, labels: Floats, pair: Indices) -> tuple[float, float]:
    """Of its less likely feature: in the whole table, and under the same prior odds among only the
    whole table's likeliest columns, where no search is needed.
    """
    whole = fit(Problem(matrix, labels), FitOptions(predictor="posterior"), threads=THREADS)
    few = np.append(pair, np.setdiff1d(np.argsort(-whole.inclusion)[:RIVALS], pair))
    options = FitOptions(b0=2 * matrix.shape[1] - len(few), predictor="posterior")
    narrow = fit(Problem(matrix[:, few], labels), options, threads=THREADS)
    return whole.inclusion[pair].min(), narrow.inclusion[:2].min()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument("--pairs", type=int, default=100, help="for each design")
    args = parser.parse_args()
    designs: dict[str, Columns] = {
        "pathways": lambda random: pathways(500, 20_000, random),
        "pathways, log-normal": lambda random: np.exp(pathways(500, 20_000, random)),
        "counts": lambda random: counts(1000, 5000, random),
        "batches": lambda random: batches(1000, 3000, random),
    }
    if args.data:
        designs["genotypes"] = lambda _: np.load(args.data / "genotypes_n3.npz")["X"]

    def rows() -> Iterator[Sequence[object]]:
        for name, columns in designs.items():
            matrix = columns(random := np.random.default_rng(0)).astype(np.float32)
            cases = zip(range(args.pairs), planted(matrix, random), strict=False)
            whole, narrow = np.array([chances(matrix, y, pair) for _, (pair, y) in cases]).T
            shape, is_likely = "{:,} x {:,}".format(*matrix.shape), narrow > 0.5
            yield [name, shape, is_likely.sum(), (is_likely & (whole < 0.1)).sum()]

    header = ["Design", "Shape", "Past 0.5 among few columns", "Of those, under 0.1 among all"]
    show(f"{args.pairs} pairs for each design", header, rows())


if __name__ == "__main__":
    main()
