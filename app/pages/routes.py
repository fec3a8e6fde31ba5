"""The pages' routes."""

from functools import cache
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from fastapi.responses import HTMLResponse

from app import bodies
from app.openapi import errors
from app.pages import rendering
from app.pages.columns import describe
from app.pages.report import report
from app.schemas.fields import FormatFields, ReadFields
from app.schemas.models import ModelRef
from app.services import services_of
from app.serving.runner import Effort
from core.tables.options import ReadOptions

router = APIRouter(tags=["Pages"])

_SCRIPTS = ("service.js", "lists.js", "upload.js", "fit.js", "predict.js")
# The fields that bear on which columns there are, and on how samples match.
_READING = (
    *FormatFields.model_fields,
    "labels_id_column",
    "labels_header",
    "labels_sheet",
    "subject",
)
_PAGE: dict[int | str, dict[str, Any]] = {
    200: {"content": {"text/html": {"example": "<!doctype html>..."}}}
}


class _ColumnsFields(ReadFields):
    dataset: str
    part: Literal["data", "sheet"] = "data"


@router.get("/", response_class=HTMLResponse, responses=_PAGE)
def front_page(request: Request) -> Response:
    """Upload a table, pick its label and open the result. With keys on, the page asks for one."""
    page = _front_page(services_of(request).settings.has_keys)
    return HTMLResponse(page, headers=rendering.headers(_SCRIPTS))


@router.get("/models/{model}/report", response_class=HTMLResponse, responses=_PAGE | errors(404))
async def model_report(request: Request, model: ModelRef) -> Response:
    """What the model found, as one page that can be saved and sent on."""
    services, address = services_of(request), request.base_url
    if request.headers.get("x-forwarded-proto") == "https":  # only ever shown, in a command
        address = address.replace(scheme="https")
    return await services.runner.respond(
        await services.runner.resolve(model),
        Effort.HEAVY,
        report,
        str(address).rstrip("/"),
        services.settings.has_keys,
        media_type="text/html",
        headers=rendering.headers(),
    )


@router.post("/pages/columns", include_in_schema=False)
async def file_columns(request: Request) -> dict[str, Any]:
    """Part of the front page, and so no promise to other programs. The sheet is not kept."""
    services = services_of(request)
    scratch = services.store.scratch
    async with bodies.workspace(scratch) as directory:
        form = await bodies.read_form(request, ["labels"], scratch, directory)
        fields = _ColumnsFields.parse(form.fields)
        return await services.runner.helpers.call(
            describe,
            fields.dataset,
            fields.part == "sheet",
            directory / "labels" if form.files else None,
            ReadOptions(**fields.given(ReadOptions)),
            services.settings.limits,
            directory / "kept",
        )


@cache
def _front_page(has_keys: bool) -> bytes:
    return rendering.render("front.html", scripts=_SCRIPTS, has_keys=has_keys, reading=_READING)
