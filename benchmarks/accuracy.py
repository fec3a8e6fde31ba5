"""How far the default posterior can be trusted: probabilities, intervals, sets and predictions."""

import argparse
import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks.problems import (
    DESIGNS,
    PAPER,
    WITHOUT_DATA,
    Simulated,
    accuracy,
    design,
    paper_test,
    standardised,
)
from benchmarks.real import five_folds, real_sets
from benchmarks.tables import show, with_error
from core.inference.cross_validation import log_loss
from core.inference.fit import fit
from core.inference.options import FitOptions, PredictorKind
from core.inference.posterior.credible_sets import credible_sets
from core.inference.posterior.intervals import intervals
from core.inference.posterior.parts import Curves, Ridge
from core.inference.posterior.posterior import Posterior
from core.inference.posterior.predictive import Predictor
from core.inference.posterior.selection import select
from core.inference.problem import Floats, Problem

FDR_LEVELS = (0.05, 0.1, 0.2)
REFERENCE = FitOptions(method="gibbs", rate=1.0, chains=4, sweeps=10_000, seed=1000)
Rows = Iterator[Sequence[object]]


def fitted(data: Simulated, options: FitOptions) -> Posterior:
    return fit(Problem(data.matrix, data.labels), options, threads=os.cpu_count() or 1)


def reference(data: Simulated, name: str, cache: Path | None) -> Floats:
    path = cache and cache / f"{name}.npy"
    if path and path.exists():
        return np.asarray(np.load(path))
    posterior = fitted(data, REFERENCE)
    if not posterior.summary["converged"]:
        posterior = fitted(data, replace(REFERENCE, sweeps=50_000))
    if not posterior.summary["converged"]:
        raise SystemExit(f"The reference for {name} did not converge.")
    exact = posterior.inclusion
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, exact)
    return exact


def probabilities(args: Any, options: FitOptions) -> None:
    methods = {
        "default": options,
        "lambda=1": replace(options, rate=1.0),
        "cavi": FitOptions("cavi"),
    }
    if args.gibbs:
        methods["gibbs"] = FitOptions("gibbs", rate=1.0)

    def rows() -> Rows:
        everything = []
        for kind in DESIGNS if args.data else WITHOUT_DATA:
            errors = []
            for seed in range(args.first, args.first + max(args.sets // 10, 1)):
                data = design(kind, seed, args.data)
                exact = reference(data, f"{kind}-{seed}", args.cache)
                errors.append(
                    [np.abs(fitted(data, o).inclusion - exact).max() for o in methods.values()]
                )
            everything += errors
            yield [kind, *(f"{each.mean():.3f} / {each.max():.3f}" for each in np.array(errors).T)]
        yield ["all", *(f"{each.mean():.3f} / {each.max():.3f}" for each in np.array(everything).T)]

    show("Largest error in an inclusion probability: mean / worst", ["Design", *methods], rows())


def paper(args: Any, options: FitOptions) -> None:
    def rows() -> Rows:
        pooled: list[bool] = []
        for test, setting in enumerate(PAPER):
            measures, covered, false = [], [], []
            for seed in range(
                args.first, args.first + max(args.sets // (1 if setting.rows < 1000 else 5), 1)
            ):
                data = paper_test(test, seed)
                posterior = fitted(data, options)
                chosen = posterior.inclusion > 0.5
                measures.append(accuracy(data, chosen, posterior.mean, posterior.intercept))
                found = np.flatnonzero(chosen & (data.theta != 0))
                lower, upper = intervals(posterior, found, 0.95)
                covered += ((lower <= data.theta[found]) & (data.theta[found] <= upper)).tolist()
                picks = [select(posterior, fdr=level).indices for level in FDR_LEVELS]
                false.append([np.sum(data.theta[pick] == 0) / max(len(pick), 1) for pick in picks])
            pooled += covered if test != 2 else []
            yield [
                test,
                *(with_error([each[key] for each in measures]) for key in ("TPR", "FDR", "l2")),
                float(np.mean(covered)),
                *(with_error(each.tolist(), 3) for each in np.array(false).T),
            ]
        yield ["all but 2", "", "", "", float(np.mean(pooled)), "", "", ""]

    levels = [f"FDR at fdr={level}" for level in FDR_LEVELS]
    show("The paper's tests", ["Test", "TPR", "FDR", "l2 error", "95% coverage", *levels], rows())


def sets(args: Any, options: FitOptions) -> None:
    hits, sizes, false = [], [], []
    for seed in range(args.first, args.first + args.sets):
        data = design("genotypes", seed, args.data)
        posterior = fitted(data, options)
        found = credible_sets(posterior, 0.95)
        hits += [bool(data.theta[each.indices].any()) for each in found]
        sizes += [len(each.indices) for each in found]
        pick = select(posterior, fdr=0.1).indices
        false.append(np.sum(data.theta[pick] == 0) / max(len(pick), 1))
    header = ["Effects", "Sets", "Hold an effect", "Median size", "FDR at fdr=0.1"]
    row = [
        3 * args.sets,
        len(hits),
        float(np.mean(hits)),
        int(np.median(sizes)),
        with_error(false, 3),
    ]
    show("95% credible sets on genotypes", header, [row])


def noise(args: Any, options: FitOptions) -> None:
    def rows() -> Rows:
        for n, p in ((250, 500), (60, 3000), (300, 10)):
            selections = 0
            for seed in range(args.first, args.first + args.sets):
                random = np.random.default_rng([n, seed])
                data = Simulated(
                    random.normal(size=(n, p)), random.integers(2, size=n) * 1.0, np.zeros(p)
                )
                selections += len(select(fitted(data, options)).indices) > 0
            yield [f"{n} x {p}", f"{selections} of {args.sets}"]

    show("Labels that are pure noise", ["Shape", "Data sets with a selection"], rows())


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


def main() -> None:
    all_parts = (probabilities, paper, sets, noise, real, rare, predictions, skewed)
    parts = {part.__name__: part for part in all_parts}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--data", type=Path, help="folder of the real data sets, as npz with X and y"
    )
    parser.add_argument("--only", choices=parts, nargs="+", default=list(parts))
    parser.add_argument("--names", nargs="+", help="only the real sets that start so")
    parser.add_argument("--sets", type=int, default=100, help="data sets for each small test")
    parser.add_argument("--first", type=int, default=0, help="the first data set's seed")
    parser.add_argument("--cache", type=Path, help="folder that keeps the long reference chains")
    parser.add_argument("--gibbs", action="store_true", help="also check gibbs at default length")
    parser.add_argument("--lambda", dest="rate", help="instead of the default")
    args = parser.parse_args()
    options = FitOptions(rate=args.rate if args.rate in (None, "auto", "cv") else float(args.rate))
    for name in args.only:
        if args.data or name not in ("sets", "real", "rare"):
            parts[name](args, options)
        else:
            print(f"\nSkipped {name}: it needs --data.")


if __name__ == "__main__":
    main()
