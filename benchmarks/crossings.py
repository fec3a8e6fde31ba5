"""How long the chains take, and how well seeds agree, where good models lie far apart."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.stats import kurtosis

from benchmarks.misfits import MOST_COLUMNS
from benchmarks.problems import Simulated, fitted, standardised
from benchmarks.real import real_sets
from benchmarks.tables import show
from core.inference.options import FitOptions
from core.inference.problem import Floats

MOST_ROWS, SKEWED, SEEDS = 1000, 8, 3  # the second: columns, of which one gets its square


def with_square(matrix: Floats, random: np.random.Generator) -> Simulated:
    """The labels follow the bend in a skewed column, about plainly enough for both terms."""
    n, p = matrix.shape
    varied = np.flatnonzero([len(np.unique(it)) > 8 for it in matrix.T])
    column = matrix[:, random.choice(varied[np.argsort(-kurtosis(matrix[:, varied]))[:SKEWED]])]
    square = (column - column.min()) ** 2
    bend = square - np.polyval(np.polyfit(column, square, 1), column)
    bend = np.clip(bend / bend.std(), -2, 2)
    log_odds = random.uniform(9, 16) / np.sqrt(n) * bend / bend.std()
    labels = random.logistic(size=n) < log_odds + 0.8 * matrix[:, random.integers(p)]
    return Simulated(np.c_[matrix, square], labels * 1.0, np.zeros(p + 1))


def with_leak(matrix: Floats, random: np.random.Generator) -> Simulated:
    """An amount that only the controls have, as earnings beside unemployment."""
    n, p = matrix.shape
    labels = random.logistic(size=n) < matrix[:, random.choice(p, 2)] @ [1.0, -1.0] - 1.5
    return Simulated(
        np.c_[matrix, ~labels * random.gamma(1.5, size=n)], labels * 1.0, np.zeros(p + 1)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the real data sets")
    parser.add_argument("--sets", type=int, default=20, help="labels for each real set")
    args = parser.parse_args()
    narrow = (it.matrix for _, it in real_sets(args.data) if it.matrix.shape[1] <= MOST_COLUMNS)
    matrices = [it.astype(np.float64) for it in narrow]

    def rows() -> Iterator[Sequence[object]]:
        for name, plant in (("A square", with_square), ("A leak", with_leak)):
            random, sweeps, unsettled, apart = np.random.default_rng(0), [], 0, 0
            for matrix in matrices * args.sets:
                data = plant(standardised(random.permutation(matrix)[:MOST_ROWS]), random)
                options = (FitOptions(seed=it, predictor="posterior") for it in range(SEEDS))
                fits = [fitted(data, it) for it in options]
                settled = [it.inclusion for it in fits if it.summary["converged"]]
                sweeps += [it.summary["sampling"]["sweeps"] for it in fits]
                unsettled += SEEDS - len(settled)
                apart += bool(settled and np.ptp(settled, axis=0).max() > 0.1)
            yield [name, *np.quantile(sweeps, [0.5, 0.95, 1]).astype(int), unsettled, apart]

    header = ["Planted", "Median sweeps", "95%", "Most", "Unsettled fits", "Seeds over 0.1 apart"]
    show(f"{len(matrices) * args.sets} tables, with {SEEDS} seeds each", header, rows())


if __name__ == "__main__":
    main()
