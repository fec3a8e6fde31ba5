"""The protocol's routes."""

from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, Request, Response
from starlette.concurrency import run_in_threadpool

from app import bodies
from app.open_inference import schemas, tasks
from app.open_inference.request import LENGTH_HEADER, Framing, read_request
from app.openapi import BINARY, errors
from app.routes import health
from app.schemas.models import REF_DESCRIPTION
from app.services import services_of
from app.serving.resolver import Target
from app.serving.runner import Effort

router = APIRouter(prefix="/v2", tags=["Open Inference Protocol"])

_MOST_ROWS = ((Effort.INSTANT, 8), (Effort.LIGHT, 100))
_TENSORS = {"application/octet-stream": {"schema": BINARY, "example": '{"outputs": [...]}...'}}
_BODY = {
    "required": True,
    "content": {
        "application/json": schemas.INFERENCE_REQUEST,
        "application/octet-stream": {"schema": BINARY},
    },
}


@router.get("")
async def server_metadata() -> schemas.ServerMetadata:
    """The server's name and version, and the protocol's extensions that it has."""
    return schemas.ServerMetadata(
        name="slabserve", version=version("slabserve"), extensions=["binary_tensor_data"]
    )


@router.get("/health/live")
async def server_live() -> schemas.Live:
    """As /healthz. Needs no key."""
    return schemas.Live(live=True)


@router.get("/health/ready", responses=errors(503))
def server_ready(request: Request) -> schemas.Ready:
    """As /readyz. Needs no key."""
    health.ready(request)
    return schemas.Ready(ready=True)


async def model_metadata(request: Request) -> dict[str, Any]:
    """The model's versions, and the names, types and shapes of its input and outputs."""
    services = services_of(request)
    found = await services.runner.run(await _resolve(request), Effort.LIGHT, tasks.metadata)
    _, models = await run_in_threadpool(services.store.models.page, found["name"], 0, 1000)
    return found | {"versions": [str(model["version"]) for model in reversed(models)]}


async def model_ready(request: Request) -> schemas.ModelReady:
    """A model that exists is ready."""
    await _resolve(request)
    return schemas.ModelReady(name=request.path_params["name"], ready=True)


async def infer(request: Request) -> Response:
    """The `probability` of the positive class and a `label`, for each row of the input `x`.

    `x` is FP32 or FP64, of shape [rows, features], in the order of `features?sort=index`. Tensors
    go either way as JSON, or as bytes after it with the header Inference-Header-Content-Length.
    """
    services, headers = services_of(request), request.headers
    runner, scratch, settings = services.runner, services.store.scratch, services.settings
    target = await _resolve(request)
    framing = Framing(headers.get(LENGTH_HEADER), settings.max_predict_rows)
    if bodies.is_small(request):
        asked = read_request(await request.body(), framing)
        head, tensors = await runner.run(target, _effort(len(asked.matrix)), tasks.infer, asked)
    else:
        async with bodies.workspace(scratch) as directory:
            path = await bodies.save_body(request, scratch, directory)
            head, tensors = await runner.run(
                target, Effort.HEAVY, tasks.infer_from_file, path, framing
            )
    if not tensors:
        return Response(head, media_type="application/json")
    return Response(
        head + tensors, 200, {LENGTH_HEADER: str(len(head))}, "application/octet-stream"
    )


def _effort(rows: int) -> Effort:
    return next((effort for effort, most in _MOST_ROWS if rows <= most), Effort.HEAVY)


async def _resolve(request: Request) -> Target:
    return await services_of(request).runner.resolve(":".join(request.path_params.values()))


def _add_model_routes(path: str, suffix: str, *parameters: tuple[str, str, str]) -> None:
    documented = [
        {"name": name, "in": "path", "required": True, "description": text}
        | {"schema": {"type": "string", "examples": [example]}}
        for name, text, example in parameters
    ]
    for ending, endpoint, reply in (
        ("", model_metadata, schemas.ModelMetadata),
        ("/ready", model_ready, schemas.ModelReady),
    ):
        router.get(
            path + ending,
            name=endpoint.__name__ + suffix,
            response_model=reply,
            responses=errors(404),
            openapi_extra={"parameters": documented},
        )(endpoint)
    router.post(
        f"{path}/infer",
        name=f"infer{suffix}",
        response_model=schemas.InferenceReply,
        responses={200: {"content": _TENSORS}} | errors(404, 413, 422),
        openapi_extra={"parameters": documented, "requestBody": _BODY},
    )(infer)


_add_model_routes("/models/{name}", "", ("name", REF_DESCRIPTION, "heart"))
_add_model_routes(
    "/models/{name}/versions/{version}",
    "_by_version",
    ("name", "A model's name.", "heart"),
    ("version", "One of its versions.", "1"),
)
