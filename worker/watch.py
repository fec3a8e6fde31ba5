"""The worker's watch over a running attempt: its lease, its limits, and requests to stop."""

import select
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import psutil

from core.errors import UnavailableError
from core.runtime import machine
from worker.fit_job import Assignment

_TICK_SECONDS = 0.2


@dataclass(frozen=True)
class Verdict:
    """Why an attempt must be ended from outside."""

    code: str
    detail: str = ""


SUPERSEDED = Verdict("superseded")  # the job is over, or another attempt has it
SHUTDOWN = Verdict("shutdown")


def own_memory(process: psutil.Process) -> int:
    """Without the pages of libraries and mapped files, which the kernel can take back."""
    memory = process.memory_info()
    return int(memory.rss - getattr(memory, "shared", 0))


def _closes_soon(pipe: int) -> bool:
    return bool(select.select([pipe], [], [], _TICK_SECONDS)[0])


class Watch:
    def __init__(self, work: Assignment, pid: int) -> None:
        self._work = work
        self._process = psutil.Process(pid)
        self._memory_limit = work.settings.job_memory_bytes or int(0.8 * machine.memory_bytes())
        self._started = self._renewed = time.monotonic()
        self._reported = 0.0

    def until_exit(self, pipe: int, on_tick: Callable[[], Verdict | None]) -> Verdict | None:
        """Return None when the process ends by itself, which closes the other end of `pipe`."""
        while not _closes_soon(pipe):
            if verdict := self._check_limits() or self._keep_lease() or on_tick():
                # The process may have ended the job itself, and have yet to log that.
                return None if verdict is SUPERSEDED and _closes_soon(pipe) else verdict
        return None

    def _check_limits(self) -> Verdict | None:
        seconds = self._work.settings.job_timeout_seconds
        if time.monotonic() - self._started > seconds:
            return Verdict(
                "time_limit",
                f"The job passed its time limit of {seconds:g} seconds. Ask for a smaller fit, "
                "or raise SLABSERVE_JOB_TIMEOUT_SECONDS.",
            )
        with suppress(psutil.Error):
            if own_memory(self._process) > self._memory_limit:
                return Verdict(
                    "memory_limit",
                    f"The job passed its memory limit of {self._memory_limit:,} bytes. Fit fewer "
                    "rows or features, or raise SLABSERVE_JOB_MEMORY_BYTES.",
                )
        return None

    def _keep_lease(self) -> Verdict | None:
        attempts, attempt = self._work.store.attempts, self._work.attempt
        progress = round(self._work.progress.value, 3)
        due = time.monotonic() - self._renewed > self._work.settings.lease_seconds / 5
        try:
            if due or progress != self._reported:
                current = attempts.renew(attempt, progress)
                self._renewed, self._reported = time.monotonic(), progress
            else:
                current = attempts.is_current(attempt)  # a read, which costs Redis no disk write
        except UnavailableError:
            return None  # fit on: the token settles whose result counts
        return None if current else SUPERSEDED
