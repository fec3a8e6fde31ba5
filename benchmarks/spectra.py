"""Predictions from spectra, where the label follows a faint direction; and from large tables."""

import argparse
import os
from pathlib import Path

import numpy as np
from scipy.special import expit

from benchmarks.problems import spectra
from benchmarks.real import five_folds, real_sets
from benchmarks.tables import Rows, show
from core.inference.fit import fit
from core.inference.options import FitOptions, PredictorKind
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Flags, Floats, Problem

THREADS, NEW_ROWS, SETS = os.cpu_count() or 1, 2000, 5
PREDICTORS: tuple[PredictorKind, ...] = ("stacked", "brief", "posterior")


def measured(matrix: Floats, labels: Floats, is_new: Flags) -> Floats:
    """Each predictor's log loss on the new rows; then the default's seconds, and if it settled."""
    problem, signs = Problem(matrix[~is_new], labels[~is_new]), labels[is_new] > 0
    fits = [fit(problem, FitOptions(predictor=it), threads=THREADS) for it in PREDICTORS]
    chances = [Predictor(it).predict(matrix[is_new]).probabilities for it in fits]
    losses = [-np.log(np.where(signs, it, 1 - it)).mean() for it in chances]
    return np.array([*losses, fits[0].summary["fit_seconds"], fits[0].summary["converged"]])


def simulated() -> Rows:
    for rows, columns, decay, faint in (
        (100, 700, 0.4, 3),
        (300, 1000, 0.45, 5),
        (300, 1000, 0.6, 8),
        (1500, 400, 0.5, 7),
    ):
        is_new = np.arange(rows + NEW_ROWS) >= rows
        randoms = (np.random.default_rng([rows, seed]) for seed in range(SETS))
        sets = (spectra(len(is_new), columns, decay, faint, it)[:2] for it in randoms)
        found = np.mean([measured(*it, is_new) for it in sets], axis=0)
        yield f"{rows:,} x {columns:,}, wave {faint}", *found


def real(folder: Path, names: list[str] | None) -> Rows:
    for name, problem in real_sets(folder, names):
        folds = five_folds(problem.labels)
        found = [measured(problem.matrix, problem.labels, folds == it) for it in range(5)]
        yield name, *np.mean(found, axis=0)


def large() -> Rows:
    """Every column has a small effect."""
    for rows, columns in ((5000, 6000), (12_000, 4000)):
        random = np.random.default_rng(rows)
        matrix = random.standard_normal((rows + NEW_ROWS, columns), np.float32)
        chances = expit(matrix @ random.normal(0, 1.5 / columns**0.5, columns) - 1)
        labels = (random.random(len(matrix)) < chances) * 1.0
        yield f"{rows:,} x {columns:,}", *measured(matrix, labels, np.arange(len(matrix)) >= rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of real sets, as npz with X and y")
    parser.add_argument("--names", nargs="+", help="only the real sets that start so")
    args, header = parser.parse_args(), ["", *PREDICTORS, "Seconds", "Converged"]
    show("Simulated spectra: log loss", header, simulated())
    if args.data:
        show("Real sets: five-fold log loss", header, real(args.data, args.names))
    show("Large tables: log loss", header, large())


if __name__ == "__main__":
    main()
