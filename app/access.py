"""Who may ask for what, and how much they may send. All is decided before a body is read."""

import hashlib
import hmac
import ipaddress
import re
import socket
from functools import lru_cache

from fastapi import Response
from pydantic import SecretStr
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.problems import is_open_inference, problem
from core.errors import TooLargeError
from core.runtime.settings import Settings

HEALTH_PATHS = frozenset({"/healthz", "/readyz", "/v2/health/live", "/v2/health/ready"})
# Pages that hold no data. Their scripts then send the key.
_OPEN_PAGES = re.compile(r"/|/docs|/openapi\.json|/favicon\.ico|/static/.+|/docs/static/.+")
_PREDICT = re.compile(r"/models/[^/]+/predict")
_NEEDED_TO_PREDICT = re.compile(r"/models/[^/]+(/inputs)?")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?")


def is_open(method: str, path: str) -> bool:
    return path in HEALTH_PATHS or (method in ("GET", "HEAD") and bool(_OPEN_PAGES.fullmatch(path)))


class Access:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._settings = settings
        self._full_keys = _digests(settings.api_keys)
        self._predict_keys = _digests(settings.predict_keys)
        self._is_ours = lru_cache(maxsize=64)(self._check_host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in HEALTH_PATHS:
            return await self._app(scope, receive, send)
        path, headers = scope["path"], dict(scope["headers"])
        if self._settings.has_keys:
            refusal = self._check_key(scope["method"], path, headers.get(b"authorization", b""))
        else:
            refusal = self._check_browser(path, headers)
        limit, setting = self._body_limit(path)
        if refusal is None and int(headers.get(b"content-length", 0)) > limit:
            error = _too_large(limit, setting)
            refusal = problem(path, 413, error.code, error.detail)
        if refusal is not None:
            return await refusal(scope, receive, send)
        if b"transfer-encoding" in headers:
            receive = _counted(receive, limit, setting)
        return await self._app(scope, receive, send)

    def _check_key(self, method: str, path: str, authorization: bytes) -> Response | None:
        scheme, _, key = authorization.partition(b" ")
        digest = hashlib.sha256(key.strip() if scheme.lower() == b"bearer" else b"").digest()
        if _among(digest, self._full_keys) or is_open(method, path):
            return None
        if not _among(digest, self._predict_keys):
            detail = "Send a valid key in the header `Authorization: Bearer <key>`."
            return problem(path, 401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})
        if _predicts(path) or (method == "GET" and _NEEDED_TO_PREDICT.fullmatch(path)):
            return None
        return problem(path, 403, "forbidden", "This key may only predict. Use a full API key.")

    def _check_browser(self, path: str, headers: dict[bytes, bytes]) -> Response | None:
        """Without keys, stop another site's page: by its Origin, or by its Host after rebinding."""
        host = headers.get(b"host", b"localhost").decode("latin-1").lower()
        if not self._is_ours(host):
            detail = (
                "This Host is not the service's. Add it to SLABSERVE_ALLOWED_HOSTS, or use keys."
            )
            return problem(path, 403, "forbidden_host", detail)
        origin = headers.get(b"origin")
        if origin is not None and origin.decode("latin-1").lower().partition("://")[2] != host:
            detail = "A page on another site may not use a service that has no keys."
            return problem(path, 403, "forbidden_origin", detail)
        return None

    def _check_host(self, host: str) -> bool:
        if not (found := _HOST.fullmatch(host)):
            return False
        name = found[1] or found[2]
        own = [
            "localhost",
            self._settings.host,
            socket.gethostname(),
            *self._settings.allowed_hosts,
        ]
        if name in map(str.lower, own) or name.endswith(".localhost"):
            return True
        try:
            ipaddress.ip_address(name)
        except ValueError:
            return self._settings.no_auth and "." not in name  # a container's name; no site has one
        return True

    def _body_limit(self, path: str) -> tuple[int, str]:
        upload, predict = self._settings.max_upload_bytes, self._settings.max_predict_bytes
        if predict < upload and _predicts(path):
            return predict, "SLABSERVE_MAX_PREDICT_BYTES"
        return upload, "SLABSERVE_MAX_UPLOAD_BYTES"


def _predicts(path: str) -> bool:
    return bool(_PREDICT.fullmatch(path)) or is_open_inference(path)


def _digests(keys: tuple[SecretStr, ...]) -> list[bytes]:
    return [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]


def _among(digest: bytes, digests: list[bytes]) -> bool:
    """Takes the same time whichever key matches, and however long or nearly right the guess is."""
    return sum(hmac.compare_digest(digest, other) for other in digests) > 0


def _counted(receive: Receive, limit: int, setting: str) -> Receive:
    received = 0

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > limit:
            raise _too_large(limit, setting)
        return message

    return counting


def _too_large(limit: int, setting: str) -> TooLargeError:
    detail = f"The request is larger than {limit:,} bytes. Send less, or raise {setting}."
    return TooLargeError("request_too_large", detail)
