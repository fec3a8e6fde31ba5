"""Around every request: an id, a log line, a timing, and a last catch for faults."""

import asyncio
import os
import re
import time
from logging import DEBUG, INFO

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import metrics
from app.access import HEALTH_PATHS
from app.problems import answer
from core.runtime import logs

_PLAIN_ID = re.compile(rb"[\w.:-]{1,100}")
_RECORD_SECONDS = 0.01  # recording requests in one loop costs a fraction of doing it one by one
_PROBES = HEALTH_PATHS | {"/metrics"}


class Observation:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app
        self._finished: list[tuple[str, str, str, str, int, float]] = []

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
                await (await answer(Request(scope), error))(scope, receive, sending)
        if not self._finished:
            asyncio.get_running_loop().call_later(_RECORD_SECONDS, self._record)
        route = getattr(scope.get("route"), "path", "other")
        seconds = time.perf_counter() - started
        return self._finished.append((request_id, scope["method"], path, route, status, seconds))

    def _record(self) -> None:
        finished, self._finished = self._finished, []
        for request_id, method, path, route, status, seconds in finished:
            metrics.latency(method, route, status).observe(seconds)
            logs.log(
                DEBUG if path in _PROBES else INFO,
                "request",
                request_id=request_id,
                method=method,
                path=path[:200],  # without the query, where a caller might have put a secret
                status=status,
                ms=round(seconds * 1000, 2),
            )


def _request_id(scope: Scope) -> str:
    for name, value in scope["headers"]:
        if name == b"x-request-id" and _PLAIN_ID.fullmatch(value):
            return str(value.decode())
    return os.urandom(8).hex()
