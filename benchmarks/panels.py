"""Where subjects have several rows: what the warnings name, and what stacking predicts."""

import argparse
import os
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from benchmarks.misfits import (
    MOST_COLUMNS,
    PRODUCTS,
    SHAPES,
    Random,
    named_in,
    planted,
    sure_but_false,
)
from benchmarks.problems import standardised
from benchmarks.real import real_sets
from benchmarks.subjects import cut_into_subjects
from benchmarks.tables import Rows, show
from core.inference.cross_validation import log_loss
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Floats, Problem

SPREAD = 1.5  # of the subjects' own log odds
MOST_REPLICATED = 600  # rows of a real set


def fitted(problem: Problem, **options: Any) -> Posterior:
    return fit(problem, FitOptions(**options), threads=os.cpu_count() or 1)


def drawn(log_odds: Floats, random: Random) -> Floats:
    return (random.random(len(log_odds)) < expit(log_odds)) * 1.0


def with_misfit(matrix: Floats, kind: str, random: Random) -> list[float]:
    """The loss is on the same rows, as those of new subjects."""
    subjects = cut_into_subjects(matrix, random)
    causes, ranks = planted(matrix, random, 2 + (kind in PRODUCTS))
    first = SHAPES[kind](ranks[:, causes[1]]) if kind in SHAPES else matrix[:, causes[1]]
    if kind in PRODUCTS:
        first = PRODUCTS[kind](*matrix[:, causes[1:]].T, *ranks[:, causes[1:]].T)
    effects = standardised(np.c_[first, matrix[:, causes[0]]]) @ [1.5, -1.0]
    labels = drawn(effects + SPREAD * random.normal(size=subjects.max() + 1)[subjects], random)
    again = drawn(effects + SPREAD * random.normal(size=len(subjects)), random)
    problem = Problem(matrix, labels, subjects=subjects)
    posterior, rowwise = (fitted(problem, predictor=it) for it in ("stacked", "rowwise"))
    false, missed = sure_but_false(posterior, causes), causes[posterior.inclusion[causes] <= 0.5]
    called = named_in(posterior, "missed although", "missed only")
    named = np.intersect1d(false, named_in(posterior, "may only"))
    counts = [false, named, missed, np.intersect1d(missed, called), np.setdiff1d(called, causes)]
    chances = [Predictor(it).predict(matrix).probabilities for it in (posterior, rowwise)]
    return [*map(len, counts), *(log_loss(again, it, np.ones(len(again))) for it in chances)]


def yearly(count: int, years: int, shock: float, effect: float, random: Random) -> Problem:
    """Of twenty columns, the first ten change only with the year, and the first has the `effect`.
    The last is a cause too.
    """
    subjects, year = np.divmod(np.arange(count * years), years)
    matrix = (random.normal(size=(count, 20))[subjects] + random.normal(size=(len(year), 20))) * 0.7
    matrix[:, :10] = random.normal(size=(years, 10))[year]
    levels = SPREAD * random.normal(size=count)[subjects] + shock * random.normal(size=years)[year]
    labels = drawn(levels + matrix[:, [0, -1]] @ [effect, 0.6], random)
    return Problem(matrix, labels, subjects=subjects)


def with_shocks(count: int, years: int, shock: float, random: Random) -> list[int]:
    posterior = fitted(yearly(count, years, shock, 0.5, random), predictor="posterior")
    false, named = sure_but_false(posterior, np.array([0, 19])), named_in(posterior, "may only")
    return [len(false), len(np.intersect1d(false, named)), posterior.inclusion[0] > 0.5, 0 in named]


def replicated(problem: Problem, random: Random) -> Problem:
    """One to four copies of each row, with noise of 0.3 standard deviations in all but zeros."""
    rows = random.permutation(len(problem.labels))[:MOST_REPLICATED]
    matrix = problem.matrix.toarray() if sparse.issparse(problem.matrix) else problem.matrix
    cells = matrix[subjects := rows.repeat(random.integers(1, 5, len(rows)))]
    cells = cells + 0.3 * matrix.std(axis=0) * random.normal(size=cells.shape) * (cells != 0)
    return Problem(cells, problem.labels[subjects], subjects=subjects)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the real data sets")
    parser.add_argument("--sets", type=int, default=10, help="sets of labels for each table")
    args = parser.parse_args()
    sets = dict(real_sets(args.data))
    tables = [standardised(it.matrix) for it in sets.values() if it.matrix.shape[1] <= MOST_COLUMNS]

    def randoms(count: int) -> list[Random]:
        return [np.random.default_rng([2, seed]) for seed in range(count)]

    def misfit_rows() -> Rows:
        for kind in ("A straight line", "A step", "A bowl", "A product", "Both high"):
            runs = [with_misfit(table, kind, it) for table in tables for it in randoms(args.sets)]
            counts, losses = np.sum(runs, axis=0)[:-2], np.mean(runs, axis=0)[-2:]
            yield [kind, *counts.astype(int), *(f"{it:.3f}" for it in losses)]

    def shock_rows() -> Rows:
        for (count, years), shock in product(((500, 6), (100, 10), (200, 30)), (0.5, 0.0)):
            runs = [with_shocks(count, years, shock, it) for it in randoms(4 * args.sets)]
            yield [f"{count} x {years}", f"{shock:g}", *np.sum(runs, axis=0)]

    def replicate_rows() -> Rows:
        losses = []
        for name, problem in sets.items():
            copies = replicated(problem, *randoms(1))
            fits = (fitted(copies, predictor=it, cv=5) for it in ("stacked", "rowwise"))
            losses.append([it.summary["cv"]["log_loss"] for it in fits])
            yield [name, *(f"{it:.3f}" for it in losses[-1])]
        yield ["mean", *(f"{it:.3f}" for it in np.mean(losses, axis=0))]

    header = ["Effect", "False", "Named", "Missed", "Named", "Others called missed"]
    show("In forty subjects", [*header, "Log loss", "under rowwise"], misfit_rows())
    header = ["Subjects x years", "Shock", "False", "Named", "Cause found", "Named"]
    show("Columns that change with the year", header, shock_rows())
    show("Five-fold log loss with replicates", ["Set", "stacked", "rowwise"], replicate_rows())


if __name__ == "__main__":
    main()
