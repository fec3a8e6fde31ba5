"""Jobs, as workers see them: one attempt at a time, under a lease and a token."""

import socket
from dataclasses import dataclass

import orjson

from core.errors import UnavailableError
from core.runtime.settings import Settings
from core.store.database import Database
from core.store.jobs import JobSpec
from core.store.models import StagedModel
from core.store.tickets import Tickets

FIT_SECONDS_BUCKETS = (0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, float("inf"))
WORKER_LOST = "worker_lost", "The job's worker died or lost touch, most often for want of memory."


@dataclass(frozen=True)
class Attempt:
    job_id: str
    token: str
    spec: JobSpec
    load: int  # jobs that run on this host or wait, this one included

    def encode(self) -> str:
        spec = self.spec.encode().decode()
        return orjson.dumps([self.job_id, self.token, spec, self.load]).decode()

    @classmethod
    def decode(cls, encoded: str) -> "Attempt":
        job_id, token, spec, load = orjson.loads(encoded)
        return cls(job_id, token, JobSpec.decode(spec.encode()), load)


class Attempts:
    """Every method does nothing if its attempt is no longer the job's current one."""

    def __init__(self, database: Database, tickets: Tickets, settings: Settings) -> None:
        self._run, self._change = database.run, database.change
        self._tickets = tickets
        self._settings = settings

    def claim(self, job_id: str, token: str) -> Attempt | None:
        lease = self._settings.lease_seconds
        reply = self._change("claim", job_id, token, socket.gethostname(), lease)
        return Attempt(job_id, token, JobSpec.decode(reply[0]), reply[1]) if reply else None

    def is_current(self, attempt: Attempt) -> bool:
        return bool(self._run("holds", attempt.job_id, attempt.token))

    def renew(self, attempt: Attempt, progress: float) -> bool:
        lease = self._settings.lease_seconds
        return bool(self._run("renew", attempt.job_id, attempt.token, lease, progress))

    def succeed(self, attempt: Attempt, model: StagedModel) -> bool:
        """Publish the model and end the job, both or neither. Safe to repeat."""
        seconds = model.summary["fit_seconds"]
        outcome = self._run(
            "succeed",
            attempt.job_id,
            attempt.token,
            orjson.dumps(model.summary["warnings"]),
            seconds,
            next(str(bound) for bound in FIT_SECONDS_BUCKETS if seconds <= bound),
            *model.arguments(),
        )
        if outcome == b"incomplete":
            raise UnavailableError("store_unavailable", "Redis dropped part of the model.")
        return bool(outcome == b"published")

    def fail(self, attempt: Attempt, code: str, detail: str) -> None:
        text = detail.encode(errors="backslashreplace")
        self._run("fail", attempt.job_id, attempt.token, code, text)

    def hand_back(self, attempt: Attempt) -> None:
        """Queue the job again through no fault of its own."""
        self._follow_up(attempt.job_id, self._run("hand_back", attempt.job_id, attempt.token))

    def lose(self, job_id: str, token: str, code: str, cause: str) -> str | None:
        """Queue the job again, or fail it if that was its last attempt. Returns its new status."""
        status = self._run("lose", job_id, token, *self._loss(code, cause))
        return self._follow_up(job_id, status)

    def reap(self) -> dict[str, str | None]:
        """Treat every attempt whose lease has run out as lost."""
        reaped = self._change("reap", *self._loss(*WORKER_LOST))
        return {job.decode(): self._follow_up(job.decode(), status) for job, status in reaped}

    def _loss(self, code: str, cause: str) -> tuple[int, str, str]:
        limit = self._settings.max_attempts
        return limit, code, f"{cause} The job was given up after {limit} such attempts."

    def _follow_up(self, job_id: str, status: bytes | None) -> str | None:
        if status == b"queued":
            self._tickets.issue(job_id, at_front=True)
        return status.decode() if status else None
