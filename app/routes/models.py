"""List, describe, delete, export and import models."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse

from app import bodies
from app.openapi import BINARY, errors, form_schema, query_parameters
from app.schemas.fields import NO_QUERY, Fields
from app.schemas.models import ImportQuery, Model, ModelPage, ModelRef, ModelsQuery
from app.services import services_of
from app.serving.imports import store_import
from core.store.ids import new_id

router = APIRouter(tags=["Models"])

_EXPORT = {"application/octet-stream": {"schema": BINARY, "example": "SLABSERV..."}}
_EXPORT_FORM = {"multipart/form-data": {"schema": form_schema(Fields, {"data": "An export."})}}


@router.get("/models", response_model=ModelPage)
def list_models(request: Request, query: Annotated[ModelsQuery, Query()]) -> dict[str, Any]:
    """Models, newest first."""
    total, models = services_of(request).store.models.page(query.name, query.offset, query.limit)
    return {"total": total, "models": models}


@router.post(
    "/models/import",
    status_code=201,
    response_model=Model,
    responses=errors(413, 422),
    openapi_extra={
        "parameters": query_parameters(ImportQuery),
        "requestBody": {"required": True, "content": _EXPORT_FORM | _EXPORT},
    },
)
async def import_model(request: Request, response: Response) -> dict[str, Any]:
    """Store an exported model under a new id. Send it as the body, or as the form field `data`."""
    services = services_of(request)
    async with bodies.workspace(services.store.scratch) as directory:
        path, fields = await bodies.save_file(request, services.store.scratch, directory)
        name = ImportQuery.parse([*request.query_params.multi_items(), *fields]).name
        model_id = new_id("model")
        summary = await services.runner.helpers.call(
            store_import, path, model_id, name, services.settings.limits
        )
    response.headers["Location"] = f"/models/{model_id}"
    return summary


@router.get("/models/{model}", response_model=Model, responses=errors(404), dependencies=NO_QUERY)
def get_model(request: Request, model: ModelRef) -> dict[str, Any]:
    """A model's summary: its classes, options, convergence, cross-validation and warnings."""
    return services_of(request).store.models.summary(model)


@router.delete("/models/{model}", status_code=204, responses=errors(404), dependencies=NO_QUERY)
def delete_model(request: Request, model: ModelRef) -> None:
    """Delete one model. A bare name means its newest version, and then the one before."""
    services_of(request).store.models.delete(model)


@router.get(
    "/models/{model}/export",
    response_class=Response,
    responses={200: {"content": _EXPORT}} | errors(404),
    dependencies=NO_QUERY,
)
def export_model(request: Request, model: ModelRef) -> Response:
    """The whole model as one file, which this and every later release can import."""
    summary, chunks = services_of(request).store.models.read(model)
    stem = f"{summary['name']}-{summary['version']}" if summary["name"] else summary["id"]
    headers = {
        "Content-Disposition": f'attachment; filename="{stem}.slab"',
        "Content-Length": str(summary["bytes"]),
    }
    return StreamingResponse(chunks, headers=headers, media_type="application/octet-stream")
