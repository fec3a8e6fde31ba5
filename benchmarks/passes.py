"""The passes that one fit makes over a bed file, counted by the columns that each kernel reads."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

from benchmarks.cohorts import Cohort, Trait
from core.inference import warming
from core.inference.calls import Calls
from core.inference.fit import fit
from core.inference.model.packed import kernels
from core.inference.options import FitOptions
from core.inference.variational import packed_sweep
from core.tables.options import Limits, ReadOptions
from core.tables.study.training import read_training

_READERS = {
    "Find missing calls": [(Calls, "gaps")],
    "Count each code": [(kernels, "tally")],
    "CAVI sweep": [(packed_sweep, "_sweep_tiles")],
    "Scores": [(kernels, "moments")],
    "Products with the members": [(kernels, "multiply")],
    "Chosen columns": [(kernels, it) for it in ("expand", "products", "combine")],
}


def counted(cohort: Cohort, given: Trait) -> dict[str, tuple[float, float]]:
    """For each kind of pass: how many there were, and the processor seconds of them all."""
    calls: dict[str, list[tuple[int, float]]] = {kind: [] for kind in _READERS}

    def counting(kind: str, reader: Callable[..., Any]) -> Callable[..., Any]:
        def read(held: Any, columns: Any, *rest: Any) -> Any:
            started, result = time.thread_time(), reader(held, columns, *rest)
            count = held.shape[1] if isinstance(held, Calls) else len(columns)
            calls[kind].append((count, time.thread_time() - started))
            return result

        return read

    warming.warm_up_packed()
    with ExitStack() as stack:
        for kind, readers in _READERS.items():
            for owner, name in readers:
                stack.enter_context(patch.object(owner, name, counting(kind, getattr(owner, name))))
        files = [(it.name, it) for it in cohort.files]
        sheets = {"labels": given.labels, "covariates": given.covariates}
        table = read_training(files, ReadOptions(), Limits(), **sheets)
        fit(table.problem(), FitOptions(), threads=len(os.sched_getaffinity(0)))
    return {
        kind: (sum(it for it, _ in made) / cohort.variants, sum(it for _, it in made))
        for kind, made in calls.items()
    }
