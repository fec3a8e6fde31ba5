"""Put the application together."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app import openapi, problems
from app.access import Access
from app.observation import Observation
from app.routes import datasets, features, health, jobs, models, predictions
from app.services import Services
from app.shortcut import Shortcut

_DESCRIPTION = """
Which of many features drive a yes/no outcome, how sure that is, and what it predicts.

Upload a table to `POST /jobs`, then read the model's `features` or `selection`, and `predict`.
"""
_SECTIONS = ("Jobs", "Results", "Predictions", "Models", "Datasets", "Operation")


def create_app(services: Services) -> FastAPI:
    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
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
        exception_handlers=dict.fromkeys(problems.EXPECTED, problems.answer),
        lifespan=lifespan,
    )
    app.state.services = services
    for module in (health, predictions, jobs, features, models, datasets):  # busiest first
        app.include_router(module.router)
    app.add_middleware(Shortcut, router=predictions.router, endpoint=predictions.predict)
    app.add_middleware(Access, settings=services.settings)
    app.add_middleware(Observation)
    openapi.complete(app)
    return app
