"""Time and peak memory of reading a table, beside numpy.loadtxt on the same text.

    python -m benchmarks.reading [--shapes 200x50000 ...] [--forms csv npy ...] [--folder DIR]

Each reading runs in a process of its own, after the imports, as a worker's job does. Memory is
the growth of the peak resident size during the reading.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from core.tables.names import DefaultNames
from core.tables.options import Limits, ReadOptions
from core.tables.predicting.instances import read_instances
from core.tables.schema import Schema
from core.tables.study.training import read_training, warm_up

SHAPES = ("200x50000", "10x500000", "2500x5000", "500000x20")
FORMS = ("csv", "csv-from-r", "npy", "npy-float64", "parquet", "parquet-list")


def write(folder: Path, rows: int, columns: int, forms: list[str]) -> None:
    """One matrix of normal numbers in each form, and as `csv` in any case."""
    matrix = np.random.default_rng(0).standard_normal((rows, columns), np.float32)
    labels = np.arange(rows) % 2
    names = [f"gene{j}" for j in range(columns)]
    np.save(folder / "labels.npy", labels)
    with (folder / "csv").open("w") as plain, (folder / "csv-from-r").open("w") as quoted:
        plain.write(",".join([*names, "y"]) + "\n")
        quoted.write(",".join(f'"{name}"' for name in ["", *names, "y"]) + "\n")
        layout = "%.7g," * columns + "%d\n"
        for i, row in enumerate(matrix):
            line = layout % (*row.tolist(), labels[i])
            plain.write(line)
            quoted.write(f'"s{i}",{line}')
    for form, dtype in (("npy", np.float32), ("npy-float64", np.float64)):
        with (folder / form).open("wb") as stream:
            np.save(stream, matrix.astype(dtype))
    if any(form.startswith("parquet") for form in forms):
        import pyarrow as pa
        import pyarrow.parquet as pq

        vectors = pa.FixedSizeListArray.from_arrays(matrix.ravel(), columns)
        pq.write_table(pa.table({"features": vectors, "y": labels}), folder / "parquet-list")
        if "parquet" in forms:
            table = pa.table([*matrix.T.copy(), labels], names=[*names, "y"])
            pq.write_table(table, folder / "parquet")


def measure(folder: Path, form: str) -> tuple[float, float]:
    """Seconds, and megabytes of peak memory."""
    warm_up()
    before, start = _peak_megabytes(), time.perf_counter()
    if form == "loadtxt":
        np.loadtxt(folder / "csv", delimiter=",", skiprows=1, comments=None)
    elif form.startswith("npy"):
        read_training(folder / form, ReadOptions(), Limits(), labels=folder / "labels.npy")
    else:
        read_training(folder / form, ReadOptions(label="y"), Limits())
    return time.perf_counter() - start, _peak_megabytes() - before


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def _alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def _time_one_instance() -> None:
    row = np.random.default_rng(0).standard_normal(500).tolist()
    schema = Schema(list(DefaultNames(500)), (0, 1))
    named = dict(zip(schema.columns, row, strict=True))
    for title, call in (
        ("numpy.array, which checks nothing", lambda: np.array([row])),
        ("a list", lambda: read_instances([row], schema)),
        ("an object", lambda: read_instances([named], schema)),
    ):
        best = min(timeit.repeat(call, number=500, repeat=5)) / 500
        print(f"One instance of 500 numbers, {title}: {best * 1e6:.0f} microseconds")


def main() -> None:
    parser = argparse.ArgumentParser(description="Time reading beside numpy.loadtxt.")
    parser.add_argument("--shapes", nargs="+", default=SHAPES, metavar="ROWSxCOLUMNS")
    parser.add_argument("--forms", nargs="+", default=FORMS, choices=FORMS)
    parser.add_argument("--repeats", type=int, default=2, help="the best time is shown")
    parser.add_argument("--folder", type=Path, help="where to write the files for a while")
    arguments = parser.parse_args()
    print("| Shape | float32 MB | Form | Seconds | Times loadtxt's | Peak MB |")
    print("|---|---|---|---|---|---|")
    for shape in arguments.shapes:
        rows, columns = map(int, shape.split("x"))
        with tempfile.TemporaryDirectory(dir=arguments.folder) as name:
            _alone(write, Path(name), rows, columns, list(arguments.forms))
            baseline = None
            for form in ("loadtxt", *arguments.forms):
                runs = [_alone(measure, Path(name), form) for _ in range(arguments.repeats)]
                seconds, megabytes = min(runs)
                baseline = baseline or seconds
                print(
                    f"| {rows:,} x {columns:,} | {rows * columns * 4 / 1e6:.0f} | {form} "
                    f"| {seconds:.3f} | {seconds / baseline:.2f} | {megabytes:.0f} |",
                    flush=True,
                )
    _time_one_instance()


if __name__ == "__main__":
    main()
