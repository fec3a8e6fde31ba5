"""A default fit beside adelie, skglm and abess, on real data first, with accuracy next to time.

Every package is shown at its faster precision and thread count.
"""

import argparse
import json
import os
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import geometric_mean, mean
from typing import Any

import numpy as np
from scipy.special import expit

from benchmarks.jobs import fit_seconds
from benchmarks.problems import PAPER, Simulated, accuracy, paper_test, standardised
from benchmarks.real import disagreement, real_sets
from benchmarks.tables import show
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.warming import warm_up
from tests.harness.service import Service

ADELIE, OURS = "adelie, one path", "slabserve, through a worker"
SEEDS, TIMED_SEEDS = 4, 12  # a fit runs until it is precise, so its time varies with the seed
THREADS = os.cpu_count() or 1
# By name and setting: the seconds, and any accuracy, on each data set.
Results = dict[tuple[str, str], list[dict[str, float]]]


def ours(sets: list[Simulated], results: Results) -> None:
    for data in sets:
        problem = Problem(data.matrix.astype(np.float32), data.labels)
        for threads in {1, THREADS}:
            for options in (FitOptions(), FitOptions("cavi")):
                fits = [fit(problem, options, threads=threads) for _ in range(3)]
                best = min(fits, key=lambda each: each.summary["fit_seconds"])
                measures = accuracy(data, best.inclusion > 0.5, best.mean, best.intercept)
                key = f"slabserve, {options.method}", f"float32, {threads}"
                results[key].append({"seconds": best.summary["fit_seconds"], **measures})


def through_a_worker(sets: list[Simulated], results: Results) -> None:
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder) / "service") as service:
        for data in sets:
            seconds = fit_seconds(service, data.matrix, data.labels, runs=3)
            results[OURS, f"float32, {THREADS}"].append({"seconds": seconds})


def peers(python: Path, sets: list[Simulated], results: Results, *names: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.npz"
        np.savez(path, X=[data.matrix for data in sets], y=[data.labels for data in sets])
        script = Path(__file__).with_name("peers.py")
        output = subprocess.check_output([python, "-P", script, path, *names], text=True)
    for reply in map(json.loads, output.splitlines()):
        data, effects, measures = sets[reply["index"]], np.array(reply["mean"]), {}
        if len(data.theta):
            measures = accuracy(data, effects != 0, effects, reply["intercept"])
        results[reply["name"], reply["setting"]].append({"seconds": reply["seconds"], **measures})


def fastest(results: Results) -> dict[str, tuple[str, dict[str, float]]]:
    """By name: the best setting, and the averages at it."""
    averages = {
        key: {measure: mean(run[measure] for run in runs) for measure in runs[0]}
        for key, runs in results.items()
    }
    slowest_first = sorted(averages.items(), key=lambda item: -item[1]["seconds"])
    return {name: (setting, measures) for (name, setting), measures in slowest_first}


def real(args: Any) -> None:
    def rows() -> Iterator[list[Any]]:
        ratios = []
        for name, problem in real_sets(args.data, args.names):
            options = FitOptions(effort=args.effort)
            seeded = [replace(options, seed=seed) for seed in range(TIMED_SEEDS)]
            fits = [fit(problem, each, threads=THREADS) for each in seeded]
            seconds, path = mean(each.summary["fit_seconds"] for each in fits), np.nan
            if args.peers:
                results: Results = defaultdict(list)
                columns = standardised(problem.matrix.astype(np.float64))
                peers(
                    args.peers, [Simulated(columns, problem.labels, np.empty(0))], results, ADELIE
                )
                path = fastest(results)[ADELIE][1]["seconds"]
            ratios.append(seconds / path)
            yield [
                name,
                "{:,} x {:,}".format(*problem.matrix.shape),
                f"{seconds:.3g}",
                f"{path:.3g}",
                f"{ratios[-1]:.1f}",
                *(f"{each:.2f}" for each in disagreement(fits[:SEEDS])),
                f"{sum(each.summary['converged'] for each in fits)} of {len(fits)}",
            ]
        yield ["geometric mean", "", "", "", f"{geometric_mean(ratios):.1f}", "", "", ""]

    header = ["Set", "Shape", "Seconds", "adelie", "Paths", "Probability", "Effect", "Converged"]
    show(f"Real data: time, and the largest differences over {SEEDS} seeds", header, rows())


def tall(seed: int) -> Simulated:
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(200_000, 50))
    theta = np.append(random.uniform(0.1, 0.5, 40) * random.choice([-1, 1], 40), np.zeros(10))
    return Simulated(matrix, (random.random(len(matrix)) < expit(matrix @ theta)) * 1.0, theta)


def simulated(args: Any, test: str) -> None:
    results: Results = defaultdict(list)
    if test == "tall":
        sets, names = [tall(0)], [ADELIE]
    else:
        count = 10 if PAPER[int(test)].rows < 1000 else 2
        sets, names = [paper_test(int(test), seed) for seed in range(count)], args.packages
    for _ in range(args.rounds):
        ours(sets, results)
        through_a_worker(sets, results)
        if args.peers:
            peers(args.peers, sets, results, *names)
    best = fastest(results)
    rows = [
        [
            name,
            setting,
            f"{own['seconds']:.3g}",
            f"{own['seconds'] / best[OURS][1]['seconds']:.3g}",
            *(f"{own[measure]:.2f}" if measure in own else "" for measure in ("TPR", "FDR", "l2")),
        ]
        for name, (setting, own) in best.items()
    ]
    header = ["", "Precision, threads", "Seconds", "Against the worker", "TPR", "FDR", "l2 error"]
    show("Test {}: {} x {}".format(test, *sets[0].matrix.shape), header, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", type=Path, help="a Python with adelie, skglm and abess")
    parser.add_argument(
        "--packages", nargs="+", default=[], help="only these, for the paper's tests"
    )
    parser.add_argument("--data", type=Path, help="folder of the real sets, as npz with X and y")
    parser.add_argument("--names", nargs="+", help="only the real sets that start so")
    parser.add_argument("--effort", type=float, default=1.0, help="for the real sets")
    parser.add_argument("--tests", nargs="*", default=["0", "4", "tall"])
    parser.add_argument("--rounds", type=int, default=3, help="in which packages take turns")
    args = parser.parse_args()
    warm_up()
    if args.data:
        real(args)
    for test in args.tests:
        simulated(args, test)


if __name__ == "__main__":
    main()
