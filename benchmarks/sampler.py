"""Effective samples a second of `gibbs`, beside another sampler of the same posterior.

Both run several times with different seeds. The effective size of a run is that of independent
draws whose inclusion frequencies would vary as much: sum of p (1 - p) over sum of variances.
"""

import argparse
import os
import runpy
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.problems import DESIGNS, Simulated, design
from benchmarks.tables import show
from core.inference.fit import fit, warm_up
from core.inference.options import FitOptions
from core.inference.problem import Floats, Problem

RUNS = 8


def efficiency(sampler: Callable[[int], Floats]) -> tuple[float, Floats]:
    """Effective samples for each second of one core, and the mean of the runs."""
    started = time.process_time()
    runs = np.array([sampler(seed) for seed in range(RUNS)])
    seconds, mean = (time.process_time() - started) / RUNS, runs.mean(axis=0)
    return float(mean @ (1 - mean) / runs.var(axis=0, ddof=1).sum() / seconds), mean


def compare(data: Simulated, other: Any) -> list[Any]:
    problem, p = Problem(data.matrix, data.labels), data.matrix.shape[1]
    ours, mine = efficiency(
        lambda seed: fit(problem, FitOptions("gibbs", rate=1.0, seed=seed, sweeps=1000)).inclusion
    )
    with threadpool_limits(1):
        theirs, reference = efficiency(
            lambda seed: other(data.matrix, data.labels, 1.0, 1.0, p, 2000, 200, seed)[0]
        )
    return [
        round(ours),
        round(theirs),
        f"{ours / theirs:.0f}",
        float(np.abs(mine - reference).max()),
    ]


def at_default_length(data: Path | None) -> Iterator[list[Any]]:
    problems = {kind: Problem(*design(kind, 0)[:2]) for kind in DESIGNS[:-1]}
    if data:
        with np.load(data / "prostate_singh.npz") as file:
            problems["prostate_singh"] = Problem(file["X"], file["y"] * 1.0)
    for name, problem in problems.items():
        summary = fit(problem, FitOptions("gibbs"), threads=os.cpu_count() or 1).summary
        chains = summary["sampling"]
        yield [
            name,
            f"{summary['fit_seconds']:.1f}",
            chains["sweeps"],
            chains["max_rhat"],
            round(chains["min_ess"]),
            chains["max_difference_from_refined"],
        ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="folder of the real data sets")
    parser.add_argument(
        "--other",
        type=Path,
        help="a Python file; its sample(X, y, lam, a0, b0, sweeps, burn, seed)[0] is compared",
    )
    args = parser.parse_args()
    warm_up()
    header = ["Data", "Seconds", "Sweeps a chain", "R-hat", "Least effective size", "From refined"]
    show("At default length", header, at_default_length(args.data))
    if args.other:
        other = runpy.run_path(str(args.other))["sample"]
        kinds = DESIGNS if args.data else DESIGNS[:-1]
        rows = ([kind, *compare(design(kind, 0, args.data), other)] for kind in kinds)
        show(
            "Effective samples a second",
            ["Design", "gibbs", "Other", "Ratio", "Largest difference"],
            rows,
        )


if __name__ == "__main__":
    main()
