"""How long `gibbs` takes at its default length, and how well it has mixed."""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.problems import WITHOUT_DATA, design
from benchmarks.tables import show
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.warming import warm_up


def at_default_length(data: Path | None) -> Iterator[list[Any]]:
    problems = {kind: Problem(*design(kind, 0)[:2]) for kind in WITHOUT_DATA}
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
    args = parser.parse_args()
    warm_up()
    header = ["Data", "Seconds", "Sweeps a chain", "R-hat", "Least effective size", "From refined"]
    show("At default length", header, at_default_length(args.data))


if __name__ == "__main__":
    main()
