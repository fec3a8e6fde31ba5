"""A request's body: held to its size limit, and unpacked if it has a Content-Encoding."""

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import problems
from app.access import predicts
from app.transport.encodings import decoded
from core.errors import TooLargeError
from core.runtime.settings import Settings


class Content:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope.get("headers", ()))
        size, chunked = int(headers.get(b"content-length", 0)), b"transfer-encoding" in headers
        if size or chunked:
            limit = self._limit(scope["path"])
            try:
                _check_size(size, *limit)
                if chunked:
                    receive = _counted(receive, *limit)
                if b"content-encoding" in headers:
                    receive = _counted(await decoded(scope, receive), *limit)
            except problems.EXPECTED as error:
                return await (await problems.answer(Request(scope), error))(scope, receive, send)
        return await self._app(scope, receive, send)

    def _limit(self, path: str) -> tuple[int, str]:
        upload, predict = self._settings.max_upload_bytes, self._settings.max_predict_bytes
        if predict < upload and predicts(path):
            return predict, "SLABSERVE_MAX_PREDICT_BYTES"
        return upload, "SLABSERVE_MAX_UPLOAD_BYTES"


def _counted(receive: Receive, limit: int, setting: str) -> Receive:
    received = 0

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        _check_size(received, limit, setting)
        return message

    return counting


def _check_size(size: int, limit: int, setting: str) -> None:
    if size > limit:
        detail = f"The request is larger than {limit:,} bytes. Send less, or raise {setting}."
        raise TooLargeError("request_too_large", detail)
