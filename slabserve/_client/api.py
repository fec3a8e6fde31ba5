"""The client's methods."""

import os
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self, Unpack
from urllib.parse import quote

from slabserve._client import errors
from slabserve._client.comparing import Comparison, compare
from slabserve._client.options import FitOptions, TableOptions, as_fields
from slabserve._client.results import Feature, Job, Model, Prediction, Selection, parsed

Progress = Callable[[str, float], object]

_LIST_PAGE = 1000
_FEATURES_PAGE = 250_000
_OUTAGE_SECONDS = 120  # a job outlives a restart of the service, so waiting does too


class Client:
    """A connection to a slabserve service. Threads may share one.

    `url` defaults to SLABSERVE_URL, or else http://127.0.0.1:8000, and `api_key` to
    SLABSERVE_API_KEY. `timeout` is how many seconds of silence end a request. A request that gets
    no answer, or finds the service busy, is sent up to `retries` more times.

    A model is given as a `Model`, an id, a name (its newest version) or "name:3".
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        api_key: str | None = None,
        timeout: float = 300,
        retries: int = 3,
    ) -> None:
        from slabserve._client.transport import Transport

        self._transport = Transport(url, api_key, timeout, retries)
        self._hold_seconds = min(10, timeout / 2)

    def __repr__(self) -> str:
        return f"Client({self.url!r})"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def url(self) -> str:
        return self._transport.url

    def close(self) -> None:
        self._transport.close()

    def fit(
        self,
        data: Any = None,
        labels: Any = None,
        *,
        timeout: float | None = None,
        progress: Progress | None = None,
        idempotency_key: str | None = None,
        **options: Unpack[FitOptions],
    ) -> Model:
        """`submit`, then `wait`."""
        job = self.submit(
            data, labels, progress=progress, idempotency_key=idempotency_key, **options
        )
        return self.wait(job, timeout=timeout, progress=progress)

    def submit(
        self,
        data: Any = None,
        labels: Any = None,
        *,
        progress: Progress | None = None,
        idempotency_key: str | None = None,
        **options: Unpack[FitOptions],
    ) -> Job:
        """Upload a table, and start a job on it.

        `data` is a path, an open file, bytes, a list of those, a NumPy array, a SciPy sparse
        matrix, or a pandas or polars frame. Name its label column with `label`, or give `labels`:
        a path, a list, an array, a series or a frame. Rows are matched by their ids, such as a
        pandas index, or else by position. Every field of a job is a keyword. `data_path` names
        files on the service's side instead, which are not sent.

        Retries never make a second job; nor does a later call with the same `idempotency_key`.
        """
        from slabserve._client.uploads import job_files

        fields: dict[str, Any] = dict(options)
        key = quote(idempotency_key or os.urandom(16).hex(), safe=":/@+=")
        with ExitStack() as stack:
            files = job_files(data, labels, fields, stack)
            reply = self._transport.json(
                "POST",
                "/jobs",
                data=as_fields(fields),
                files=files,
                headers={"Idempotency-Key": key},
                sent=progress and partial(progress, "uploading"),
            )
        return parsed(Job, reply)

    def wait(
        self, job: Job | str, *, timeout: float | None = None, progress: Progress | None = None
    ) -> Model:
        """The job's model, once there is one. Raises JobFailedError or WaitTimeoutError.

        `progress(stage, fraction)` is called with the job's status as the stage.
        """
        job = self.job(job) if isinstance(job, str) else job
        started = heard = time.monotonic()
        while job.finished_at is None:
            if progress:
                progress(job.status, job.progress)
            hold = min(self._hold_seconds, 0.5) if progress else self._hold_seconds
            if timeout is not None:
                hold = max(min(hold, started + timeout - time.monotonic()), 0)
            try:
                headers = {"Prefer": f"wait={hold:.3f}"}
                reply = self._transport.json("GET", _job(job), headers=headers, retry=False)
                job, heard = parsed(Job, reply), time.monotonic()
            except errors.UnavailableError as error:
                if time.monotonic() > heard + _OUTAGE_SECONDS:
                    error.job = job
                    raise
                time.sleep(min(hold, 1))
            if timeout is not None and not job.finished_at and time.monotonic() > started + timeout:
                detail = f"The job {job.id} is still {job.status} after {timeout:g} s."
                raise errors.WaitTimeoutError("wait_timeout", detail, job=job)
        if job.model is None:
            cause = job.error or {"code": job.status, "detail": f"The job was {job.status}."}
            raise errors.JobFailedError(cause["code"], cause["detail"], job=job)
        if progress:
            progress(job.status, 1.0)
        return self.model(job.model)

    def job(self, job: Job | str) -> Job:
        """The job as it is now."""
        return parsed(Job, self._transport.json("GET", _job(job)))

    def jobs(self, *, limit: int | None = None) -> list[Job]:
        """All jobs that are still kept, newest first."""
        return [parsed(Job, entry) for entry in self._newest("jobs", {}, limit)]

    def cancel(self, job: Job | str) -> Job:
        """End a queued or running job."""
        return parsed(Job, self._transport.json("POST", f"{_job(job)}/cancel"))

    def model(self, model: Model | str) -> Model:
        """A model's summary."""
        return parsed(Model, self._transport.json("GET", _model(model)))

    def models(self, *, name: str | None = None, limit: int | None = None) -> list[Model]:
        """All models, or all versions of one name, newest first."""
        return [parsed(Model, entry) for entry in self._newest("models", {"name": name}, limit)]

    def delete(self, model: Model | str) -> None:
        """Delete one model."""
        # By id: repeated with a bare name, the request would delete the version before as well.
        found = self.model(model)
        with suppress(errors.NotFoundError):
            self._transport.send("DELETE", _model(found))

    def export_model(self, model: Model | str, path: str | os.PathLike[str] | None = None) -> bytes:
        """The whole model as one file's content, which is also saved at `path`, if given."""
        content = self._transport.send("GET", f"{_model(model)}/export").content
        if path is not None:
            Path(path).expanduser().write_bytes(content)
        return content

    def import_model(self, export: Any, *, name: str | None = None) -> Model:
        """Store an export, given as a path, an open file or bytes, under a new id.

        It becomes the next version of `name`, or else of its own name. The request is not
        retried, since that could store it twice.
        """
        from slabserve._client.uploads import export_file

        with ExitStack() as stack:
            request = {"files": {"data": export_file(export, stack)}, "retry": False}
            query = as_fields({"name": name})
            reply = self._transport.json("POST", "/models/import", params=query, **request)
        return parsed(Model, reply)

    def features(
        self,
        model: Model | str,
        *,
        sort: Literal["probability", "index"] | None = None,
        limit: int | None = None,
        offset: int = 0,
        min_probability: float | None = None,
        level: float | None = None,
    ) -> list[Feature]:
        """All features or the first `limit`, most probable first, with 95% intervals."""
        if isinstance(model, str) and (limit is None or limit > _FEATURES_PAGE):
            model = self.model(model)  # so that every page is of the same version
        query = {"sort": sort, "min_probability": min_probability, "level": level}
        path = f"{_model(model)}/features"
        entries = self._pages(path, "features", query, offset, limit, _FEATURES_PAGE)
        return [parsed(Feature, entry) for entry in entries]

    def select(
        self,
        model: Model | str,
        *,
        threshold: float | None = None,
        fdr: float | None = None,
        top: int | None = None,
        coverage: float | None = None,
        level: float | None = None,
    ) -> Selection:
        """The features chosen by one of `threshold` (0.5), `fdr` and `top`; and credible sets.

        A horseshoe takes `top`, or else chooses those whose interval at `level` leaves out 0.
        """
        rule = {"threshold": threshold, "fdr": fdr, "top": top}
        query = as_fields(rule | {"coverage": coverage, "level": level})
        reply = self._transport.json("GET", f"{_model(model)}/selection", params=query)
        return parsed(Selection, reply)

    def compare(self, *models: Model | str | Iterable[Model | str], top: int = 10) -> Comparison:
        """Two or more models side by side, or a list of them, and where they disagree.

        It has every feature that one of them selects or has among its `top`, matched by name.
        """
        groups = (
            it if isinstance(it, Iterable) and not isinstance(it, str) else [it] for it in models
        )
        given = [it for group in groups for it in group]
        if len(given) < 2:
            raise errors.InvalidInputError("invalid_option", "Give two or more models to compare.")
        if not isinstance(top, int) or top < 0:
            raise errors.InvalidInputError("invalid_option", "`top` must be 0 or more.")
        found = list(map(self.model, given))
        return compare(found, list(map(self.features, found)), list(map(self.select, found)), top)

    def predict(
        self,
        model: Model | str,
        data: Any,
        *,
        interval: float | None = None,
        absent: Literal["error", "mean", "zero"] | None = None,
        **options: Unpack[TableOptions],
    ) -> Prediction:
        """One probability and label for each row.

        `data` is whatever `fit` takes, or a list of rows, each a list or a dict; or one dict,
        of one row's values or of whole columns.
        """
        from slabserve._client.uploads import has_numbers_as_names, prediction_body

        if has_numbers_as_names(data):
            needed = self._transport.json("GET", f"{_model(model)}/inputs")["columns"]
            if len(needed) > 1 and set(needed) <= set(map(str, data.index)):
                data = data.to_frame().T
        fields: dict[str, Any] = dict(options)
        with ExitStack() as stack:
            body = prediction_body(data, fields, stack)
            query = as_fields({"interval": interval, "absent": absent, **fields})
            reply = self._transport.json("POST", f"{_model(model)}/predict", params=query, **body)
        return parsed(Prediction, reply)

    def report(self, model: Model | str) -> str:
        """The model's report: one HTML page that needs no service to be read."""
        return self._transport.send("GET", f"{_model(model)}/report").text

    def _newest(self, kind: str, query: Mapping[str, Any], limit: int | None) -> list[Any]:
        entries = self._pages(f"/{kind}", kind, query, 0, limit, _LIST_PAGE)
        return list({entry["id"]: entry for entry in entries}.values())  # a new one shifts pages

    def _pages(
        self, path: str, key: str, query: Mapping[str, Any], start: int, most: int | None, size: int
    ) -> list[Any]:
        entries: list[Any] = []
        while most is None or len(entries) != most:
            count = size if most is None else min(size, most - len(entries))
            fields = as_fields({**query, "offset": start, "limit": count})
            page = self._transport.json("GET", path, params=fields)
            entries += page[key]
            start += count
            if start >= page["total"]:
                break
        return entries


def _job(job: Job | str) -> str:
    return f"/jobs/{_segment(job, 'job')}"


def _model(model: Model | str) -> str:
    return f"/models/{_segment(model, 'model')}"


def _segment(thing: Job | Model | str, noun: str) -> str:
    """A reference as one part of a path. One with a slash or only dots would mean another route."""
    if not isinstance(thing, str | (Job if noun == "job" else Model)):
        remedy = " `wait(job)` gives a job's model." * isinstance(thing, Job)
        detail = f"Give a {noun.title()} or its id, not {type(thing).__name__}.{remedy}"
        raise errors.InvalidInputError("invalid_option", detail)
    text = thing if isinstance(thing, str) else thing.id
    if "/" in text or not text.strip("."):
        raise errors.NotFoundError(f"{noun}_not_found", f"There is no {noun} {text!r}.")
    return quote(text, safe=":", errors="replace")
