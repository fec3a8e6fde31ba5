"""RQ's forking worker, with what it lacks: leases, hard limits and a bounded drain."""

import ctypes
import mmap
import os
import secrets
import signal
import time
from contextlib import suppress
from logging import INFO, WARNING
from pathlib import Path
from types import FrameType

import redis
from rq import Queue, Worker
from rq.exceptions import InvalidJobOperation, StopRequested
from rq.executions import Execution
from rq.job import Job
from rq.serializers import JSONSerializer

from core.errors import ConflictError, UnavailableError
from core.runtime import logs, machine
from core.runtime.held_folders import HeldFolder, keep_temporary_files_in
from core.runtime.settings import Settings
from core.store.attempts import Attempt
from core.store.server.connection import connect
from core.store.store import Store
from core.store.tickets import open_queue
from worker import readers
from worker.fit_job import Assignment, assignment, rehearse
from worker.standby import Standby
from worker.watch import SHUTDOWN, SUPERSEDED, Verdict, Watch

_HEARTBEAT_SECONDS = 20  # RQ's own, which only its registries depend on


class LeasedWorker(Worker):
    max_connection_wait_time = 1.0

    def __init__(self, store: Store, settings: Settings) -> None:
        queue = open_queue(connect(settings.redis_url.get_secret_value()))
        super().__init__(queue, serializer=JSONSerializer, worker_ttl=30)
        self.stop_at: float | None = None
        self._store = store
        self._settings = settings
        self._busy = False
        self._standby: Standby | None = None
        self._progress = ctypes.c_double.from_buffer(mmap.mmap(-1, 8))

    def subscribe(self) -> None:
        """RQ's commands are not used, and without their thread the fork is safe."""

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        if self.stop_at is None:
            self.stop_at = time.monotonic() + self._settings.drain_seconds
            self._stop_requested = True
            if not self._busy:
                raise StopRequested

    def dequeue_job_and_maintain_ttl(
        self, timeout: int | None, max_idle_time: int | None = None
    ) -> tuple[Job, Queue] | None:
        with suppress(redis.RedisError, OSError):  # the job's own fork will report what lasts
            if self._standby is None and self.queues[0].is_empty():
                self._standby = Standby(self._perform, rehearse)
        return super().dequeue_job_and_maintain_ttl(timeout, max_idle_time)

    def teardown(self) -> None:
        self._dismiss()
        super().teardown()  # type: ignore[no-untyped-call]

    def execute_job(self, job: Job, queue: Queue) -> None:
        self._busy = True
        try:
            self._take(job.args[0], job)
            queue.intermediate_queue.remove(job.id)  # the ticket is spent, however it went
            with suppress(InvalidJobOperation):  # RQ itself deletes one that ran to its end
                job.delete()
            readers.load()
        except (redis.RedisError, UnavailableError):
            raise StopRequested from None  # only RQ's loop, which is then begun anew
        finally:
            logs.context.set({})
            self._busy = False

    def _take(self, job_id: str, job: Job) -> None:
        """If this is cut short in any way, the folder's note tells the janitor what was lost."""
        token = secrets.token_hex(10)
        folder = HeldFolder(self._settings, f"{job_id} {token}")
        try:
            if attempt := self._claim(job_id, token):
                self._progress.value = 0
                self._attempt(self._take_up(attempt, folder.path), folder, job)
            folder.remove()
        finally:
            folder.release()

    def _take_up(self, attempt: Attempt, folder: Path) -> Assignment:
        logs.context.set({"job_id": attempt.job_id, "request_id": attempt.spec.request_id})
        threads = max(1, machine.cores() // min(attempt.load, self._settings.workers))
        return Assignment(attempt, self._store, self._settings, threads, folder, self._progress)

    def _claim(self, job_id: str, token: str) -> Attempt | None:
        try:
            return self._store.attempts.claim(job_id, token)
        except ConflictError as error:  # it stays queued, for a worker of that release
            logs.log_seldom(WARNING, error.detail, job_id=job_id)
            return None

    def _attempt(self, work: Assignment, folder: HeldFolder, job: Job) -> None:
        execution = self.prepare_execution(job)
        if self._standby and self._standby.has_ended():
            self._dismiss()
        process = self._standby = self._standby or Standby(self._perform, rehearse=None)
        try:
            order = [job.id, execution.id, str(folder.path), work.attempt.encode()]
            process.order(order, folder.descriptors)
            logs.log(INFO, "Job started.", pid=process.pid, threads=work.threads)
            self._beaten = time.monotonic()
            watch = Watch(work, process.pid)
            verdict = watch.until_exit(process.line.fileno(), lambda: self._on_tick(job, execution))
        finally:
            status = self._dismiss()
        self._settle(work, verdict, status)
        with self.connection.pipeline() as pipeline:
            self.cleanup_execution(job, pipeline=pipeline, execution=execution)
            pipeline.execute()

    def _perform(self, order: list[str]) -> None:
        """In the job's process: what RQ does after its own fork."""
        ticket, execution_id, folder, attempt = order
        assignment.set(self._take_up(Attempt.decode(attempt), Path(folder)))
        keep_temporary_files_in(Path(folder))
        os.environ.update(RQ_WORKER_ID=self.name, RQ_JOB_ID=ticket)
        self.executions[execution_id] = Execution(execution_id, ticket, self.connection, self.name)
        self.main_work_horse(Job.fetch(ticket, self.connection, JSONSerializer), self.queues[0])

    def _dismiss(self) -> int:
        """End the job's process, if there is one, and return its wait status."""
        process, self._standby = self._standby, None
        return process.end() if process else 0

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
