"""A default fit beside adelie, skglm and abess, on the same data, with accuracy next to time."""

import argparse
import json
import os
import subprocess
import tempfile
import timeit
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.problems import PAPER, Simulated, accuracy, paper_test
from benchmarks.tables import show
from core.inference.fit import fit, warm_up
from core.inference.options import FitOptions
from core.inference.problem import Problem

# By name and thread count: the seconds and the accuracy on each data set.
Results = dict[tuple[str, int], list[dict[str, float]]]


def ours(sets: list[Simulated], results: Results) -> None:
    for data in sets:
        problem = Problem(data.matrix.astype(np.float32), data.labels)
        with threadpool_limits(1):
            one_pass = partial(np.dot, problem.matrix, problem.matrix[0])
            results["one float32 pass over X", 1].append(
                {"seconds": min(timeit.repeat(one_pass, number=1))}
            )
        for threads in sorted({1, os.cpu_count() or 1}):
            for options in (FitOptions(), FitOptions("cavi")):
                fits = [fit(problem, options, threads=threads) for _ in range(3)]
                best = min(fits, key=lambda each: each.summary["fit_seconds"])
                measures = accuracy(data, best.inclusion > 0.5, best.mean, best.intercept)
                name = f"slabserve, {options.method}"
                results[name, threads].append({"seconds": best.summary["fit_seconds"], **measures})


def peers(python: Path, sets: list[Simulated], results: Results) -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.npz"
        np.savez(path, X=[data.matrix for data in sets], y=[data.labels for data in sets])
        script = Path(__file__).with_name("peers.py")
        output = subprocess.check_output([python, "-P", script, path], text=True)
    for line in output.splitlines():
        reply = json.loads(line)
        mean = np.array(reply["mean"])
        measures = accuracy(sets[reply["index"]], mean != 0, mean, reply["intercept"])
        results[reply["name"], reply["threads"]].append({"seconds": reply["seconds"], **measures})


def rows(results: Results) -> list[list[Any]]:
    seconds = {
        key: float(np.mean([run["seconds"] for run in runs])) for key, runs in results.items()
    }
    own = min(value for (name, _), value in seconds.items() if name == "slabserve, refined")
    return [
        [
            *key,
            len(runs),
            f"{seconds[key]:.3g}",
            f"{seconds[key] / own:.3g}",
            *(
                f"{np.mean([run[m] for run in runs]):.2f}" if m in runs[0] else ""
                for m in ("TPR", "FDR", "l2")
            ),
        ]
        for key, runs in results.items()
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--peers", type=Path, help="a Python with adelie, skglm and abess installed"
    )
    parser.add_argument("--tests", type=int, nargs="+", default=[0, 4])
    args = parser.parse_args()
    warm_up()
    for test in args.tests:
        setting, results = PAPER[test], defaultdict(list)
        sets = [paper_test(test, seed) for seed in range(20 if setting.rows < 1000 else 4)]
        ours(sets, results)
        if args.peers:
            peers(args.peers, sets, results)
        header = [
            "",
            "Threads",
            "Data sets",
            "Seconds",
            "Against refined",
            "TPR",
            "FDR",
            "l2 error",
        ]
        show(f"Test {test}: {setting.rows} x {setting.features}", header, rows(results))


if __name__ == "__main__":
    main()
