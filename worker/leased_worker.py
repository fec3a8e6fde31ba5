"""RQ's forking worker, with what it lacks: leases, hard limits and a bounded drain."""

import ctypes
import mmap
import os
import secrets
import signal
import time
from contextlib import suppress
from logging import INFO, WARNING
from types import FrameType

import redis
from rq import Queue, Worker
from rq.exceptions import InvalidJobOperation, StopRequested
from rq.executions import Execution
from rq.job import Job
from rq.serializers import JSONSerializer

from core.errors import ConflictError, UnavailableError
from core.runtime import logs, machine
from core.runtime.held_folders import HeldFolder
from core.runtime.lifeline import die_first_for_memory, die_with_parent
from core.runtime.settings import Settings
from core.store.attempts import Attempt
from core.store.server.connection import connect
from core.store.store import Store
from core.store.tickets import open_queue
from worker import readers
from worker.fit_job import Assignment, assignment
from worker.watch import SHUTDOWN, SUPERSEDED, Verdict, Watch

_HEARTBEAT_SECONDS = 20  # RQ's own, which only its registries depend on
_NICENESS = 5  # a fit gives way to predictions and to its own worker's lease


class LeasedWorker(Worker):
    max_connection_wait_time = 1.0

    def __init__(self, store: Store, settings: Settings) -> None:
        queue = open_queue(connect(settings.redis_url.get_secret_value()))
        super().__init__(queue, serializer=JSONSerializer, worker_ttl=30)
        self.stop_at: float | None = None
        self._store = store
        self._settings = settings
        self._busy = False
        self._own_pid = os.getpid()
        self._progress = ctypes.c_double.from_buffer(mmap.mmap(-1, 8))

    def subscribe(self) -> None:
        """RQ's commands are not used, and without their thread the fork is safe."""

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        if self.stop_at is None:
            self.stop_at = time.monotonic() + self._settings.drain_seconds
            self._stop_requested = True
            if not self._busy:
                raise StopRequested

    def execute_job(self, job: Job, queue: Queue) -> None:
        self._busy = True
        try:
            self._take(job.args[0], job, queue)
            queue.intermediate_queue.remove(job.id)  # the ticket is spent, however it went
            with suppress(InvalidJobOperation):  # RQ itself deletes one that ran to its end
                job.delete()
            readers.load()
        except (redis.RedisError, UnavailableError):
            raise StopRequested from None  # only RQ's loop, which is then begun anew
        finally:
            logs.context.set({})
            self._busy = False

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        die_with_parent(self._own_pid)
        die_first_for_memory()
        os.nice(_NICENESS)
        self._folder.take_temporary_files()
        super().main_work_horse(job, queue)

    def _take(self, job_id: str, job: Job, queue: Queue) -> None:
        """If this is cut short in any way, the folder's note tells the janitor what was lost."""
        token = secrets.token_hex(10)
        self._folder = HeldFolder(self._settings, f"{job_id} {token}")
        try:
            if attempt := self._claim(job_id, token):
                threads = max(1, machine.cores() // min(attempt.load, self._settings.workers))
                self._progress.value = 0
                work = Assignment(
                    attempt, self._store, self._settings, threads, self._folder.path, self._progress
                )
                logs.context.set({"job_id": job_id, "request_id": attempt.spec.request_id})
                self._attempt(work, job, queue)
            self._folder.remove()
        finally:
            self._folder.release()

    def _claim(self, job_id: str, token: str) -> Attempt | None:
        try:
            return self._store.attempts.claim(job_id, token)
        except ConflictError as error:  # it stays queued, for a worker of that release
            logs.log_seldom(WARNING, error.detail, job_id=job_id)
            return None

    def _attempt(self, work: Assignment, job: Job, queue: Queue) -> None:
        execution = self.prepare_execution(job)
        assignment.set(work)
        exited, held_by_job = os.pipe()
        try:
            self.fork_work_horse(job, queue)
        except OSError:
            os.close(exited)
            raise
        finally:
            os.close(held_by_job)
        logs.log(INFO, "Job started.", pid=self.horse_pid, threads=work.threads)
        self._beaten = time.monotonic()
        try:
            watch = Watch(work, self.horse_pid)
            verdict = watch.until_exit(exited, lambda: self._on_tick(job, execution))
        finally:
            os.close(exited)
            os.kill(self.horse_pid, signal.SIGKILL)  # not yet reaped, so the id is still its own
            _, status, _ = self.wait_for_horse()
            self._horse_pid = 0
        self._settle(work, verdict, status or 0)
        with self.connection.pipeline() as pipeline:
            self.cleanup_execution(job, pipeline=pipeline, execution=execution)
            pipeline.execute()

    def _on_tick(self, job: Job, execution: Execution) -> Verdict | None:
        now = time.monotonic()
        if now - self._beaten > _HEARTBEAT_SECONDS:
            self._beaten = now
            with suppress(redis.RedisError):
                self.maintain_heartbeats(job, execution)
        return SHUTDOWN if self.stop_at is not None and now > self.stop_at else None

    def _settle(self, work: Assignment, verdict: Verdict | None, status: int) -> None:
        """Account for an attempt that did not settle its job itself."""
        attempts = self._store.attempts
        if verdict is SUPERSEDED:
            logs.log(INFO, "Job's process stopped: the job has ended or passed to another worker.")
        elif verdict is SHUTDOWN or (verdict is None and self.stop_at is not None):
            attempts.hand_back(work.attempt)
        elif verdict is not None:
            attempts.fail(work.attempt, verdict.code, verdict.detail)
            logs.log(WARNING, "Job failed.", code=verdict.code)
        elif now := attempts.lose(
            work.attempt.job_id, work.attempt.token, "job_crashed", _cause(status)
        ):
            logs.log(WARNING, _cause(status), status=now)


def _cause(status: int) -> str:
    if not os.WIFSIGNALED(status):
        return "The job's process ended without a result."
    number = os.WTERMSIG(status)
    hint = ", most often for want of memory" if number == signal.SIGKILL else ""
    return f"The job's process was killed by signal {number}{hint}."
