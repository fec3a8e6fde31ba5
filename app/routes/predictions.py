"""Predict. One row of JSON is the hot path, so this route reads its own request."""

from fastapi import APIRouter, Request, Response

from app import bodies
from app.openapi import BINARY, errors, form_schema, query_parameters
from app.schemas.fields import Fields
from app.schemas.models import REF_DESCRIPTION, ModelRef
from app.schemas.predictions import (
    FILE_FIELDS,
    InputColumns,
    Instances,
    Predictions,
    PredictOptions,
)
from app.services import services_of
from app.serving import predictions
from app.serving.resolver import Target
from app.serving.runner import Effort, ModelRunner, is_heavy

router = APIRouter(tags=["Predictions"])

_DEFAULTS = PredictOptions.parse([])
_INSTANT_ROWS = 8
_LIGHT_ROWS = 100
_REF = {"name": "model", "in": "path", "required": True, "description": REF_DESCRIPTION}
_BODIES = {
    "application/json": {"schema": Instances.model_json_schema()},
    "multipart/form-data": {"schema": form_schema(Fields, FILE_FIELDS)},
    "application/octet-stream": {"schema": BINARY},
}


@router.post(
    "/models/{model}/predict",
    response_model=Predictions,
    responses=errors(404, 413, 422),
    openapi_extra={
        "parameters": [_REF | {"schema": {"type": "string"}}, *query_parameters(PredictOptions)],
        "requestBody": {"required": True, "content": _BODIES},
    },
)
async def predict(request: Request) -> Response:
    """The probability of the positive class, and a label, for each row in order.

    Send JSON, or a file in any format that a job takes. Named columns are matched by name, and
    extra ones are ignored. The probability averages over the posterior.
    """
    services = services_of(request)
    runner, scratch = services.runner, services.store.scratch
    limits, max_rows = services.settings.limits, services.settings.max_predict_rows
    options = _DEFAULTS
    if request.scope["query_string"]:
        options = PredictOptions.parse(request.query_params.multi_items())
    target = await runner.resolve(request.path_params["model"])

    if bodies.is_small(request):
        body = await request.body()
        if predictions.is_json(body) or "json" in request.headers.get("content-type", ""):
            return await _predict_small(runner, target, body, options, max_rows)
    async with bodies.workspace(scratch) as directory:
        form = await bodies.save_files(request, FILE_FIELDS, scratch, directory)
        files, options = form.local(directory), options.updated(form.fields)
        return await runner.respond(
            target, Effort.HEAVY, predictions.from_files, files, options, limits, max_rows
        )


@router.get("/models/{model}/inputs", response_model=InputColumns, responses=errors(404))
async def input_columns(request: Request, model: ModelRef) -> Response:
    """The columns that a prediction needs, and an instance to start from."""
    runner = services_of(request).runner
    return await runner.respond(
        await runner.resolve(model), Effort.LIGHT, predictions.input_columns
    )


async def _predict_small(
    runner: ModelRunner, target: Target, body: bytes, options: PredictOptions, max_rows: int
) -> Response:
    """A short body can still ask for much: many narrow rows, intervals, or filling in."""
    instances, asked = predictions.parse_json(body, options, max_rows)
    if len(instances) <= _INSTANT_ROWS and asked.interval is None and asked.absent == "error":
        effort = Effort.INSTANT
    else:
        effort = Effort.LIGHT if len(instances) <= _LIGHT_ROWS else Effort.HEAVY
    if is_heavy(target, effort):  # bytes pass to a helper more cheaply than objects
        return await runner.respond(target, effort, predictions.from_json, body, options, max_rows)
    return await runner.respond(target, effort, predictions.from_instances, instances, asked)
