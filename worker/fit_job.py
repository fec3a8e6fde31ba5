"""One attempt at a job, in a process of its own: read, fit, publish."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from contextvars import ContextVar
from ctypes import c_double
from dataclasses import dataclass
from logging import INFO, WARNING
from pathlib import Path
from typing import TypeVar

from core.errors import SlabserveError, UnavailableError
from core.inference.options import FitOptions
from core.runtime import machine
from core.runtime.logs import log, log_fault
from core.runtime.settings import Settings
from core.store import record
from core.store.attempts import Attempt
from core.store.datasets import LocalFiles
from core.store.ids import new_id
from core.store.models import StagedModel
from core.store.store import Store
from core.tables.options import ReadOptions
from core.tables.table import Derived

T = TypeVar("T")
_BUCKET_PATIENCE_SECONDS = 600  # past this, the worker is more likely set up wrongly
_READ_SHARE = 0.05  # of the progress bar, for reading; as much again is kept for storing


@dataclass(frozen=True)
class Assignment:
    attempt: Attempt
    store: Store
    settings: Settings
    threads: int
    directory: Path  # for downloads
    progress: c_double  # memory shared with the worker, which reports it


assignment: ContextVar[Assignment] = ContextVar("assignment")  # set in the job's process


def perform(job_id: str) -> None:
    """What a ticket names. If this ends without settling the job, the worker retries it."""
    work = assignment.get()
    try:
        with ExitStack() as stack:
            model = _fit(work, _open_files(work, stack))
        _publish(work, model)
    except SlabserveError as error:
        _fail(work, error.code, error.detail)
    except MemoryError:
        _fail(work, "memory_limit", "The worker ran out of memory. Fit fewer rows or features.")
    except Exception as error:
        log_fault("The job met an unexpected fault.", error)
        _fail(
            work, "internal_error", f"An unexpected fault. The worker's log has it under {job_id}."
        )


def rehearse() -> None:
    from core.inference import warming  # not at the top: see `_fit`

    warming.rehearse(min(machine.cores(), 2))  # a fork's first thread is slow to start


def _open_files(work: Assignment, stack: ExitStack) -> LocalFiles:
    spec, datasets = work.attempt.spec, work.store.datasets
    return _patiently(
        lambda: stack.enter_context(datasets.opened(spec.files, spec.named, work.directory)),
        _BUCKET_PATIENCE_SECONDS,
    )


def _fit(work: Assignment, files: LocalFiles) -> record.Model:
    # Not at the top: the worker must first choose where numba keeps its cache.
    from core.inference.fit import fit
    from core.tables.study.training import read_training

    def report(fraction: float) -> None:
        work.progress.value = _READ_SHARE + (1 - 2 * _READ_SHARE) * fraction

    spec = work.attempt.spec
    table = read_training(
        files.data,
        ReadOptions(**spec.read),
        work.settings.limits,
        labels=files.labels,
        covariates=files.covariates,
        prior_weights=files.prior_weights,
        derived=Derived(files.derived, work.store.scratch.make_room) if files.derived else None,
    )
    report(0)
    posterior = fit(table.problem(), FitOptions(**spec.fit), progress=report, threads=work.threads)
    warnings = [*table.warnings, *posterior.summary["warnings"]]
    return record.Model(spec.name, posterior, table.schema, warnings, list(table.notes))


def _publish(work: Assignment, model: record.Model) -> None:
    encoded = record.encode(model)
    try:
        record.decode(encoded)
    except SlabserveError as error:  # our fault, and better a failed job than a model that is lost
        raise RuntimeError("The fitted model would not open again.") from error
    staged = StagedModel(new_id("model"), model.name, model.summary(), len(encoded))

    def commit() -> bool:
        work.store.models.stage(staged, encoded)
        return work.store.attempts.succeed(work.attempt, staged)

    published = False
    try:
        published = _patiently(commit)
    finally:
        if not published:
            work.store.models.discard(staged)
    if published:
        log(INFO, "Job succeeded.", model=staged.id, fit_seconds=staged.summary["fit_seconds"])


def _fail(work: Assignment, code: str, detail: str) -> None:
    _patiently(lambda: work.store.attempts.fail(work.attempt, code, detail))
    log(INFO, "Job failed.", code=code)


def _patiently(action: Callable[[], T], seconds: float = math.inf) -> T:
    """Outlast a store's absence rather than waste the fit. The job's time limit still holds."""
    pause, deadline = 0.2, time.monotonic() + seconds
    while True:
        try:
            return action()
        except UnavailableError as error:
            if error.code != "store_unavailable" or time.monotonic() > deadline:
                raise
            log(WARNING, error.detail)
        time.sleep(pause)
        pause = min(2 * pause, 3)
