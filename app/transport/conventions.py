"""What HTTP promises on every route: HEAD, repeated headers, and `Expect: 100-continue`."""

import re

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_LISTS = (b"prefer", b"content-encoding")  # several such lines mean the same as one with commas
# Before version 20, this client can wait for ever on an early answer (JDK-8286171).
_MUST_SEND = re.compile(rb"Java-http-client/1\d\b")


class Conventions:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        headers = dict(scope["headers"])
        if len(headers) < len(scope["headers"]):
            scope["headers"] = _joined(scope["headers"])
        if b"expect" in headers:
            must_send = bool(_MUST_SEND.match(headers.get(b"user-agent", b"")))
            receive, send = _expecting(receive, send, must_send)
        if scope["method"] != "HEAD":
            return await self._app(scope, receive, send)
        as_get = {**scope, "method": "GET"}  # the server still sees HEAD, and drops the body
        await self._app(as_get, receive, send)
        scope["route"] = as_get.get("route")
        return None


def _joined(headers: list[tuple[bytes, bytes]]) -> list[tuple[bytes, bytes]]:
    joined = [header for header in headers if header[0] not in _LISTS]
    for name in _LISTS:
        if values := [value for other, value in headers if other == name]:
            joined.append((name, b", ".join(values)))
    return joined


def _expecting(receive: Receive, send: Send, must_send: bool) -> tuple[Receive, Send]:
    """A client that is answered before `100 Continue` keeps its body to itself.

    The connection must then end, or the client's next request would be taken for that body.
    """
    invited = False

    async def receiving() -> Message:
        nonlocal invited
        invited = True
        return await receive()

    async def sending(message: Message) -> None:
        if message["type"] == "http.response.start" and not invited:
            if must_send:
                await receive()  # invites the body, which the server then throws away
            else:
                message["headers"] = [*message["headers"], (b"connection", b"close")]
        await send(message)

    return receiving, sending
