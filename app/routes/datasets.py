"""Uploads that can be fitted again."""

from typing import Annotated

from fastapi import APIRouter, Path, Request

from app.openapi import errors
from app.schemas import jobs as schemas
from app.schemas.examples import DATASET_ID
from app.schemas.fields import NO_QUERY
from app.services import services_of
from core.store.datasets import Dataset

router = APIRouter(tags=["Datasets"], dependencies=NO_QUERY)

DatasetId = Annotated[str, Path(description="A job's `dataset`.", examples=[DATASET_ID])]


@router.get("/datasets/{id}", response_model=schemas.Dataset, responses=errors(404))
def get_dataset(request: Request, id: DatasetId) -> Dataset:
    """An upload's files, and when it expires. Fit it again with the job field `dataset`."""
    return services_of(request).store.datasets.get(id)


@router.delete("/datasets/{id}", status_code=204, responses=errors(404, 409))
def delete_dataset(request: Request, id: DatasetId) -> None:
    """Delete an upload now, unless a queued or running job needs it. Its models stay."""
    services_of(request).store.datasets.delete(id)
