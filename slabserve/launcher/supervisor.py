"""Keep child processes running, and stop them in order."""

import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from logging import INFO, WARNING

from core.runtime import machine
from core.runtime.lifeline import die_with_parent
from core.runtime.logs import log

_TICK_SECONDS = 0.1
_STEADY_SECONDS = 10  # a child that lived this long is restarted at once
_MAX_PAUSE_SECONDS = 3
_TURN_SECONDS = 1  # the longest that a child's first start waits for a core


class LaunchError(Exception):
    """The service cannot start. The message names the remedy."""


@dataclass
class Child:
    role: str
    command: Sequence[str] = ()  # another program, or else:
    module: str = ""  # one of ours, which gets a ready pipe and `descriptors` as arguments
    descriptors: Sequence[int] = ()
    log: str = "the lines above"
    process: subprocess.Popen[bytes] | None = None
    started: float = 0
    due: float = 0
    pause: float = 0
    ready_pipe: int | None = None
    ready: bool = False

    def start(self) -> None:
        command, passed = list(self.command), []
        if self.module:
            self.ready_pipe, writer = os.pipe()
            passed = [writer, *self.descriptors]
            # -P keeps the current directory, with any `app` or `core` of its own, off the path.
            command = [sys.executable, "-P", "-m", self.module, *map(str, passed)]
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            pass_fds=passed,
            # So Ctrl-C reaches only the launcher, which keeps the order. Not a new session, since
            # Linux may schedule those as equals, whatever a job's nice value.
            process_group=0,
            preexec_fn=partial(die_with_parent, os.getpid()) if sys.platform == "linux" else None,
        )
        if self.module:
            os.close(writer)
        self.started, self.ready = time.monotonic(), not self.module
        log(INFO, f"Started {self.role}.", role=self.role, pid=self.process.pid)

    def read_ready_pipe(self) -> None:
        if self.ready_pipe is not None:
            self.ready = bool(os.read(self.ready_pipe, 1))
            os.close(self.ready_pipe)
            self.ready_pipe = None


class Supervisor:
    def __init__(self, children: list[Child], grace_seconds: float) -> None:
        self._children = children
        self._grace_seconds = grace_seconds
        self._signals = 0
        self._cores = machine.cores()

    def run(self, on_ready: Callable[[], None], on_stop: Callable[[], None] = lambda: None) -> None:
        """Until a signal comes. `on_ready` is called when all children are first up."""
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
                signal.signal(number, self._count_signal)
        signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # so children can log under `stty tostop`
        starting, crowd_at = True, time.monotonic() + _TURN_SECONDS
        try:
            while not self._signals:
                for child in self._children:
                    if child.started or time.monotonic() > crowd_at or self._has_free_core():
                        self._tend(child, starting)
                pipes = {c.ready_pipe: c for c in self._children if c.ready_pipe is not None}
                for pipe in select.select(list(pipes), [], [], _TICK_SECONDS)[0]:
                    pipes[pipe].read_ready_pipe()
                if starting and all(child.ready for child in self._children):
                    starting = False
                    on_ready()
        finally:
            on_stop()
            log(INFO, "Stopping.")
            self._stop([child for child in self._children if child.module], hurry=True)
            self._stop([child for child in self._children if not child.module], hurry=False)

    def _has_free_core(self) -> bool:
        """Children start in their order, so that the slowest, put first, has a core to itself."""
        return sum(bool(it.started) and not it.ready for it in self._children) < self._cores

    def _count_signal(self, *_: object) -> None:
        self._signals += 1

    def _tend(self, child: Child, starting: bool) -> None:
        now = time.monotonic()
        if child.process is None:
            if now >= child.due and child.ready_pipe is None:
                child.start()
        elif (code := child.process.poll()) is not None:
            if starting and code > 0:
                raise LaunchError(f"The {child.role} process could not start: see {child.log}.")
            was_killed = code == -signal.SIGKILL and child.ready  # which is no sign of a bad start
            steady = was_killed or now - child.started > _STEADY_SECONDS
            child.pause = 0 if steady else min(2 * child.pause + 0.1, _MAX_PAUSE_SECONDS)
            child.process, child.ready, child.due = None, False, now + child.pause
            log(
                WARNING,
                f"The {child.role} process ended (see {child.log}). Restarting it.",
                code=code,
            )

    def _stop(self, children: list[Child], hurry: bool) -> None:
        """Ask, then insist when the grace is over or, with `hurry`, at a second signal."""
        processes = [child.process for child in children if child.process is not None]
        for process in processes:
            process.terminate()
        deadline = time.monotonic() + self._grace_seconds
        for process in processes:
            while process.poll() is None:
                if time.monotonic() > deadline or (hurry and self._signals > 1):
                    process.kill()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(_TICK_SECONDS)
