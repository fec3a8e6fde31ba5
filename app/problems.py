"""Errors as HTTP replies: RFC 9457 problem details, or under /v2 that protocol's own form."""

import difflib
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from typing import Any

import orjson
from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from core import errors
from core.runtime.logs import context
from core.store.ids import quoted

MEDIA_TYPE = "application/problem+json"
EXPECTED = (errors.SlabserveError, RequestValidationError, HTTPException, ClientDisconnect)
_STATUSES = {
    errors.InvalidInputError: 422,
    errors.TooLargeError: 413,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    errors.BusyError: 429,
    errors.UnavailableError: 503,
}
_REFUSALS = {
    404: ("not_found", "There is no such route. GET /docs lists them."),
    405: ("method_not_allowed", "This route does not take that method. GET /docs lists them."),
    415: (
        "unsupported_encoding",
        "That Content-Encoding cannot be read. Send the body plain, or as gzip or deflate.",
    ),
}
_RETRY_AFTER_SECONDS = {429: "5", 503: "2"}


def is_open_inference(path: str) -> bool:
    return path == "/v2" or path.startswith("/v2/")


def problem(
    path: str, status: int, code: str, detail: str, headers: Mapping[str, str] | None = None
) -> Response:
    detail = detail.encode(errors="backslashreplace").decode()
    headers = dict(headers or {})
    if status in _RETRY_AFTER_SECONDS:
        headers["Retry-After"] = _RETRY_AFTER_SECONDS[status]
    if is_open_inference(path):
        return Response(orjson.dumps({"error": detail}), status, headers, "application/json")
    return Response(orjson.dumps(problem_body(status, code, detail)), status, headers, MEDIA_TYPE)


def problem_body(status: int, code: str, detail: str) -> dict[str, Any]:
    title = HTTPStatus(status).phrase
    return {"type": "about:blank", "title": title, "status": status, "code": code, "detail": detail}


def invalid_fields(faults: Sequence[Any], known: Sequence[str] = ()) -> errors.InvalidInputError:
    """One refusal from pydantic's list of faults."""
    reasons: dict[str, list[str]] = {}
    for fault in faults:
        place = fault["loc"]
        if len(place) > 1 and place[0] in ("query", "path", "header", "body"):
            place = place[1:]
        name = str(place[0]) if place else "request"
        if fault["type"] == "extra_forbidden":
            return unknown_field(name, known)
        reasons.setdefault(name, []).append(fault["msg"].removeprefix("Input "))
    detail = " ".join(f"{name}: {', or '.join(texts[:3])}." for name, texts in reasons.items())
    return errors.InvalidInputError("invalid_option", detail)


def unknown_field(name: str, known: Sequence[str]) -> errors.InvalidInputError:
    near = difflib.get_close_matches(name[:100], known, n=1)
    remedy = f"Did you mean {near[0]}?" if near else "GET /docs lists its fields."
    detail = f"This route has no field {quoted(name)}. {remedy}"
    return errors.InvalidInputError("unknown_field", detail)


async def answer(request: Request, error: Exception) -> Response:
    """The reply to any error. One that is not EXPECTED gives away nothing but the request's id."""
    path = request.scope["path"].removeprefix(request.scope["root_path"])
    if isinstance(error, RequestValidationError):
        error = invalid_fields(error.errors())
    if isinstance(error, errors.SlabserveError):
        status = next(code for kind, code in _STATUSES.items() if isinstance(error, kind))
        return problem(path, status, error.code, error.detail)
    if isinstance(error, HTTPException):
        code, detail = _REFUSALS.get(error.status_code, ("bad_request", error.detail))
        headers = _allow(request) if error.status_code == 405 else error.headers
        return problem(path, error.status_code, code, detail, headers)
    if isinstance(error, ClientDisconnect):
        return problem(path, 400, "bad_request", "The request was cut off.")
    detail = f"An unexpected fault. The service's log has it under {context.get()['request_id']}."
    return problem(path, 500, "internal_error", detail)


def _allow(request: Request) -> dict[str, str]:
    """The router would name only the methods of the first route with this path."""
    paths = request.app.openapi()["paths"]
    path = getattr(request.scope.get("route"), "path", None)
    return {"Allow": ", ".join(paths.get(path, ["get"])).upper().replace("GET", "GET, HEAD")}
