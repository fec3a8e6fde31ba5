"""Jobs, as those who submit them see them."""

import hashlib
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any

import orjson

from core.errors import BusyError, ConflictError, NotFoundError
from core.runtime.settings import Settings
from core.store.database import Database, as_fields, as_time
from core.store.datasets import Upload, no_dataset
from core.store.formats import lowest_format
from core.store.ids import new_id, quoted
from core.store.named import NamedFile
from core.store.tickets import Tickets


@dataclass(frozen=True)
class JobSpec:
    """What a worker needs. Options are kept as given, so that any later release can read them."""

    files: dict[str, str]  # a part, such as data or labels -> the upload that holds that file
    read: dict[str, Any]  # fields of ReadOptions
    fit: dict[str, Any]  # fields of FitOptions
    name: str | None
    request_id: str
    named: dict[str, NamedFile] = field(default_factory=dict)  # the parts that were not uploaded

    def encode(self) -> bytes:
        fields = asdict(self)
        if not self.named:
            del fields["named"]  # format 1 has no such field
        return orjson.dumps(fields)

    @classmethod
    def decode(cls, encoded: bytes) -> "JobSpec":
        fields = orjson.loads(encoded)
        named = {part: NamedFile(**it) for part, it in fields.pop("named", {}).items()}
        return cls(**fields, named=named)


@dataclass(frozen=True)
class Job:
    id: str
    status: str
    progress: float
    dataset: str
    model: str | None
    error: dict[str, str] | None
    warnings: list[str]
    attempts: int
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None

    @property
    def ended(self) -> bool:
        return self.finished_at is not None


@dataclass(frozen=True)
class Counts:
    queued: int
    running: int
    models: int
    totals: dict[str, float]


class Jobs:
    def __init__(self, database: Database, tickets: Tickets, settings: Settings) -> None:
        self._run, self._change = database.run, database.change
        self._tickets = tickets
        self._settings = settings

    def admit(self, idempotency_key: str | None) -> Job | None:
        """The earlier job with this key, if any. Raises if the queue has no room for a new one."""
        return self._settle(self._run("admit", _digest(idempotency_key), self._settings.max_queued))

    def create(self, spec: JobSpec, upload: Upload | None, idempotency_key: str | None) -> Job:
        """Store and queue a job, unless another request with the same key got there first."""
        dataset = spec.files["data"]
        reply = self._change(
            "create_job",
            new_id("job"),
            _digest(idempotency_key),
            self._settings.max_queued,
            lowest_format(bool(spec.named)),
            spec.encode(),
            dataset,
            upload.id if upload else "",
            upload.record() if upload and upload.id == dataset else "",
            self._settings.dataset_ttl_seconds,
        )
        job = self._settle(reply)
        if job is None:
            raise no_dataset(dataset)
        if reply[0] == b"created":
            self._tickets.issue(job.id)
        return job

    def get(self, job_id: str) -> Job:
        return self._found(job_id, self._run("get_job", job_id))

    def page(self, offset: int, limit: int) -> tuple[int, list[Job]]:
        total, jobs = self._run("list_jobs", offset, limit)
        return total, [_job(job) for job in jobs if job]

    def cancel(self, job_id: str) -> Job:
        job = self._found(job_id, self._change("cancel_job", job_id))
        if job.status != "canceled":
            raise ConflictError("job_ended", f"The job has already {job.status}.")
        return job

    def expire(self) -> None:
        self._run("expire_jobs", self._settings.job_ttl_seconds)

    def counts(self) -> Counts:
        queued, running, models, totals = self._run("counts")
        numbers = {name: float(value) for name, value in as_fields(totals).items()}
        return Counts(queued, running, models, numbers)

    def _settle(self, reply: list[Any]) -> Job | None:
        if reply[0] == b"busy":
            raise BusyError(
                "queue_full",
                f"{self._settings.max_queued} jobs are already waiting. Try again when some have "
                "run, or raise SLABSERVE_MAX_QUEUED.",
            )
        return _job(reply[1]) if len(reply) > 1 else None

    def _found(self, job_id: str, flat: list[bytes]) -> Job:
        if not flat:
            detail = f"There is no job {quoted(job_id)}. Old jobs are cleared; their models stay."
            raise NotFoundError("job_not_found", detail)
        return _job(flat)


def _digest(idempotency_key: str | None) -> str:
    return hashlib.sha256(idempotency_key.encode()).hexdigest() if idempotency_key else ""


def _job(flat: list[bytes]) -> Job:
    fields = as_fields(flat)
    return Job(
        id=fields["id"],
        status=fields["status"],
        progress=float(fields["progress"]),
        dataset=fields["dataset"],
        model=fields.get("model"),
        error={"code": fields["code"], "detail": fields["detail"]} if "code" in fields else None,
        warnings=orjson.loads(fields.get("warnings", "[]")),
        attempts=int(fields["attempts"]),
        created_at=as_time(fields["created"]),
        started_at=as_time(fields["started"]) if "started" in fields else None,
        finished_at=as_time(fields["finished"]) if "finished" in fields else None,
    )
