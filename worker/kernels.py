"""Compile or load the numerical code once, before any job is taken."""

import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from logging import INFO
from pathlib import Path

import core.inference
from core.runtime.lifeline import die_with_parent
from core.runtime.logs import log
from core.runtime.settings import Settings
from worker import quick_cache

_LOAD_SECONDS = 10
_REPORT_SECONDS = 5
_COMPILING = "Compiling the numerical kernels. This takes about a minute, and happens once."


def load(settings: Settings) -> None:
    """Of workers that start together, one compiles, and the others wait and read its cache."""
    cache = choose_cache(settings)
    started = time.monotonic()
    from core.inference import warming

    quick_cache.install()
    lock = os.open(cache, os.O_RDONLY)
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            fcntl.flock(lock, fcntl.LOCK_SH)
        except OSError:  # a file system without locks: at worst, work is repeated
            pass
        # Before any thread starts. If the child fails, the warm-up below does its work.
        child = None if warming.is_sampler_cached() else _in_child(warming.compile_the_rest)
        with _progress(0 if child else _LOAD_SECONDS):
            if child:
                warming.compile_sampler()
                os.waitpid(child, 0)
            warming.warm_up()
            if warming.are_rare_cached():
                warming.warm_up_rare()
    finally:
        os.close(lock)
    log(INFO, "Kernels are loaded.", seconds=round(time.monotonic() - started, 1))


def compile_rare_meanwhile() -> int | None:
    """In a child that yields to all other work, so that no start waits. Jobs read its cache."""
    from core.inference import warming

    return None if warming.are_rare_cached() else _in_child(warming.warm_up_rare, 19)


def _in_child(task: Callable[[], None], niceness: int = 0) -> int:
    parent = os.getpid()
    if child := os.fork():
        return child
    try:
        die_with_parent(parent)
        os.nice(niceness)
        task()
    finally:
        os._exit(0)


@contextmanager
def _progress(patience: float) -> Iterator[None]:
    """A cache that is there may be another processor's, which only the delay shows."""
    from core.inference.compiled.compiler import share_compiled

    def report() -> None:
        if not done.wait(patience):
            log(INFO, _COMPILING)
        counted = []
        while not done.wait(_REPORT_SECONDS):
            counted.append(share_compiled())
            log(INFO, f"Compiling: {share_of_time(counted):.0%} is done, roughly.")

    done, reporter = threading.Event(), threading.Thread(target=report)
    reporter.start()
    try:
        yield
    finally:
        done.set()
        reporter.join()


def share_of_time(counted: list[float]) -> float:
    """From the share of functions compiled, at even intervals. That stands still during the last
    step, in which the sampler is optimised, so the pace until then is carried on.
    """
    return min(counted[-1] * len(counted) / (counted.index(counted[-1]) + 1), 0.95)


def choose_cache(settings: Settings) -> Path:
    """The first writable place for numba's cache. Call before numba is imported."""
    beside_source = Path(core.inference.__path__[0]) / "compiled" / "__pycache__"
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    places = [beside_source, Path(user_cache) / "slabserve", settings.data_dir / "kernels"]
    for place in [Path(chosen), *places] if chosen else places:
        with suppress(OSError):
            place.mkdir(parents=True, exist_ok=True)
        if place.is_dir() and os.access(place, os.W_OK):
            if place != beside_source:
                os.environ["NUMBA_CACHE_DIR"] = str(place)
            return place
    raise SystemExit("No folder is writable for the compiled kernels. Set NUMBA_CACHE_DIR.")


if __name__ == "__main__":  # for an image's build
    load(Settings())
    from core.inference.warming import warm_up_rare

    warm_up_rare()
