"""Processes for heavy work. A thread would not do: a long call into C keeps Python's lock."""

import asyncio
import multiprocessing
import os
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from typing import Any, TypeVar

from app.serving.cache import ModelCache
from core.errors import UnavailableError
from core.runtime import logs
from core.runtime.lifeline import die_first_for_memory, die_with_parent
from core.runtime.settings import Settings
from core.store.store import Store

T = TypeVar("T")
_PROCESSES = 2  # so that one long batch does not hold up all others; started when first needed
_NICENESS = 5  # a single prediction goes first


class Helpers:
    def __init__(self) -> None:
        self._pool: ProcessPoolExecutor | None = None

    async def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Run a module-level function. If its process dies, it gets one more try."""
        for _ in range(2):
            pool = self._pool = self._pool or ProcessPoolExecutor(
                _PROCESSES, multiprocessing.get_context("spawn"), _start, (os.getpid(),)
            )
            try:
                return await asyncio.wrap_future(pool.submit(function, *arguments))
            except MemoryError:
                break
            except BrokenProcessPool:
                if self._pool is pool:
                    self._pool = None
        raise UnavailableError(
            "out_of_memory", "The service ran out of memory for this request. Send less at a time."
        )

    def close(self) -> None:
        for process in multiprocessing.active_children():
            process.kill()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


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
