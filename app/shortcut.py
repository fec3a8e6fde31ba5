"""Call the busiest endpoint directly: FastAPI's routing costs more than a prediction does."""

from collections.abc import Awaitable, Callable

from fastapi import APIRouter, FastAPI, Request, Response
from fastapi.routing import APIRoute
from starlette.types import ASGIApp, Receive, Scope, Send

from app import problems

Endpoint = Callable[[Request], Awaitable[Response]]


class Shortcut:
    """For a POST endpoint that takes only the request. Its route still documents it."""

    def __init__(
        self, app: FastAPI, router: APIRouter, endpoint: Endpoint, otherwise: ASGIApp
    ) -> None:
        self._app = app
        self._otherwise = otherwise
        self._endpoint = endpoint
        (self._route,) = (
            route
            for route in router.routes
            if isinstance(route, APIRoute) and route.endpoint is endpoint
        )

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        found = scope.get("method") == "POST" and self._route.path_regex.match(scope["path"])
        if not found:
            return await self._otherwise(scope, receive, send)
        scope.update(app=self._app, route=self._route, path_params=found.groupdict())
        request = Request(scope, receive)
        try:
            response = await self._endpoint(request)
        except problems.EXPECTED as error:
            response = await problems.answer(request, error)
        return await response(scope, receive, send)
