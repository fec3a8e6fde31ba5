"""How far the default posterior can be trusted: probabilities, intervals, sets and predictions."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.predicting import faint, gaps, predictions, rare, real, skewed
from benchmarks.problems import (
    DESIGNS,
    PAPER,
    WITHOUT_DATA,
    Simulated,
    accuracy,
    design,
    fitted,
    paper_test,
)
from benchmarks.tables import Rows, show, with_error
from core.inference.options import FitOptions
from core.inference.posterior.credible_sets import credible_sets
from core.inference.posterior.intervals import intervals
from core.inference.posterior.selection import select
from core.inference.problem import Floats

FDR_LEVELS = (0.05, 0.1, 0.2)
REFERENCE = FitOptions(method="gibbs", rate=1.0, chains=4, sweeps=10_000, seed=1000)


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


def masked(args: Any, options: FitOptions) -> None:
    """Three normal variables act, and the table shows all of them in some other form."""

    def with_wrong_cells(hidden: Floats, random: np.random.Generator) -> Floats:
        matrix = hidden.copy()
        matrix[random.integers(len(matrix), size=40), np.arange(40)] = 999.0
        return matrix

    designs = {
        "Log-normal, 400 x 1,000": (400, 1000, lambda z, _: np.exp(2 * z)),
        "Log-normal, 2,000 x 300": (2000, 300, lambda z, _: np.exp(2 * z)),
        "Counts, 3,000 x 500": (3000, 500, lambda z, random: random.poisson(np.exp(2 * z - 1))),
        "Wrong cells, 300 x 200": (300, 200, with_wrong_cells),
    }

    def counts(n: int, p: int, form: Any, seed: int) -> list[int]:
        random = np.random.default_rng([n, seed])
        hidden = random.normal(size=(n, p))
        labels = (random.logistic(size=n) < hidden[:, :3] @ [20, -17, 14] / n**0.5) * 1.0
        data = Simulated(form(hidden, random) * 1.0, labels, np.empty(0))
        plain, ranked = (fitted(data, replace(options, transform=it)) for it in ("none", "rank"))
        text = "".join(it for it in plain.summary["warnings"] if "found by rank" in it)
        named = np.array([f"'x{j}'" in text for j in range(p)])
        missed = (ranked.inclusion[:3] > 0.95) & (plain.inclusion[:3] < 0.1)
        return [missed.sum(), (missed & named[:3]).sum(), named[3:].sum()]

    def rows() -> Rows:
        seeds = range(args.first, args.first + args.sets // 5)
        for name, settings in designs.items():
            yield [name, *np.sum([counts(*settings, seed) for seed in seeds], axis=0).tolist()]

    header = ["Design", "Missed", "Of those, named", "Named falsely"]
    show("Causes past 0.95 by rank and under 0.1 as they are", header, rows())


def main() -> None:
    all_parts = (
        probabilities,
        paper,
        sets,
        noise,
        masked,
        real,
        rare,
        gaps,
        predictions,
        faint,
        skewed,
    )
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
        if args.data or name not in ("sets", "real", "rare", "gaps"):
            parts[name](args, options)
        else:
            print(f"\nSkipped {name}: it needs --data.")


if __name__ == "__main__":
    main()
