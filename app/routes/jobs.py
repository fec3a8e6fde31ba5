"""Submit, follow and cancel jobs."""

import asyncio
import re
import time
from contextlib import suppress
from logging import INFO
from typing import Annotated, Any

from fastapi import APIRouter, Header, Path, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from app import bodies
from app.openapi import errors, form_schema
from app.schemas import jobs as schemas
from app.schemas.examples import JOB_ID
from app.schemas.fields import NO_QUERY, PageQuery
from app.services import services_of
from app.submission import submit
from core.errors import NotFoundError, UnavailableError
from core.runtime.logs import log
from core.store.jobs import Job

router = APIRouter(tags=["Jobs"])

_MAX_WAIT_SECONDS = 3600
_WAIT = re.compile(r'(?:^|[,;])\s*wait\s*=\s*"?([0-9]+(?:\.[0-9]+)?)', re.IGNORECASE)
_USUAL_FIELDS = ("data", "label", "positive", "name", "cv", "method")
_FORM = {"schema": form_schema(schemas.JobFields, schemas.FILE_FIELDS, _USUAL_FIELDS)}

JobId = Annotated[str, Path(description="The job's id.", examples=[JOB_ID])]
Prefer = Annotated[
    str, Header(description="`wait=N` holds the reply until the job ends, for up to N seconds.")
]


@router.post(
    "/jobs",
    status_code=202,
    dependencies=NO_QUERY,
    response_model=schemas.Job,
    response_description="The job is stored, and will end in one model or one failure.",
    responses={200: {"model": schemas.Job, "description": "The job has ended: see its status."}}
    | errors(404, 413, 422, 429),
    openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": _FORM}}},
)
async def create_job(
    request: Request,
    response: Response,
    prefer: Prefer = "",
    idempotency_key: Annotated[
        str, Header(description="A request that repeats this key gets the first one's job.")
    ] = "",
) -> Job:
    """Upload a table and fit a model to it. Most tables need only `data` and `label`.

    A bad option is refused at once. A fault in the file's content fails the job.
    """
    store = services_of(request).store
    job = await run_in_threadpool(store.jobs.admit, idempotency_key)
    if job is None:
        async with bodies.workspace(store.scratch) as directory:
            form = await bodies.read_form(request, schemas.FILE_FIELDS, store.scratch, directory)
            job = await run_in_threadpool(submit, store, form, directory, idempotency_key)
        log(INFO, "Job accepted.", job_id=job.id)
    elif _WAIT.search(prefer):  # a client that is still sending cannot wait
        async for _ in request.stream():
            pass
    job = await _wait(request, job, prefer)
    response.status_code = 200 if job.ended and _WAIT.search(prefer) else 202
    response.headers["Location"] = f"/jobs/{job.id}"
    return job


@router.get("/jobs", response_model=schemas.JobPage)
def list_jobs(request: Request, query: Annotated[PageQuery, Query()]) -> dict[str, Any]:
    """Jobs, newest first."""
    total, jobs = services_of(request).store.jobs.page(query.offset, query.limit)
    return {"total": total, "jobs": jobs}


@router.get("/jobs/{id}", response_model=schemas.Job, responses=errors(404), dependencies=NO_QUERY)
async def get_job(request: Request, id: JobId, prefer: Prefer = "") -> Job:
    """A job's status and progress, and its model or its error once it has ended."""
    job = await run_in_threadpool(services_of(request).store.jobs.get, id)
    return await _wait(request, job, prefer)


@router.post(
    "/jobs/{id}/cancel",
    response_model=schemas.Job,
    responses=errors(404, 409),
    dependencies=NO_QUERY,
)
def cancel_job(request: Request, id: JobId) -> Job:
    """End a queued or running job. It will yield no model. Canceling twice does no harm."""
    return services_of(request).store.jobs.cancel(id)


async def _wait(request: Request, job: Job, prefer: str) -> Job:
    """The job as last seen. An outage while waiting must not hide that it was accepted."""
    services, started = services_of(request), time.monotonic()
    seconds = min(float(asked[1]), _MAX_WAIT_SECONDS) if (asked := _WAIT.search(prefer)) else 0
    while not job.ended and (waited := time.monotonic() - started) < seconds:
        if services.is_stopping() or await request.is_disconnected():
            break
        await asyncio.sleep(min(0.01 + waited / 20, 0.25))
        with suppress(UnavailableError, NotFoundError):
            job = await run_in_threadpool(services.store.jobs.get, job.id)
    return job
