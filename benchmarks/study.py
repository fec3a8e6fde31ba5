"""The simulation study of Ray, Szabo and Clara (2020), beside their published figures."""

import argparse
import os
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from benchmarks.problems import PAPER, accuracy, paper_test
from benchmarks.tables import show, with_error
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.intervals import intervals
from core.inference.problem import Problem
from core.inference.warming import warm_up

# The paper's model has no intercept and takes the columns as they are.
STATED = FitOptions("cavi", rate=1.0, a0=1.0, b0=1.0, intercept=False, standardize=False)
METHODS = {
    "cavi, Laplace, stated prior": STATED,
    "cavi, Gaussian, stated prior": replace(STATED, slab="gaussian"),
    "cavi, Laplace, defaults": FitOptions("cavi"),
    "cavi, Gaussian, defaults": FitOptions("cavi", slab="gaussian"),
    "refined": FitOptions(),
    "gibbs": FitOptions("gibbs", sweeps=1000),
}
MEASURES = ("TPR", "FDR", "l2", "MSPE")
COVERAGE = ("effects covered", "effect length", "zeros covered", "zero length")

# Per test: TPR, FDR, l2 error, MSPE and seconds, for the Laplace and the Gaussian slab.
PUBLISHED = (
    ((1.00, 0.03, 0.57, 0.04, 12.10), (1.00, 0.84, 3.34, 0.25, 0.98)),
    ((0.99, 0.49, 3.97, 0.18, 8.66), (1.00, 0.63, 4.99, 0.21, 0.23)),
    ((1.00, 0.00, 1.73, 0.07, 12.05), (1.00, 0.09, 13.82, 0.08, 1.45)),
    ((0.51, 0.41, 4.89, 0.24, 14.53), (0.54, 0.52, 3.86, 0.25, 1.70)),
    ((1.00, 0.01, 4.23, 0.06, 360.22), (1.00, 0.81, 8.34, 0.21, 356.76)),
    ((0.40, 0.03, 2.31, 0.22, 358.79), (0.85, 0.95, 17.05, 0.34, 359.78)),
)
PUBLISHED_COVERAGE = (
    (1.00, 2.87, 1.00, 0.00),
    (0.82, 2.56, 1.00, 0.01),
    (0.94, 2.27, 1.00, 0.00),
    (0.38, 1.33, 0.99, 0.03),
)
PUBLISHED_RATES = {
    0.05: (1.00, 0.00, 0.53, 0.04),
    0.2: (1.00, 0.02, 0.58, 0.04),
    2.0: (1.00, 0.03, 0.48, 0.04),
    5.0: (1.00, 0.09, 0.39, 0.04),
    20.0: (0.81, 0.02, 1.73, 0.17),
}
Runs = list[dict[str, float]]


def run(test: int, options: FitOptions, seed: int) -> dict[str, float]:
    data = paper_test(test, seed)
    problem, started = Problem(data.matrix.astype(np.float32), data.labels), time.process_time()
    posterior = fit(problem, options)
    seconds = time.process_time() - started
    lower, upper = intervals(posterior, np.arange(len(data.theta)), 0.95)
    covered, length, real = (
        (lower <= data.theta) & (data.theta <= upper),
        upper - lower,
        data.theta != 0,
    )
    coverage = [float(each[group].mean()) for group in (real, ~real) for each in (covered, length)]
    return {
        **accuracy(data, posterior.inclusion > 0.5, posterior.mean, posterior.intercept),
        **dict(zip(COVERAGE, coverage, strict=True)),
        "seconds": seconds,
    }


def summarised(runs: Runs, keys: tuple[str, ...]) -> list[str]:
    return [with_error([each[key] for each in runs]) for key in keys]


def printed(values: tuple[float, ...]) -> list[str]:
    return [f"{value:.2f}" for value in values]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=200, help="data sets for each small test")
    parser.add_argument("--fewer", type=int, default=20, help="for gibbs and for the large tests")
    parser.add_argument("--only", choices=METHODS, nargs="+", help="these methods, and no lambdas")
    args = parser.parse_args()
    warm_up()
    results: dict[tuple[int, str], Runs] = {}

    with ProcessPoolExecutor(os.cpu_count()) as pool:

        def one_test(test: int) -> Iterator[list[Any]]:
            is_small = PAPER[test].rows < 1000
            for slab, figures in zip(("Laplace", "Gaussian"), PUBLISHED[test], strict=True):
                yield [f"*published, {slab}*", 200, *printed(figures)]
            for name, options in METHODS.items():
                if name in (args.only or METHODS) and (is_small or name != "gibbs"):
                    count = args.sets if is_small and name != "gibbs" else args.fewer
                    runs = results[test, name] = list(
                        pool.map(partial(run, test, options), range(count))
                    )
                    seconds = np.mean([each["seconds"] for each in runs])
                    yield [name, count, *summarised(runs, MEASURES), f"{seconds:.2g}"]

        def rates() -> Iterator[list[Any]]:
            for rate, figures in PUBLISHED_RATES.items():
                yield [f"{rate:g}", "*published*", *printed(figures)]
                for name, b0 in (("stated prior", 1.0), ("b0 = p", None)):
                    task = partial(run, 0, replace(STATED, rate=rate, b0=b0))
                    yield ["", name, *summarised(list(pool.map(task, range(args.sets))), MEASURES)]

        for test in range(len(PAPER)):
            show(f"Test {test}", ["Method", "Data sets", *MEASURES, "Seconds"], one_test(test))
        if not args.only:
            show("Values of lambda, on test 0", ["lambda", "Laplace cavi", *MEASURES], rates())

    def coverage() -> Iterator[list[Any]]:
        for test in range(len(PAPER)):
            if test < len(PUBLISHED_COVERAGE):
                yield [test, "*published, Laplace*", *printed(PUBLISHED_COVERAGE[test])]
            for name in METHODS:
                if (test, name) in results:
                    yield [test, name, *summarised(results[test, name], COVERAGE)]

    show("95% intervals", ["Test", "Method", *COVERAGE], coverage())


if __name__ == "__main__":
    main()
