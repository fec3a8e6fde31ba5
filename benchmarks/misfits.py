"""False findings where a cause has gaps or is no straight line, and how many a warning names."""

import argparse
import os
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.special import expit
from scipy.stats import rankdata

from benchmarks.problems import standardised
from benchmarks.real import real_sets
from benchmarks.tables import show
from core.inference.cross_validation import log_loss
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Floats, Indices, Problem

SURE, MOST_COLUMNS, FEWEST_VALUES = 0.9, 200, 10
Random = np.random.Generator

# From a cause's ranks, between 0 and 1.
SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "A step": lambda ranks: (ranks > 0.7) * 1.0,
    "A hinge": lambda ranks: np.maximum(ranks - 0.5, 0),
    "A bowl": lambda ranks: (ranks - 0.5) ** 2,
}
# From two causes' values, and then their ranks.
PRODUCTS: dict[str, Callable[[Floats, Floats, Floats, Floats], Floats]] = {
    "A sum": lambda a, b, _, __: a + b,
    "A product": lambda a, b, _, __: a * b,
    "One, in the other's upper half": lambda a, _, __, b: a * (b > 0.5),
    "Both high": lambda _, __, a, b: (a > 0.5) * (b > 0.5) * 1.0,
    "Either high, but not both": lambda _, __, a, b: ((a > 0.5) != (b > 0.5)) * 1.0,
}
# Each cell's chance to be missing, from the columns' ranks and which are causes.
GAPS: dict[str, Callable[[Floats, Indices, Random], Floats]] = {
    "None": lambda ranks, causes, random: 0 * ranks,
    "60% of a cause": lambda ranks, causes, random: 0.6 * _only(ranks, causes[:1]),
    "A cause's highest 30%": lambda ranks, causes, random: _only(ranks, causes[:1]) * (ranks > 0.7),
    "15% of all cells": lambda ranks, causes, random: 0.15 + 0 * ranks,
    "Half the columns, in 40% of rows": lambda ranks, causes, random: np.outer(
        random.random(len(ranks)) < 0.4, random.random(ranks.shape[1]) < 0.5
    ),
}


def _only(table: Floats, columns: Indices) -> Floats:
    return np.isin(np.arange(table.shape[1]), columns) * np.ones(table.shape)


def named_in(posterior: Posterior, *phrases: str) -> Indices:
    """The features that warnings with any of these list after their colon."""
    such = [it for it in posterior.summary["warnings"] if any(each in it for each in phrases)]
    text = "".join(it.partition(": ")[2] for it in such)
    return np.array(re.findall(r"'x(\d+)'", text), np.int64)


def fitted(matrix: Floats, labels: Floats, options: FitOptions) -> Posterior:
    return fit(Problem(matrix, labels, impute=True), options, threads=os.cpu_count() or 1)


def planted(matrix: Floats, random: Random, count: int = 2) -> tuple[Indices, Floats]:
    """Causes that hold many values, and the ranks of all columns."""
    varied = np.flatnonzero([len(np.unique(it)) >= FEWEST_VALUES for it in matrix.T])
    return random.choice(varied, count, replace=False), rankdata(matrix, axis=0) / (len(matrix) + 1)


def drawn(first: Floats, second: Floats, random: Random) -> Floats:
    log_odds = standardised(np.c_[first, second]) @ [1.5, -1.0]
    return (random.random(len(first)) < expit(log_odds)) * 1.0


def sure_but_false(posterior: Posterior, causes: Indices) -> Indices:
    return np.setdiff1d(np.flatnonzero(posterior.inclusion > SURE), causes)


def with_gaps(matrix: Floats, kind: str, seed: int) -> list[int]:
    causes, ranks = planted(matrix, random := np.random.default_rng(seed))
    labels = drawn(matrix[:, causes[0]], matrix[:, causes[1]], random)
    matrix = np.where(
        random.random(ranks.shape) < GAPS[kind](ranks, causes, random), np.nan, matrix
    )
    few = fitted(matrix, labels, FitOptions(filling="neighbours", predictor="posterior"))
    joint = fitted(matrix, labels, FitOptions(predictor="posterior"))
    false, named = sure_but_false(joint, causes), named_in(joint, "make up for the missing cells")
    told = [len(np.intersect1d(it, named)) for it in (false, causes)]
    return [len(sure_but_false(few, causes)), len(false), *told]


