"""Uploads that can be fitted again."""

from typing import Annotated

from fastapi import APIRouter, Path, Request, Response
from starlette.concurrency import run_in_threadpool

from app import bodies
from app.openapi import errors, form_schema
from app.schemas import jobs as schemas
from app.schemas.examples import DATASET_ID
from app.schemas.fields import NO_QUERY
from app.services import services_of
from app.submission import keep_dataset
from core.store.datasets import Dataset

router = APIRouter(tags=["Datasets"], dependencies=NO_QUERY)

DatasetId = Annotated[str, Path(description="A job's `dataset`.", examples=[DATASET_ID])]


_FORM = {"schema": form_schema(schemas.DatasetPaths, schemas.DATASET_FIELDS)}


@router.post(
    "/datasets",
    status_code=201,
    response_model=schemas.Dataset,
    response_model_exclude_none=True,
    responses=errors(413, 422),
    openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": _FORM}}},
)
async def create_dataset(request: Request, response: Response) -> Dataset:
    """Upload or name files without fitting them. Give the id to any job as `dataset`."""
    store = services_of(request).store
    async with bodies.workspace(store.scratch) as directory:
        form = await bodies.read_form(request, schemas.DATASET_FIELDS, store.scratch, directory)
        dataset = await run_in_threadpool(keep_dataset, store, form, directory)
    response.headers["Location"] = f"/datasets/{dataset.id}"
    return dataset


@router.get(
    "/datasets/{id}",
    response_model=schemas.Dataset,
    response_model_exclude_none=True,
    responses=errors(404),
)
def get_dataset(request: Request, id: DatasetId) -> Dataset:
    """An upload's files, and when it expires. Fit it again with the job field `dataset`."""
    return services_of(request).store.datasets.get(id)


@router.delete("/datasets/{id}", status_code=204, responses=errors(404, 409))
def delete_dataset(request: Request, id: DatasetId) -> None:
    """Delete an upload now, unless an unfinished job needs it. Models and named files stay."""
    services_of(request).store.datasets.delete(id)
