"""Categories with dozens of levels: as covariates, and as predictors of a rare outcome."""

import argparse
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import expit, logit

from benchmarks.tables import show
from core.inference.cross_validation import log_loss, predicted
from core.inference.fit import fit
from core.inference.options import FitOptions, PredictorKind, Rate
from core.inference.posterior.intervals import intervals
from core.inference.problem import Problem

FEATURES, NEW = 300, 10_000  # the second is of rows to predict
RATES: tuple[Rate, ...] = ("auto", "shared")
PREDICTORS: tuple[PredictorKind, ...] = ("stacked", "hasty", "posterior")


def as_covariates(n: int, batches: int, shift: float, rate: Rate, seed: int) -> list[float]:
    """Each batch shifts every column, and not the label. The first column's effect is 1."""
    random = np.random.default_rng(seed)
    own = random.normal(size=(n + NEW, FEATURES))
    levels = np.eye(batches)[random.integers(batches, size=n + NEW)]
    labels = (random.logistic(size=n + NEW) < own[:, 0]) * 1.0
    matrix = np.c_[own + levels @ random.normal(0, shift, (batches, FEATURES)), levels]
    always = FEATURES + np.arange(batches)
    posterior = fit(Problem(matrix[:n], labels[:n], always=always), FitOptions(rate=rate))
    (low,), (high,) = intervals(posterior, np.array([0]), 0.95)
    chances = predicted(posterior, Problem(matrix, labels), np.arange(n, n + NEW))
    false = (posterior.inclusion[1:FEATURES] > 0.5).sum()
    loss = log_loss(labels[n:], chances, np.ones(NEW))
    return [posterior.inclusion[0], posterior.mean[0], low < 1 < high, false, loss]


def as_predictors(n: int, count: int, predictor: PredictorKind, seed: int) -> list[float]:
    """The risk given to levels without cases, over their true one; and the excess log loss."""
    random, shares = np.random.default_rng(seed), 1 / np.arange(3.0, count + 3)
    own, x = random.choice(count, n + NEW, p=shares / shares.sum()), random.normal(size=n + NEW)
    truth = expit(logit(0.01) + 0.5 * x + random.normal(0, 0.8, count)[own])
    matrix, labels = np.c_[x, np.eye(count)[own]], (random.random(n + NEW) < truth) * 1.0
    posterior = fit(Problem(matrix[:n], labels[:n]), FitOptions(predictor=predictor))
    chances = predicted(posterior, Problem(matrix, labels), np.arange(n, n + NEW))
    truth, is_caseless = truth[n:], np.bincount(own[:n], labels[:n], count)[own[n:]] == 0
    excess = truth * np.log(truth / chances) + (1 - truth) * np.log((1 - truth) / (1 - chances))
    return [chances[is_caseless].sum() / truth[is_caseless].sum(), 1e4 * excess.mean()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=20, help="data sets for each design")
    seeds = range(parser.parse_args().sets)

    def covariates() -> Iterator[Sequence[object]]:
        for design in ((200, 20, 0.0), (200, 20, 1.0), (900, 40, 2.0), (3000, 100, 1.0)):
            for rate in RATES:
                found = np.mean([as_covariates(*design, rate, it) for it in seeds], axis=0)
                yield [*design, rate, *(f"{it:.3f}" for it in found)]

    def predictors() -> Iterator[Sequence[object]]:
        for design in ((5000, 90), (20_000, 300)):
            for kind in PREDICTORS:
                found = np.mean([as_predictors(*design, kind, it) for it in seeds], axis=0)
                yield [*design, kind, *(f"{it:.2f}" for it in found)]

    header = ["Rows", "Batches", "Shift", "lambda", "Probability", "Effect", "Covered", "False"]
    show("Batches in always", [*header, "Log loss"], covariates())
    header = ["Rows", "Levels", "Predictor", "Risk without cases", "Excess loss, in 10,000ths"]
    show("Levels, with one case in a hundred", header, predictors())


if __name__ == "__main__":
    main()
