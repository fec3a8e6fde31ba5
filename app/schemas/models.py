"""Models."""

from datetime import datetime
from typing import Annotated, Any

from fastapi import Path
from pydantic import BaseModel, Field

from app.schemas.examples import MODEL_ID, WHEN, example
from app.schemas.fields import Fields, PageQuery

REF_DESCRIPTION = "A model's id, a name (its newest version), or name:version."
ModelRef = Annotated[str, Path(description=REF_DESCRIPTION, examples=["heart"])]
Label = bool | int | float | str

_MODEL: dict[str, Any] = {
    "id": MODEL_ID,
    "name": "heart",
    "version": 1,
    "n_samples": 303,
    "n_features": 16,
    "classes": ["No", "Yes"],
    "intercept": -2.1,
    "options": {"method": "refined", "slab": "laplace", "lambda": "auto"},
    "lambda": 1.4,
    "hyperparameters": None,
    "always": [],
    "converged": True,
    "iterations": 24,
    "elbo": -141.2,
    "expected_size": 6.3,
    "dense_share": 0.2,
    "curve_share": 0.0,
    "fit_seconds": 0.02,
    "cv": None,
    "sampling": None,
    "warnings": [],
    "notes": [],
    "bytes": 5120,
    "created_at": WHEN,
}


class Model(BaseModel):
    model_config = example(**_MODEL)
    id: str
    name: str | None
    version: int | None
    n_samples: int
    n_features: int
    classes: list[Label] = Field(description="The negative class, then the positive one.")
    intercept: float
    options: dict[str, Any] = Field(description="The fit's options, with defaults filled in.")
    rate: float | None = Field(
        alias="lambda", description="The slab's rate, as given or as learned. Null under horseshoe."
    )
    hyperparameters: dict[str, float] | None = Field(
        None,
        description="Under em, spike_rate and w at the mode. Under horseshoe, the posterior "
        "medians of global_scale and slab_scale.",
    )
    always: list[int] = Field([], description="The indices of the features that were forced in.")
    converged: bool
    iterations: int
    elbo: float | None = Field(description="Null under em and horseshoe.")
    expected_size: float | None = Field(
        description="The sum of the inclusion probabilities. Null under horseshoe."
    )
    dense_share: float = Field(
        0.0,
        description="How much of a prediction rests on many small effects, from 0 to 1, and not "
        "on the few features that the posterior selects.",
    )
    curve_share: float = Field(
        0.0,
        description="How much of a prediction rests on curves in a few features, from 0 to "
        "1. Above 0, one of them bends, or two interact.",
    )
    fit_seconds: float = Field(description="From the parsed matrix to the finished posterior.")
    cv: dict[str, Any] | None = Field(description="folds, log_loss, auc, calibration and roc.")
    sampling: dict[str, Any] | None = Field(description="Diagnostics of the sampler, if one ran.")
    warnings: list[str]
    notes: list[str] = Field(description="What was done to the uploaded file.")
    bytes: int = Field(description="The size of the stored model, and of its export.")
    created_at: datetime


class ModelPage(BaseModel):
    model_config = example(total=1, models=[_MODEL])
    total: int
    models: list[Model]


class ModelsQuery(PageQuery):
    name: str | None = Field(None, description="List only the versions of this name.")


class ImportQuery(Fields):
    name: str | None = Field(
        None, description="Store it as the next version of this name, not of its exported one."
    )
