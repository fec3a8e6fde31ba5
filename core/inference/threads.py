"""Threads for one fit, and its progress."""

import functools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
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
    start: float = 0.0
    span: float = 1.0

    def map(
        self, task: Callable[[Item], Result], items: Sequence[Item], work: float
    ) -> list[Result]:
        if self.executor is None or len(items) < 2 or work < WORTH_A_THREAD:
            return [task(item) for item in items]
        return list(self.executor.map(task, items))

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


def _spread(turns: Iterator[int]) -> None:
    """Start each thread on a core of its own, and leave it free to move.

    Linux starts a thread beside its parent, and takes longer to part them than a short fit lasts.
    """
    if sys.platform == "linux":
        with suppress(OSError):
            allowed = sorted(os.sched_getaffinity(0))
            os.sched_setaffinity(0, [allowed[(os.getpid() + next(turns)) % len(allowed)]])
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

    with _libraries().limit(limits=1, user_api="blas"):
        if threads < 2:
            yield ThreadPool(None, forward)
        else:
            with ThreadPoolExecutor(threads, initializer=_spread, initargs=(count(),)) as executor:
                yield ThreadPool(executor, forward)
