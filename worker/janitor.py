"""The process that revives lost jobs and clears what has expired. Any number may run at once."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from logging import WARNING

from core.errors import UnavailableError
from core.runtime import logs
from core.runtime.lifeline import die_with_parent, report_ready
from core.runtime.settings import Settings
from core.store.store import Store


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
                logs.log(WARNING, "A job's worker was lost.", job_id=job_id, status=status)
        self._in_touch = True

    def clear(self) -> None:
        self._store.scratch.clear_abandoned(self._settings.abandoned_seconds)
        self._store.jobs.expire()
        self._store.datasets.expire()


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
            for risk in store.database.risks():
                logs.log(WARNING, risk)
            return
        except UnavailableError as error:
            logs.log(WARNING, error.detail)
            time.sleep(2)


def main() -> None:
    die_with_parent(os.getppid())
    settings = Settings()
    logs.configure(settings, "janitor")
    store = Store(settings)
    janitor = Janitor(store, settings)
    pause = min(2, settings.lease_seconds / 5)
    # Clearing has a thread of its own, so that a slow bucket never delays a lost job.
    threading.Thread(target=_repeat, args=(janitor.clear, pause), daemon=True).start()
    _await_stores(store)
    report_ready()
    _repeat(janitor.revive, pause)


if __name__ == "__main__":
    main()
