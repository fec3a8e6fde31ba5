"""Processes for heavy work. A thread would not do: a long call into C keeps Python's lock."""

import asyncio
import multiprocessing
import os
import signal
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Any, TypeVar

from app.serving.cache import ModelCache
from core.errors import InvalidInputError, UnavailableError
from core.runtime import logs
from core.runtime.held_folders import HeldFolder, keep_temporary_files_in
from core.runtime.lifeline import die_first_for_memory, die_with_parent
from core.runtime.settings import Settings
from core.store.store import Store

T = TypeVar("T")
_PROCESSES = 2  # so that one long batch does not hold up all others; started when first needed
_NICENESS = 5  # a single prediction goes first
_CRASHES = {-signal.SIGSEGV, -signal.SIGABRT, -signal.SIGBUS, -signal.SIGFPE, -signal.SIGILL}
_PROCESSOR_SECONDS = 600  # for one call: several times what the largest file allowed takes


class Helpers:
    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None
        self._retrying = asyncio.Semaphore(_PROCESSES)

    async def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run a module-level function. If a process dies, every call in its pool fails with it,
        so each gets one more try in a process of its own, where only the culprit fails again."""
        pool = self._pool = self._pool or _new_pool(_PROCESSES)
        try:
            try:
                return await asyncio.wrap_future(pool.submit(_bounded, function, *arguments))
            except BrokenProcessPool:
                if self._pool is pool:
                    self._pool = None
            async with self._retrying:
                return await _alone(function, *arguments)
        except MemoryError:
            raise _out_of_memory() from None

    def close(self) -> None:
        for process in multiprocessing.active_children():
            process.kill()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _new_pool(processes: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(
        processes, multiprocessing.get_context("spawn"), _start, (os.getpid(),)
    )


async def _alone(function: Callable[..., T], *arguments: Any) -> T:
    pool = _new_pool(1)
    future = pool.submit(_bounded, function, *arguments)
    (process,) = pool._processes.values()  # the pool does not tell how its process ended
    try:
        return await asyncio.wrap_future(future)
    except BrokenProcessPool:
        await asyncio.to_thread(pool.shutdown)
        if process.exitcode not in (*_CRASHES, -signal.SIGPROF):
            raise _out_of_memory() from None
        raise InvalidInputError(
            "unreadable_file",
            "The file cannot be read: it crashed or stalled its reader, so it is likely damaged.",
        ) from None
    finally:
        pool.shutdown(wait=False)


def _bounded(function: Callable[..., T], *arguments: Any) -> T:
    """A library may loop for ever on a damaged file, where only a fatal signal can stop it."""
    signal.setitimer(signal.ITIMER_PROF, _PROCESSOR_SECONDS)
    return function(*arguments)


def _out_of_memory() -> UnavailableError:
    return UnavailableError(
        "out_of_memory", "The service ran out of memory for this request. Send less at a time."
    )


@cache
def local_store() -> Store:
    """Within a helper, its own connection to the store."""
    return Store(Settings())


@cache
def local_models() -> ModelCache:
    return ModelCache(local_store().models, Settings().model_cache_bytes)


def _start(parent: int) -> None:
    die_with_parent(parent)
    die_first_for_memory()
    os.nice(_NICENESS)
    logs.configure(Settings(), "helper")
    keep_temporary_files_in(HeldFolder(Settings()).path)
