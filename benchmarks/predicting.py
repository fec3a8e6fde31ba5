"""The parts of `accuracy` that judge predictions and their intervals."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks.problems import Simulated, fitted, standardised
from benchmarks.real import five_folds, real_sets
from benchmarks.tables import Rows, show
from core.inference.cross_validation import log_loss
from core.inference.fit import fit
from core.inference.options import FitOptions, PredictorKind
from core.inference.posterior.parts import Background, Curves, Ridge
from core.inference.posterior.predictive import Predictor
from core.inference.problem import Floats, Matrix, Problem


def real(args: Any, options: FitOptions) -> None:
    def rows() -> Rows:
        table = []
        for name, problem in real_sets(args.data, args.names):
            matrix, labels, fold = problem.matrix, problem.labels, five_folds(problem.labels)
            chances, share = np.empty((2, len(labels))), 0.0
            for part in range(5):
                training = Simulated(matrix[fold != part], labels[fold != part], np.empty(0))
                stacked = fitted(training, options)
                share += stacked.ridge.share / 5
                alone = replace(stacked, ridge=Ridge.none(), curves=Curves.none())
                for own, model in zip(chances, (stacked, alone), strict=True):
                    own[fold == part] = Predictor(model).predict(matrix[fold == part]).probabilities
            table.append([*(log_loss(labels, own, np.ones(len(labels))) for own in chances), share])
            yield [name, *table[-1]]
        yield ["mean", *np.mean(table, axis=0).tolist()]

    show("Five-fold log loss", ["Set", "Stacked", "Posterior", "Dense share"], rows())


def rare(args: Any, options: FitOptions) -> None:
    """Each class of a real set in turn is thinned in the training rows. In the held-out rows the
    other class is weighted up to match.
    """

    def measured(problem: Problem, share: float, turn: int, predictor: PredictorKind) -> Floats:
        labels, is_held = (
            (problem.labels == turn % 2) * 1.0,
            five_folds(problem.labels) == turn // 2,
        )
        kept = share / (1 - share) * (1 - labels).sum() / labels.sum()
        is_in = ~is_held & (np.random.default_rng(turn).random(len(labels)) * labels < kept)
        training = Simulated(problem.matrix[is_in], labels[is_in], np.empty(0))
        model = fitted(training, replace(options, predictor=predictor))
        chances = Predictor(model).predict(problem.matrix[is_held]).probabilities
        weights = np.where(labels[is_held], kept, 1.0)
        ratio = weights @ chances / (weights @ labels[is_held])
        return np.array([log_loss(labels[is_held], chances, weights), ratio])

    def rows() -> Rows:
        for name, problem in real_sets(args.data, args.names):
            if len(problem.labels) > 100 and 0.2 < problem.labels.mean() < 0.8:
                share = 0.15 if len(problem.labels) < 400 else 0.04
                found = [[measured(problem, share, it, kind) for it in range(10)] for kind in kinds]
                yield [name, share, *np.mean(found, axis=1).T.ravel().tolist()]

    kinds: tuple[PredictorKind, ...] = ("stacked", "uncalibrated")
    header = ["Set", "Cases", "Loss", "uncalibrated", "Predicted / true cases", "uncalibrated"]
    show("Real sets with one class made rare", header, rows())


def gaps(args: Any, options: FitOptions) -> None:
    """A model of complete rows is asked about held-out ones that lack cells."""

    def measured(problem: Problem, part: int) -> list[float]:
        matrix, labels, is_held = problem.matrix, problem.labels, five_folds(problem.labels) == part
        model = fit(Problem(matrix[~is_held], labels[~is_held], impute=True), options)
        predictor, rows, truth = Predictor(model), matrix[is_held], labels[is_held]
        strongest = np.arange(matrix.shape[1]) == np.argmax(np.abs(model.mean) * model.spread)
        scattered = np.random.default_rng(part).random(rows.shape) < 0.2
        found = (
            predictor.predict(np.where(lacks, np.nan, rows), draws_gaps=draws).probabilities
            for lacks, draws in product((strongest, scattered), (True, False))
        )
        return [log_loss(truth, it, np.ones(len(it))) for it in found]

    def rows() -> Rows:
        table = []
        for name, problem in real_sets(args.data, args.names):
            table.append(np.mean([measured(problem, part) for part in range(5)], axis=0))
            yield [name, *table[-1].tolist()]
        yield ["mean", *np.mean(table, axis=0).tolist()]

    header = ["Set", "Strongest feature", "under plugin", "A fifth of all", "under plugin"]
    show("Five-fold log loss where new rows lack cells", header, rows())


def predictions(args: Any, options: FitOptions) -> None:
    """The true log odds have a standard deviation of 2, from a few effects or from all."""

    def covered(n: int, p: int, level: float, effects: int, shared: float, seed: int) -> float:
        random = np.random.default_rng([n, effects, seed])
        factors = random.normal(size=(n + 200, 5)) @ random.normal(size=(5, p))
        matrix = random.normal(size=(n + 200, p)) + shared * factors
        log_odds = matrix[:, :effects] @ random.normal(size=effects)
        truth = expit(level + 2 * log_odds / log_odds.std())
        labels = (random.random(n) < truth[:n]) * 1.0
        model = fitted(Simulated(matrix[:n], labels, np.empty(0)), options)
        _, lower, upper, _ = Predictor(model).predict(matrix[n:], interval=0.9)
        return float(np.mean((lower <= truth[n:]) & (truth[n:] <= upper)))

    def rows() -> Rows:
        seeds = range(args.first, args.first + args.sets // 10)
        shapes = ((100, 2000, 0), (400, 400, 0), (1500, 100, 0), (200, 2000, -3), (2000, 500, -5))
        for (n, p, level), shared in product(shapes, (0.0, 0.5)):
            held = [[covered(n, p, level, k, shared, s) for s in seeds] for k in (3, 30, p)]
            columns = "correlated" if shared else "independent"
            yield [f"{n:,} x {p:,}", level, columns, *np.mean(held, axis=1).tolist()]

    header = ["Shape", "Intercept", "Columns", "3 effects", "30", "All"]
    show("90% intervals that hold a new row's true probability", header, rows())


def skewed(args: Any, options: FitOptions) -> None:
    """Log-normal columns, of which four act as they are or through their logs."""

    def measured(n: int, p: int, acts_as: str, predictor: PredictorKind, seed: int) -> list[float]:
        random = np.random.default_rng([n, seed])
        matrix = random.lognormal(size=(n + 2000, p))
        causes = standardised(np.log(matrix[:, :4]) if acts_as == "log" else matrix[:, :4])
        truth = expit(causes @ np.array([1.2, -1.2, 1.0, -1.0]))
        training = Simulated(matrix[:n], (random.random(n) < truth[:n]) * 1.0, np.empty(0))
        model, truth = fitted(training, replace(options, predictor=predictor)), truth[n:]
        chances, lower, upper, _ = Predictor(model).predict(matrix[n:], interval=0.9)
        loss = -np.mean(truth * np.log(chances) + (1 - truth) * np.log1p(-chances))
        return [loss, np.mean((lower <= truth) & (truth <= upper))]

    def rows() -> Rows:
        seeds = range(args.first, args.first + args.sets // 10)
        kinds: tuple[PredictorKind, ...] = ("stacked", "dense")
        for (n, p), acts_as in product(((120, 40), (400, 1000), (2000, 600)), ("log", "value")):
            found = [[measured(n, p, acts_as, kind, s) for s in seeds] for kind in kinds]
            yield [f"{n:,} x {p:,}", acts_as, *np.mean(found, axis=1).T.ravel().tolist()]

    header = ["Shape", "Acts by its", "Loss", "under dense", "Held", "under dense"]
    show("Skewed columns: log loss, and 90% intervals that hold the truth", header, rows())


def faint(args: Any, options: FitOptions) -> None:
    """Three columns have strong effects, and all have faint ones, of some spread in all."""

    def measured(matrix: Matrix, spread: float, seed: int) -> list[float]:
        random, held = np.random.default_rng([len(matrix), seed]), min(len(matrix) // 5, 400)
        matrix = random.permutation(matrix)
        columns = (matrix - matrix.mean(axis=0)) / (matrix.std(axis=0) + 1e-9)
        common = np.flatnonzero((matrix != np.median(matrix, axis=0)).mean(axis=0) > 0.1)
        strong = columns[:, random.choice(common, 3, replace=False)] @ [1.3, -1.1, 1.0]
        rest = columns.clip(-4, 4) @ random.normal(size=matrix.shape[1])
        truth = expit(strong + spread * (rest - rest.mean()) / rest.std())
        labels = (random.random(len(truth)) < truth) * 1.0
        model = fitted(Simulated(matrix[held:], labels[held:], np.empty(0)), options)
        shares, widths = [], []
        for each in (model, replace(model, background=Background.none())):
            _, lower, upper, _ = Predictor(each).predict(matrix[:held], interval=0.9)
            shares.append(float(np.mean((lower <= truth[:held]) & (truth[:held] <= upper))))
            widths.append(np.mean(upper - lower))
        return [*shares, widths[0] / widths[1]]

    def tables() -> Iterator[tuple[str, Matrix]]:
        for name, problem in real_sets(args.data, args.names) if args.data else ():
            if len(problem.labels) >= 200:
                yield name, problem.matrix
        for n, p in ((500, 400), (2400, 500), (1250, 3000)):
            yield f"{n:,} x {p:,}", np.random.default_rng(n).normal(size=(n, p))

    def rows() -> Rows:
        seeds = range(args.first, args.first + args.sets // 10)
        for name, matrix in tables():
            found = [[measured(matrix, spread, s) for s in seeds] for spread in (0, 0.3, 0.6, 1.2)]
            means = np.mean(found, axis=1)
            yield [name, *(f"{it[0]:.2f}, {it[1]:.2f}" for it in means), f"{means[0, 2]:.1f}"]

    header = ["Columns", "None", "0.3", "0.6", "1.2", "Times as wide, with none"]
    show("90% intervals that hold the truth beside faint effects: stacked, narrow", header, rows())
