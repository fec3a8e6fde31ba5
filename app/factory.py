"""Put the application together."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from starlette.concurrency import run_in_threadpool
from starlette.types import ASGIApp

from app import openapi, problems
from app.access import Access
from app.observation import Observation
from app.open_inference import routes as open_inference
from app.pages import routes as pages
from app.routes import datasets, features, health, jobs, models, predictions
from app.services import Services
from app.shortcut import Shortcut
from app.transport.content import Content
from app.transport.conventions import Conventions
from app.transport.prefix import Prefix

_DESCRIPTION = """
Which of many features drive a yes/no outcome, how sure that is, and what it predicts.

Upload a table to `POST /jobs`, then read the model's `features` or `selection`, and `predict`.
"""
_SECTIONS = ("Jobs", "Results", "Predictions", "Models", "Datasets", "Operation")


def create_app(services: Services, on_started: Callable[[], None]) -> ASGIApp:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        await run_in_threadpool(on_started)  # and so the first upload finds the pool set up
        yield
        await services.runner.close()

    app = FastAPIOffline(
        title="slabserve",
        version=version("slabserve"),
        description=_DESCRIPTION,
        openapi_tags=[{"name": name} for name in _SECTIONS],
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},  # which would call another site
        static_url="/docs/static",
        redoc_url=None,
        redirect_slashes=False,
        exception_handlers=dict.fromkeys([*problems.EXPECTED, Exception], problems.answer),
        lifespan=lifespan,
    )
    app.state.services = services
    # The busiest come first.
    for module in (health, predictions, open_inference, jobs, features, models, datasets, pages):
        app.include_router(module.router)
    openapi.complete(app)
    routed = Shortcut(app, predictions.router, predictions.predict, otherwise=Prefix(app))
    admitted = Access(Content(routed, services.settings), services.settings)
    return Observation(Conventions(admitted))