def with_shape(matrix: Floats, kind: str, seed: int) -> list[float]:
    causes, ranks = planted(matrix, random := np.random.default_rng(seed))
    first = SHAPES[kind](ranks[:, causes[0]]) if kind in SHAPES else matrix[:, causes[0]]
    labels, again = (drawn(first, matrix[:, causes[1]], random) for _ in range(2))
    smooth = fitted(matrix, labels, FitOptions(predictor="smooth"))
    posterior = fitted(matrix, labels, FitOptions())
    false, is_missed = sure_but_false(posterior, causes), posterior.inclusion[causes[0]] <= 0.5
    missed = named_in(posterior, "missed although", "missed only")
    named = np.intersect1d(false, named_in(posterior, "make up for a step"))
    chances = [Predictor(it).predict(matrix).probabilities for it in (posterior, smooth)]
    losses = [log_loss(again, it, np.ones(len(again))) for it in chances]
    wrong = len(np.setdiff1d(missed, causes))
    return [len(false), len(named), is_missed, is_missed and causes[0] in missed, wrong, *losses]


def with_product(matrix: Floats, kind: str, seed: int) -> list[float]:
    """The last two causes act together, and the first alone."""
    causes, ranks = planted(matrix, random := np.random.default_rng(seed), 3)
    first = PRODUCTS[kind](*matrix[:, causes[1:]].T, *ranks[:, causes[1:]].T)
    labels, again = (drawn(first, matrix[:, causes[0]], random) for _ in range(2))
    posterior, additive = (
        fitted(matrix, labels, FitOptions(predictor=it)) for it in (None, "additive")
    )
    false, missed = (
        sure_but_false(posterior, causes),
        causes[1:][posterior.inclusion[causes[1:]] <= 0.5],
    )
    called, named = (
        named_in(posterior, "is missed", "are missed"),
        named_in(posterior, "make up for"),
    )
    chances = [Predictor(it).predict(matrix).probabilities for it in (posterior, additive)]
    losses = [log_loss(again, it, np.ones(len(again))) for it in chances]
    counts = [false, np.intersect1d(false, named), missed, np.intersect1d(missed, called)]
    return [*map(len, counts), len(np.setdiff1d(called, causes)), *losses]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="folder of the real data sets")
    parser.add_argument("--sets", type=int, default=10, help="sets of labels for each table")
    args = parser.parse_args()
    tables = [
        standardised(problem.matrix)
        for _, problem in real_sets(args.data)
        if problem.matrix.shape[1] <= MOST_COLUMNS
    ]
    runs = [(matrix, seed) for matrix in tables for seed in range(args.sets)]

    def gap_rows() -> Iterator[Sequence[object]]:
        for kind in GAPS:
            yield [kind, *np.sum([with_gaps(matrix, kind, seed) for matrix, seed in runs], axis=0)]

    def shape_rows(measured: Callable[..., list[float]], *kinds: str) -> Iterator[Sequence[object]]:
        for kind in kinds:
            sums = np.sum([measured(matrix, kind, seed) for matrix, seed in runs], axis=0)
            yield [kind, *sums[:-2].astype(int), *(f"{it / len(runs):.3f}" for it in sums[-2:])]

    header = ["Missing", "False under neighbours", "False", "Named", "Causes named"]
    show(f"Sure findings in {len(runs)} fits with gaps", header, gap_rows())
    header = ["Effect", "False", "Named", "Missed", "Named", "Others called missed"]
    rows = shape_rows(with_shape, "A straight line", *SHAPES)
    show("With shapes", [*header, "Log loss", "under smooth"], rows)
    show(
        "With products",
        [*header, "Log loss", "under additive"],
        shape_rows(with_product, *PRODUCTS),
    )


if __name__ == "__main__":
    main()
