"""For orchestrators and monitoring."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4
from pydantic import BaseModel

from app import metrics
from app.openapi import errors
from app.schemas.examples import example
from app.services import services_of
from core.errors import UnavailableError

router = APIRouter(tags=["Operation"])


class Health(BaseModel):
    model_config = example(status="ok")
    status: str


@router.get("/healthz", response_model=Health)
async def alive() -> Response:
    """Whether the API's process answers. Needs no key."""
    return Response(b'{"status":"ok"}', media_type="application/json")


@router.get("/readyz", responses=errors(503))
def ready(request: Request) -> Health:
    """Whether Redis takes writes, the dataset store answers and workers are up. Needs no key."""
    services = services_of(request)
    services.store.check()
    if services.is_starting():
        detail = "The workers are starting. The first start compiles for about a minute."
        raise UnavailableError("starting", detail)
    return Health(status="ok")


@router.get(
    "/metrics",
    response_class=PlainTextResponse,
    responses={200: {"content": {"text/plain": {"example": "slabserve_queue_depth 0.0\n"}}}},
)
def prometheus_metrics(request: Request) -> Response:
    """Request latency for this replica; queue depth, job outcomes and fit times for all."""
    body = metrics.exposition(services_of(request).store)
    return Response(body, media_type=CONTENT_TYPE_PLAIN_0_0_4)
