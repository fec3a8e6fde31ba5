"""The simulation study of Ray, Szabo and Clara (2020), beside their published figures."""

import argparse
import json
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.problems import PAPER, accuracy, from_setting, paper_test
from benchmarks.published import PUBLISHED, PUBLISHED_RATES
from benchmarks.tables import show, with_error
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.intervals import intervals
from core.inference.posterior.selection import select
from core.inference.problem import Problem
from core.inference.warming import warm_up

# The paper's model has no intercept and takes the columns as they are.
STATED = FitOptions("cavi", rate=1.0, a0=1.0, b0=1.0, intercept=False, standardize=False)
# By name: the options, and the published method that it stands for.
METHODS = {
    "cavi, stated prior": (STATED, "VB (Lap)"),
    "cavi": (FitOptions("cavi"), None),
    "cavi, Gaussian, stated prior": (replace(STATED, slab="gaussian"), "VB (Gauss)"),
    "cavi, Gaussian": (FitOptions("cavi", "gaussian"), None),
    "refined, Gaussian": (FitOptions(slab="gaussian"), "varbvs"),
    "refined": (FitOptions(), None),
    "gibbs": (FitOptions("gibbs", sweeps=1000), "SkinnyGibbs"),
    "em, Gaussian": (FitOptions("em", "gaussian"), "BinEMVS"),
    "em": (FitOptions("em"), "BhGLM"),
    "horseshoe": (FitOptions("horseshoe"), "rstanarm"),
}
SLOW = ("gibbs", "horseshoe")  # which leave out the large tests
ACCURACY = ("TPR", "FDR", "l2", "MSPE")
COVERAGE = ("effects covered", "effect length", "zeros covered", "zero length")
# A table's cells hold one measure, or a coverage with its length.
TABLES = (*((it,) for it in (*ACCURACY, "seconds", "converged")), COVERAGE[:2], COVERAGE[2:])
Runs = list[dict[str, float]]


def run(folder: Path, name: str, options: FitOptions, test: int, seed: int) -> dict[str, float]:
    kept = folder / f"{name} {test} {seed}.json"
    if not kept.exists():
        kept.write_text(json.dumps(measured(options, test, seed)))
    return dict(json.loads(kept.read_text()))


def measured(options: FitOptions, test: int, seed: int) -> dict[str, float]:
    data = paper_test(test, seed)
    problem, started = Problem(data.matrix.astype(np.float32), data.labels), time.process_time()
    posterior = fit(problem, options)
    found = {"seconds": time.process_time() - started, "converged": posterior.summary["converged"]}
    features, real = np.arange(len(data.theta)), data.theta != 0
    if not posterior.traits.is_mode:
        lower, upper = intervals(posterior, features, 0.95)
        covered, length = (lower <= data.theta) & (data.theta <= upper), upper - lower
        means = [float(each[group].mean()) for group in (real, ~real) for each in (covered, length)]
        found |= dict(zip(COVERAGE, means, strict=True))
    selected = np.isin(features, select(posterior).indices)
    return found | accuracy(data, selected, posterior.mean, posterior.intercept)


def summarised(runs: Runs, key: str) -> str:
    values = [each[key] for each in runs]
    if key == "seconds":
        return f"{float(f'{np.mean(values):.2g}'):g}"
    return with_error(values).removesuffix(" ± 0.00")


def rows(results: dict[str, list[Runs]], keys: tuple[str, ...]) -> Iterator[list[str]]:
    def row(title: str, cells: Sequence[Sequence[str]]) -> list[str]:
        joined = [first + "".join(f" ({it})" for it in rest) for first, *rest in cells]
        return [title, *joined, *[""] * (len(PAPER) - len(cells))]

    for name, tests in results.items():
        theirs = METHODS[name][1]
        if theirs in PUBLISHED.get(keys[0], ()):
            figures = zip(*(PUBLISHED[key][theirs] for key in keys), strict=True)
            yield row(f"*{theirs}*", [[f"{it:.2f}" for it in each] for each in figures])
        if keys[0] in tests[0][0]:
            title = f"{name}, for *{theirs}*" if theirs else name
            yield row(title, [[summarised(runs, key) for key in keys] for runs in tests])


def growth() -> Iterator[list[str]]:
    """Of a horseshoe's cost, with test 0's rows and effects."""
    for features in (1000, 10_000, 100_000):
        data = from_setting(PAPER[0]._replace(features=features), np.random.default_rng(0))
        problem, started = Problem(data.matrix.astype(np.float32), data.labels), time.process_time()
        summary = fit(problem, FitOptions("horseshoe", chains=2, sweeps=50)).summary
        seconds = (time.process_time() - started) / (2 * summary["iterations"])
        yield [f"{features:,}", f"{1000 * seconds:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200, help="data sets for each small test")
    parser.add_argument("--slow", type=int, default=40, help="the same, for gibbs and horseshoe")
    parser.add_argument("--large", type=int, default=10, help="data sets for each large test")
    parser.add_argument("--only", choices=METHODS, nargs="+", help="these methods, and no extras")
    parser.add_argument("--keep", type=Path, help="a folder for the fits' figures, to resume from")
    parser.add_argument("--processes", type=int, help="(default: one for each core)")
    args = parser.parse_args()
    warm_up()
    measured(FitOptions("horseshoe", sweeps=20), 0, 0)  # which compiles at its first use

    with ProcessPoolExecutor(args.processes) as pool, TemporaryDirectory() as scratch:

        def runs(name: str, options: FitOptions, test: int) -> Runs:
            count = args.slow if name in SLOW else args.sets if test < 4 else args.large
            task = partial(run, args.keep or Path(scratch), name, options, test)
            return list(pool.map(task, range(count)))

        def rates() -> Iterator[list[str]]:
            for rate, figures in PUBLISHED_RATES.items():
                yield [f"{rate:g}", "*VB (Lap)*", *(f"{it:.2f}" for it in figures)]
                for name, b0 in (("stated prior", 1.0), ("b0 = p", None)):
                    found = runs(f"{name}, {rate}", replace(STATED, rate=rate, b0=b0), 0)
                    yield ["", f"cavi, {name}", *(summarised(found, key) for key in ACCURACY)]

        results = {
            name: [runs(name, options, test) for test in range(4 if name in SLOW else len(PAPER))]
            for name, (options, _) in METHODS.items()
            if name in (args.only or METHODS)
        }
        header = ["Method", *(f"Test {test}" for test in range(len(PAPER)))]
        for keys in TABLES:
            show(", ".join(keys), header, rows(results, keys))
        if not args.only:
            show("Values of lambda, on test 0", ["lambda", "Method", *ACCURACY], rates())
            show("A horseshoe's sweep", ["Features", "Milliseconds"], growth())


if __name__ == "__main__":
    main()
