"""A job's process, forked before the job is known.

A fresh fork takes a page fault on each page that it first touches, and those cost as much as a
small fit. A process that stands by has paid for them while there was nothing else to do.
"""

import os
import select
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import orjson

from core.runtime.lifeline import die_first_for_memory, die_with_parent

_NICENESS = 5  # a fit gives way to predictions and to its own worker's lease
_HEAP_BYTES = 8 * 2**20


class Standby:
    """It runs `rehearse`, waits for one order, carries that out with `perform`, and ends."""

    def __init__(self, perform: Callable[[Any], None], rehearse: Callable[[], None] | None) -> None:
        parent = os.getpid()
        self.line, its_end = socket.socketpair()  # which turns readable when the process ends
        with its_end:
            self.pid = os.fork()
            if not self.pid:
                try:
                    self.line.close()
                    _step_back(parent)
                    if rehearse:
                        _stock_heap()
                        rehearse()
                    perform(_await_order(its_end))
                finally:
                    os._exit(1)

    def has_ended(self) -> bool:
        return bool(select.select([self.line], [], [], 0)[0])

    def order(self, order: object, descriptors: Sequence[int]) -> None:
        """The process keeps the descriptors open for as long as it lives."""
        with suppress(ConnectionError):  # it has ended, which the caller sees on `line`
            socket.send_fds(self.line, [b" "], descriptors)
            self.line.sendall(orjson.dumps(order))
            self.line.shutdown(socket.SHUT_WR)

    def end(self) -> int:
        """Returns its wait status."""
        os.kill(self.pid, signal.SIGKILL)  # not yet reaped, so the id is still its own
        self.line.close()
        return os.waitpid(self.pid, 0)[1]


def _step_back(parent: int) -> None:
    die_with_parent(parent)
    die_first_for_memory()
    os.setpgrp()
    os.nice(_NICENESS)


def _stock_heap() -> None:
    """glibc maps the first such block apart. The second it takes from its heap, and keeps."""
    for _ in range(2):
        bytearray(_HEAP_BYTES)


def _await_order(line: socket.socket) -> Any:
    socket.recv_fds(line, 1, 8)
    with line.makefile("rb") as order:
        return orjson.loads(order.read())
