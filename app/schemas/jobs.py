"""Jobs and datasets."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from app.multipart import MAX_DATA_FILES
from app.schemas.examples import DATASET_ID, JOB_ID, MODEL_ID, WHEN, example
from app.schemas.fields import Fields, ReadFields
from app.schemas.fitting import FitFields

DATASET_FIELDS = {
    "data": "The table, in any format in the docs. Repeatable, for a set of files.",
    "labels": "Labels or a sample sheet, matched by id or by position. Instead of `label`.",
}
FILE_FIELDS = DATASET_FIELDS | {
    "covariates": "A file whose columns are always in the model, matched as `labels` is.",
    "prior_weights": "A file of feature names and their relative prior odds.",
}


class DatasetPaths(Fields):
    data_path: tuple[str, ...] = Field(
        (),
        max_length=MAX_DATA_FILES,
        description="Instead of `data`: a file's full path or s3:// URL, within a place that the "
        "operator has allowed. Repeatable, for a set of files.",
    )
    labels_path: str | None = Field(None, description="The same, instead of `labels`.")


class JobFields(DatasetPaths, FitFields, ReadFields):
    covariates_path: str | None = Field(None, description="As `data_path`, for `covariates`.")
    prior_weights_path: str | None = Field(None, description="As `data_path`, for `prior_weights`.")
    dataset: str | None = Field(
        None,
        description="The id of an earlier upload, instead of `data`. Its labels file is reused.",
    )
    name: str | None = Field(None, description="Store the model as the next version of this name.")


_JOB: dict[str, Any] = {
    "id": JOB_ID,
    "status": "succeeded",
    "progress": 1,
    "dataset": DATASET_ID,
    "model": MODEL_ID,
    "error": None,
    "warnings": [],
    "attempts": 1,
    "created_at": WHEN,
    "started_at": WHEN,
    "finished_at": WHEN,
}


class JobError(BaseModel):
    code: str
    detail: str


class Job(BaseModel):
    model_config = example(**_JOB)
    id: str
    status: Literal["queued", "running", "succeeded", "failed", "canceled"]
    progress: Annotated[float, Field(ge=0, le=1)]
    dataset: str
    model: str | None = Field(description="The model's id, once the job has succeeded.")
    error: JobError | None
    warnings: list[str]
    attempts: int = Field(description="How many times a worker has begun the job.")
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None


class JobPage(BaseModel):
    model_config = example(total=1, jobs=[_JOB])
    total: int
    jobs: list[Job]


class DatasetFile(BaseModel):
    filename: str
    bytes: int
    path: str | None = Field(None, description="Only of a file that was named, and not uploaded.")


class Dataset(BaseModel):
    model_config = example(
        id=DATASET_ID,
        files={"data": {"filename": "heart.csv", "bytes": 19925}},
        created_at=WHEN,
        expires_at="2026-01-16T09:30:00Z",
    )
    id: str
    files: dict[str, DatasetFile] = Field(
        description="By the field that each was uploaded in; a set is data, data.2, ..."
    )
    created_at: datetime
    expires_at: datetime = Field(description="Each new job on the dataset moves this on.")
