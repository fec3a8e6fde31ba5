"""Keep a number of forked workers running. A fork takes milliseconds, and a fresh start seconds."""

import os
import signal
import time
from collections.abc import Callable
from logging import INFO, WARNING

from core.runtime.lifeline import die_with_parent
from core.runtime.logs import log, log_fault

_TICK_SECONDS = 0.1
_PAUSE_SECONDS = 1  # after a worker's own fault, which may well repeat


class Pool:
    def __init__(self, work: Callable[[], None], size: int) -> None:
        self._work = work
        self._size = size
        self._pid = os.getpid()
        self._stopping = False

    def run(self, other_child: int | None = None) -> None:
        """Until SIGTERM, which is passed on, and then until every worker has ended.

        `other_child` is only reaped when it ends.
        """
        signal.signal(signal.SIGTERM, self._stop)
        workers: set[int] = set()
        while not self._stopping:
            while len(workers) < self._size:
                workers.add(self._fork())
            time.sleep(_TICK_SECONDS)
            workers = {pid for pid in workers if not _has_ended(pid)}
            if other_child and os.waitpid(other_child, os.WNOHANG)[0]:
                other_child = None
        for pid in workers:
            os.kill(pid, signal.SIGTERM)
        for pid in workers:
            os.waitpid(pid, 0)

    def _stop(self, *_: object) -> None:
        if os.getpid() != self._pid:  # a worker that has no handler of its own yet
            os._exit(0)
        self._stopping = True

    def _fork(self) -> int:
        if pid := os.fork():
            log(INFO, "Started worker.", role="worker", pid=pid)
            return pid
        try:
            die_with_parent(self._pid)
            self._work()
            os._exit(0)
        except Exception as error:
            log_fault("A worker met an unexpected fault.", error)
            time.sleep(_PAUSE_SECONDS)
        finally:
            os._exit(1)


def _has_ended(pid: int) -> bool:
    ended, status = os.waitpid(pid, os.WNOHANG)
    if ended:
        code = os.waitstatus_to_exitcode(status)
        log(WARNING, "The worker process ended. Restarting it.", code=code)
    return bool(ended)
