"""Around every request: an id, a log line, a timing, and a last catch for faults."""

import os
import re
import time
from logging import DEBUG, INFO

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import metrics
from app.access import HEALTH_PATHS
from app.problems import problem
from core.runtime import logs

_PLAIN_ID = re.compile(rb"[\w.:-]{1,100}")
_PROBES = HEALTH_PATHS | {"/metrics"}


class Observation:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        started, status, path = time.perf_counter(), 0, scope["path"]
        request_id = _request_id(scope)
        logs.context.set({"request_id": request_id})

        async def sending(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *message["headers"],
                    (b"x-request-id", request_id.encode()),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            await self._app(scope, receive, sending)
        except Exception as error:
            logs.log_fault("A request met an unexpected fault.", error)
            if not status:
                detail = f"An unexpected fault. The service's log has it under {request_id}."
                await problem(path, 500, "internal_error", detail)(scope, receive, sending)
        seconds = time.perf_counter() - started
        route = getattr(scope.get("route"), "path", "other")
        metrics.latency(scope["method"], route, status).observe(seconds)
        return logs.log(
            DEBUG if path in _PROBES else INFO,
            "request",
            method=scope["method"],
            path=path[:200],  # without the query, where a caller might have put a secret
            status=status,
            ms=round(seconds * 1000, 2),
        )


def _request_id(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _PLAIN_ID.fullmatch(value):
            return str(value.decode())
    return os.urandom(8).hex()
