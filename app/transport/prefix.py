"""Behind a proxy that strips a path prefix, put it back into the addresses that we give out."""

import re

from starlette.types import ASGIApp, Message, Receive, Scope, Send

_PREFIX = re.compile(rb"(?:/[\w~@+-][\w.~@+-]*)+")  # one that is safe in a page and in a header


class Prefix:
    """It reads `X-Forwarded-Prefix`, which changes only the reply, never which route is taken."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        prefix = dict(scope.get("headers", ())).get(b"x-forwarded-prefix", b"").rstrip(b"/")
        if not _PREFIX.fullmatch(prefix):
            return await self._app(scope, receive, send)

        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [
                    (name, prefix + value if name == b"location" else value)
                    for name, value in message["headers"]
                ]
            await send(message)

        # The router takes `root_path` off the front of `path` again.
        scope.update(root_path=prefix.decode(), path=prefix.decode() + scope["path"])
        return await self._app(scope, receive, sending)
