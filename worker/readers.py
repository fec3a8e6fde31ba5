"""The libraries behind Parquet and Excel. A job that has to import them takes 0.5 s longer."""

from contextlib import suppress

from core.errors import UnavailableError
from core.store.store import Store
from core.tables.study import training


def load_unless_jobs_wait(store: Store) -> None:
    """After a crash they should resume first. Each worker then loads these after its first job."""
    with suppress(UnavailableError):
        counts = store.jobs.counts()
        if counts.queued or counts.running:
            return
    load()


def load() -> None:
    training.warm_up()
