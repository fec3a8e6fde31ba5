"""How a default fit's time and memory grow with the features, the rows and the non-zeros."""

import argparse
import contextlib
import os
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import psutil
from scipy import sparse

from benchmarks.jobs import fit_seconds
from benchmarks.tables import show
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.problem import Floats, Matrix, Problem
from core.inference.warming import warm_up
from tests.harness.service import Service

EFFECTS = 5


def labelled(matrix: Matrix, random: np.random.Generator) -> Problem:
    first = matrix[:, :EFFECTS]
    first = first.toarray() if sparse.issparse(first) else np.asarray(first)
    return Problem(matrix, (random.logistic(size=len(first)) < 1.5 * first.sum(axis=1)) * 1.0)


def dense(service: Service) -> Iterator[list[Any]]:
    base = None
    for shape in ((500, 20_000), (500, 200_000), (5000, 20_000)):
        randoms = [np.random.default_rng(seed) for seed in range(3)]
        problems = (labelled(r.standard_normal(shape, np.float32), r) for r in randoms)
        seconds = mean(fit_seconds(service, it.matrix, it.labels, runs=2) for it in problems)
        base = base or seconds
        yield [f"{shape[0]:,} x {shape[1]:,}", seconds, f"{seconds / base:.1f}"]


def awkward() -> Iterator[list[Any]]:
    """Each beside the same normal numbers as they were."""
    for shape in ((1000, 30_000), (100_000, 300)):
        random = np.random.default_rng(0)
        plain = labelled(random.standard_normal(shape, np.float32), random)
        skewed = replace(plain, matrix=np.exp(1.5 * plain.matrix))
        gappy = np.where(random.random(shape) < 0.1, np.float32("nan"), plain.matrix)
        runs = [
            (plain, FitOptions()),
            (skewed, FitOptions()),
            (skewed, FitOptions(transform="rank")),
            (replace(plain, matrix=gappy, impute=True), FitOptions()),
        ]
        fits = (fit(*run, threads=os.cpu_count() or 1) for run in runs)
        yield ["{:,} x {:,}".format(*shape), *(each.summary["fit_seconds"] for each in fits)]


def categories() -> Iterator[list[Any]]:
    """Their levels are ever rarer, and six in ten have an effect. 5% of the rows are cases."""
    for n, sizes, numbers in (
        (200_000, (50, 4, 2), 0),
        (60_000, (50, 12), 4),
        (100_000, (100, 30, 5), 6),
    ):
        random, parts = np.random.default_rng(n), []
        for size in sizes:
            shares = np.arange(2, size + 2) ** -1.2
            parts.append(np.eye(size, dtype="f4")[random.choice(size, n, p=shares / shares.sum())])
        matrix = np.hstack([random.standard_normal((n, numbers), "f4") / 2, *parts])
        p = matrix.shape[1]
        noisy = matrix @ (random.normal(size=p) * (random.random(p) < 0.6)) + random.logistic(
            size=n
        )
        problem = Problem(matrix, (noisy > np.quantile(noisy, 0.95)) * 1.0)
        seconds = fit(problem, FitOptions(), threads=os.cpu_count() or 1).summary["fit_seconds"]
        yield [f"{n:,}", ", ".join(map(str, sizes)), numbers, seconds]


def many_effects() -> Iterator[list[Any]]:
    """All are small, so that many are in doubt. The columns share ten factors."""
    for n, p, count in ((20_000, 100, 100), (60_000, 600, 150), (60_000, 800, 800)):
        random = np.random.default_rng(n + p)
        matrix = random.standard_normal((n, 10), "f4") @ random.standard_normal((10, p), "f4") / 4
        matrix += random.standard_normal((n, p), "f4")
        log_odds = matrix[:, :count] @ random.normal(0, count**-0.5, count)
        problem = Problem(matrix, (random.logistic(size=n) < log_odds) * 1.0)
        summary = fit(problem, FitOptions(), threads=os.cpu_count() or 1).summary
        size, seconds = round(summary["expected_size"]), summary["fit_seconds"]
        yield [f"{n:,} x {p:,}", count, size, seconds, summary["converged"]]


def thin() -> Iterator[list[Any]]:
    for n, p, density in (
        (20_000, 100_000, 5e-4),
        (20_000, 100_000, 5e-3),
        (200_000, 100_000, 5e-4),
    ):
        random = np.random.default_rng(0)
        parts = [
            sparse.random_array((n, w), density=d, rng=random)
            for w, d in ((EFFECTS, 0.05), (p - EFFECTS, density))
        ]
        problem = labelled(sparse.hstack(parts, format="csc", dtype=np.float32), random)
        seconds = fit(problem, FitOptions(), threads=os.cpu_count() or 1).summary["fit_seconds"]
        tracemalloc.start()
        fit(problem, FitOptions())
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        yield [
            f"{n:,} x {p:,}",
            f"{problem.matrix.nnz:,}",
            seconds,
            round(peak / 1e6),
            round(4 * n * p / 1e6),
        ]


def whole_job(folder: Path, n: int, p: int) -> list[Any]:
    """Through a real service: the largest resident size of any of its processes."""
    random, path = np.random.default_rng(0), folder / "matrix.npy"
    matrix = np.lib.format.open_memmap(path, "w+", np.float32, (n, p))
    for row in matrix:
        random.standard_normal(dtype=np.float32, out=row)
    labels: Floats = labelled(matrix, random).labels
    del matrix, row
    with Service(folder / f"{n}x{p}") as service, path.open("rb") as data:
        files = {"data": data, "labels": "\n".join(f"{label:.0f}" for label in labels).encode()}
        job, peak = service.submit(None, files=files).json(), 0
        while job["status"] in ("queued", "running"):
            with contextlib.suppress(psutil.NoSuchProcess):
                peak = max(peak, *(process.memory_info().rss for process in service.family()))
            time.sleep(0.05)
            job = service.get(f"/jobs/{job['id']}")
        model = service.get(f"/models/{job['model']}")
        found = [
            each["index"] for each in service.get(f"/models/{job['model']}/selection")["features"]
        ]
    size = 4 * n * p / 1e6
    right = sum(index < EFFECTS for index in found)
    return [
        f"{n:,} x {p:,}",
        model["fit_seconds"],
        round(peak / 1e6),
        round(2.5 * size + 400),
        f"{right} of {EFFECTS}",
        len(found) - right,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--million", action="store_true", help="also 1,000 x 1,000,000 (12 GB of memory)"
    )
    args = parser.parse_args()
    warm_up()
    with tempfile.TemporaryDirectory() as folder, Service(Path(folder) / "service") as service:
        show("Dense, through a worker", ["Shape", "Seconds", "Against the first"], dense(service))
    header = ["Shape", "Normal", "Log-normal", "and ranked", "A tenth missing"]
    show("Awkward columns, in seconds", header, awkward())
    show("Categories", ["Rows", "Levels", "Normal columns", "Seconds"], categories())
    show("Many effects", ["Shape", "Effects", "Members", "Seconds", "Converged"], many_effects())
    show("Sparse", ["Shape", "Non-zeros", "Seconds", "Peak MB of arrays", "MB if dense"], thin())
    shapes = [(2500, 5000), (500, 200_000), (500_000, 200), *[(1000, 1_000_000)] * args.million]
    header = ["Shape", "Fit seconds", "Peak MB", "2.5 x matrix + 400 MB", "Effects found", "False"]
    with tempfile.TemporaryDirectory() as folder:
        show("A whole job", header, (whole_job(Path(folder), *shape) for shape in shapes))


if __name__ == "__main__":
    main()
