"""Ties between a process and the one that started it."""

import ctypes
import gc
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_USUAL_THRESHOLD = gc.get_threshold()[0]
_STARTING_THRESHOLD = 500_000  # new objects before a collection


def begin() -> None:
    """A child's first step. Imports leave little garbage, so until ready it seldom looks."""
    die_with_parent(os.getppid())
    gc.set_threshold(_STARTING_THRESHOLD)


def die_with_parent(parent: int) -> None:
    """End this process when `parent` ends, even if that is by SIGKILL.

    On Linux the kernel does it, also after an exec. It watches the thread that forked, so
    start children from the main thread. Elsewhere a thread polls.
    """
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    else:
        threading.Thread(target=_poll, args=(parent,), daemon=True).start()
    if os.getppid() != parent:
        os._exit(1)


def _poll(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def die_first_for_memory() -> None:
    """When memory runs out, have Linux end this process and not Redis or the API."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def report_ready() -> None:
    """Tell the launcher, through the pipe that it gave as the first argument."""
    gc.freeze()  # to walk all that was loaded would stall requests, and copy it in each fork
    gc.set_threshold(_USUAL_THRESHOLD)
    pipe = int(sys.argv[1])
    os.write(pipe, b"!")
    os.close(pipe)
