"""The process that revives lost jobs and clears what has expired. Any number may run at once."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from logging import ERROR, WARNING

from core.errors import UnavailableError
from core.runtime import held_folders, logs
from core.runtime.lifeline import begin, report_ready
from core.runtime.settings import Settings
from core.store.attempts import WORKER_LOST
from core.store.server.faults import UnusableError
from core.store.store import Store

_LOOK_SECONDS = 0.2  # between looks for dead workers, and for stores that are still starting


class Janitor:
    def __init__(self, store: Store, settings: Settings) -> None:
        self._store = store
        self._settings = settings
        self._in_touch = False

    def revive(self) -> None:
        # After an outage, live workers get one round to renew the leases that ran out during it.
        was_in_touch, self._in_touch = self._in_touch, False
        self._store.tickets.reissue_lost()
        if was_in_touch:
            for job_id, status in self._store.attempts.reap().items():
                _log_loss(job_id, status)
        self._in_touch = True

    def bury(self) -> None:
        """The jobs of this machine's dead workers need not wait for their leases."""
        for note in held_folders.orphans(self._settings):
            job_id, token = note.split()
            if status := self._store.attempts.lose(job_id, token, *WORKER_LOST):
                _log_loss(job_id, status)

    def clear(self) -> None:
        store, seconds = self._store, self._settings.abandoned_seconds
        store.scratch.clear_abandoned()
        store.jobs.expire()
        store.downloads.clear(seconds, store.datasets.has_upload)
        store.datasets.expire()


def _log_loss(job_id: str, status: str | None) -> None:
    logs.log(WARNING, "A job's worker was lost.", job_id=job_id, status=status)


def _repeat(chore: Callable[[], None], seconds: float) -> None:
    while True:
        try:
            with suppress(UnavailableError):
                chore()
        except Exception as error:
            logs.log_fault("A chore failed, and will be tried again.", error)
        time.sleep(seconds)


def _await_stores(store: Store) -> None:
    """Return once both stores answer, with a warning for each way that Redis could lose work."""
    while True:
        try:
            store.check()
            store.upkeep.watch_memory()
            for risk in store.upkeep.risks():
                logs.log(WARNING, risk)
            return
        except UnusableError as error:
            logs.log(ERROR, error.detail)
            raise SystemExit(1) from None
        except UnavailableError:  # which is logged where it is raised
            time.sleep(_LOOK_SECONDS)


def main() -> None:
    begin()
    settings = Settings()
    logs.configure(settings, "janitor")
    store = Store(settings)
    janitor = Janitor(store, settings)
    pause = min(2, settings.lease_seconds / 5)
    _await_stores(store)
    report_ready()
    # Each chore has a thread of its own, so that a slow bucket never delays a lost job.
    chores = {janitor.bury: _LOOK_SECONDS, janitor.clear: pause, store.upkeep.watch_memory: pause}
    for chore in chores.items():
        threading.Thread(target=_repeat, args=chore, daemon=True).start()
    _repeat(janitor.revive, pause)


if __name__ == "__main__":
    main()
