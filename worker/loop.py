"""A worker's life: RQ's loop, begun anew whenever Redis fails it."""

import signal
import time
from logging import WARNING, LogRecord, getLogger

import redis

from core.errors import UnavailableError
from core.runtime import logs
from core.runtime.settings import Settings
from core.store.server.faults import cause_of
from core.store.store import Store
from worker.leased_worker import LeasedWorker


def keep_working(store: Store, settings: Settings) -> None:
    getLogger("rq.worker").addFilter(_is_a_fault)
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
