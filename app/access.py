"""Who may ask for what. All is decided before a body is read."""

import hashlib
import hmac
import ipaddress
import re
import socket
from functools import lru_cache

from fastapi import Response
from pydantic import SecretStr
from starlette.types import ASGIApp, Receive, Scope, Send

from app.problems import is_open_inference, problem
from core.runtime.settings import Settings

HEALTH_PATHS = frozenset({"/healthz", "/readyz", "/v2/health/live", "/v2/health/ready"})
# Pages that hold no data. Their scripts then send the key.
_OPEN_PAGES = re.compile(r"/|/docs|/openapi\.json|/docs/static/.+")
_PREDICT = re.compile(r"/models/[^/]+/predict")
_NEEDED_TO_PREDICT = re.compile(r"/models/[^/]+(/inputs)?")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+?)\.?)(?::\d*)?")


def is_open(method: str, path: str) -> bool:
    return path in HEALTH_PATHS or (method == "GET" and bool(_OPEN_PAGES.fullmatch(path)))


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
        return await (refusal or self._app)(scope, receive, send)

    def _check_key(self, method: str, path: str, authorization: bytes) -> Response | None:
        scheme, _, key = authorization.partition(b" ")
        digest = hashlib.sha256(key.strip() if scheme.lower() == b"bearer" else b"").digest()
        if _among(digest, self._full_keys) or is_open(method, path):
            return None
        if not _among(digest, self._predict_keys):
            detail = "Send a valid key in the header `Authorization: Bearer <key>`."
            return problem(path, 401, "unauthorized", detail, {"WWW-Authenticate": "Bearer"})
        if predicts(path) or (method == "GET" and _NEEDED_TO_PREDICT.fullmatch(path)):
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
        if origin is not None and not self._is_our_page(origin.decode("latin-1").lower(), host):
            detail = (
                "A page on another site may not use a service that has no keys. If that site is "
                "the service's proxy, add its name to SLABSERVE_ALLOWED_HOSTS."
            )
            return problem(path, 403, "forbidden_origin", detail)
        return None

    def _is_our_page(self, origin: str, host: str) -> bool:
        """A proxy may pass on another Host than the browser sent, or the same without its port."""
        site = origin.partition("://")[2]
        return site == host or _name(site) in {
            name.lower() for name in self._settings.allowed_hosts
        }

    def _check_host(self, host: str) -> bool:
        if (name := _name(host)) is None:
            return False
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


def predicts(path: str) -> bool:
    return bool(_PREDICT.fullmatch(path)) or is_open_inference(path)


def _name(host: str) -> str | None:
    found = _HOST.fullmatch(host)
    return (found[1] or found[2]) if found else None


def _digests(keys: tuple[SecretStr, ...]) -> list[bytes]:
    return [hashlib.sha256(key.get_secret_value().encode()).digest() for key in keys]


def _among(digest: bytes, digests: list[bytes]) -> bool:
    """Takes the same time whichever key matches, and however long or nearly right the guess is."""
    return sum(hmac.compare_digest(digest, other) for other in digests) > 0
