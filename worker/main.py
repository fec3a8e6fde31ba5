"""The worker pool's process: load the kernels once, and fork the workers that take jobs."""

import gc
import os
import signal
import time
from logging import WARNING, LogRecord, getLogger

import redis

from core.errors import UnavailableError
from core.runtime import logs
from core.runtime.lifeline import die_with_parent, report_ready
from core.runtime.settings import Settings
from core.store.server.faults import cause_of
from core.store.store import Store
from worker import kernels
from worker.leased_worker import LeasedWorker
from worker.pool import Pool


def main() -> None:
    die_with_parent(os.getppid())
    settings = Settings()
    logs.configure(settings, "worker")
    getLogger("rq.worker").addFilter(_is_a_fault)
    kernels.load(settings)
    store = Store(settings)
    gc.freeze()  # so that a job's collector neither walks nor copies all that was loaded
    report_ready()
    Pool(lambda: _keep_working(store, settings), settings.workers).run()


def _keep_working(store: Store, settings: Settings) -> None:
    while not _work(store, settings):
        time.sleep(0.5)


def _work(store: Store, settings: Settings) -> bool:
    """Whether a stop was asked for. RQ also quits when Redis fails it, and is then begun anew."""
    worker = None
    try:
        store.database.check()
        worker = LeasedWorker(store, settings)
        worker.work(logging_level="WARNING")
    except UnavailableError:  # which is logged where it is raised
        pass
    except redis.RedisError as error:
        _log_wait(error)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
    return worker is not None and worker.stop_at is not None


def _log_wait(error: redis.RedisError) -> None:
    logs.log_seldom(WARNING, "Waiting for Redis.", cause=cause_of(error))


def _is_a_fault(record: LogRecord) -> bool:
    """RQ reports a Redis that is full or away with a traceback, as if it were a bug."""
    if record.exc_info and isinstance(error := record.exc_info[1], redis.RedisError):
        _log_wait(error)
        return False
    return True


if __name__ == "__main__":
    main()
