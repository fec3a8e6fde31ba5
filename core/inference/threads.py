"""Threads for one fit, and its progress."""

import ctypes
import functools
import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Result = TypeVar("Result")

# Cells of arithmetic below which handing work to a thread costs more than it saves.
WORTH_A_THREAD = 2e6


@dataclass(frozen=True)
class ThreadPool:
    """Work is split the same way for any number of threads, so results do not depend on it."""

    executor: ThreadPoolExecutor | None = None
    listener: Callable[[float], None] | None = None
    helpers: int = 0  # the executor's threads
    start: float = 0.0
    span: float = 1.0

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], work: float
    ) -> list[Result]:
        """The caller takes items too: it is awake already, and its cache holds the data."""
        if self.executor is None or len(items) < 2 or work < WORTH_A_THREAD:
            return [task(item) for item in items]
        left, results = iter(range(len(items))), dict[int, Result]()

        def take_turns() -> None:
            try:
                for index in left:
                    results[index] = task(items[index])
            finally:
                deque(left, 0)  # after an error, no thread starts another

        others = [self.executor.submit(take_turns) for _ in items[1 : self.helpers + 1]]
        try:
            take_turns()
        finally:
            others = [other for other in others if not other.cancel()]
            wait(others)
        for other in others:
            other.result()
        return [results[index] for index in range(len(items))]

    def report(self, fraction: float) -> None:
        if self.listener is not None:
            self.listener(self.start + self.span * min(fraction, 1.0))

    def during(self, low: float, high: float) -> "ThreadPool":
        """The same threads, for a stage that takes this stretch of the progress."""
        return replace(self, start=self.start + self.span * low, span=self.span * (high - low))


@functools.cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (loads the BLAS that numba calls, so that it is found)

    return ThreadpoolController()


class _OneBlasThread:
    """The limit is the whole process's, so only the last of several users may lift it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_libraries().limit(limits=1, user_api="blas"))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


ONE_BLAS_THREAD = _OneBlasThread()


@functools.cache
def _c_library() -> ctypes.PyDLL:
    return ctypes.PyDLL(None)


def _core() -> int:
    """That this thread is on."""
    return int(_c_library().sched_getcpu()) if sys.platform == "linux" else 0


def _spread(taken: int, turns: Iterator[int]) -> None:
    """Start each thread on a core of its own, after the `taken` one, and leave it free to move.

    Linux starts a thread beside its parent, and takes longer to part them than a short fit lasts.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            allowed = sorted(os.sched_getaffinity(0), key=lambda core: (core <= taken, core))
            os.sched_setaffinity(0, [allowed[next(turns) % len(allowed)]])
            os.sched_setaffinity(0, allowed)


@contextmanager
def thread_pool(threads: int, progress: Callable[[float], None] | None) -> Iterator[ThreadPool]:
    """Plain threads that end with the fit, so that forking stays safe; BLAS gets no more."""
    reached = 0.0

    def forward(fraction: float) -> None:
        nonlocal reached
        reached = min(max(reached, fraction), 1.0)
        if progress is not None:
            progress(reached)

    with ONE_BLAS_THREAD:
        if threads < 2:
            yield ThreadPool(None, forward)
        else:
            spread = functools.partial(_spread, _core(), count())
            with ThreadPoolExecutor(threads - 1, initializer=spread) as executor:
                yield ThreadPool(executor, forward, threads - 1)
