"""The parts of the OpenAPI document that FastAPI cannot work out from a route's signature."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel, Field

from app.access import is_open
from app.problems import MEDIA_TYPE, is_open_inference, problem_body

BINARY = {"type": "string", "format": "binary"}
_ERRORS = {
    401: ("unauthorized", "Keys are switched on, and the request has no valid one."),
    403: ("forbidden", "The key may only predict, or the request came from another site's page."),
    404: ("model_not_found", "There is no such job, dataset or model."),
    409: ("dataset_in_use", "The request contradicts what is stored."),
    413: ("request_too_large", "The request is past a limit."),
    422: ("invalid_option", "A field or the body cannot be used."),
    429: ("queue_full", "Too many jobs wait. Try again after Retry-After seconds."),
    503: ("store_unavailable", "A store is away or full. Try again after Retry-After seconds."),
}


class Problem(BaseModel):
    """RFC 9457 problem details."""

    type: str
    title: str
    status: int
    code: str = Field(description="Stable: for programs.")
    detail: str = Field(description="The cause and the remedy: for people.")


def errors(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """A route's own error replies. `complete` adds those that every guarded route has."""
    return {status: _error(status, open_inference=False) for status in statuses}


def form_schema(
    fields: type[BaseModel], files: dict[str, str], first: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The fields named in `first` lead the form in /docs."""
    properties: dict[str, Any] = {
        name: BINARY | {"description": text} for name, text in files.items()
    }
    for name, schema in _plain_properties(fields).items():
        # Without an empty example, Swagger UI would send the word "string" in every blank field.
        blank = [] if schema.get("type") == "array" else ""
        properties[name] = schema if "default" in schema else schema | {"example": blank}
    properties = {name: properties[name] for name in first} | properties
    return {"type": "object", "properties": properties, "additionalProperties": False}


def query_parameters(fields: type[BaseModel]) -> list[dict[str, Any]]:
    return [
        {"name": name, "in": "query", "description": schema["description"], "schema": schema}
        for name, schema in _plain_properties(fields).items()
    ]


def complete(app: FastAPI) -> None:
    """Add the key, and the errors that the middleware gives before a route is reached."""
    document = app.openapi()
    components = document["components"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    components["schemas"]["Problem"] = Problem.model_json_schema()
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            replies = operation["responses"]
            common = [422] if "HTTPValidationError" in str(replies.get("422")) else []
            if not is_open(method.upper(), path):
                operation["security"] = [{"key": []}, {}]
                common += [401, 403, 503]
            if is_open_inference(path):
                common += [
                    status for status in _ERRORS if MEDIA_TYPE in str(replies.get(str(status)))
                ]
            for status in common:
                replies[str(status)] = _error(status, is_open_inference(path))
            operation["responses"] = dict(sorted(replies.items()))


def _error(status: int, open_inference: bool) -> dict[str, Any]:
    code, text = _ERRORS[status]
    content: dict[str, Any]
    if open_inference:
        schema = {"type": "object", "properties": {"error": {"type": "string"}}}
        content = {"application/json": {"schema": schema, "example": {"error": text}}}
    else:
        schema = {"$ref": "#/components/schemas/Problem"}
        content = {MEDIA_TYPE: {"schema": schema, "example": problem_body(status, code, text)}}
    return {"description": text, "content": content}


def _plain_properties(fields: type[BaseModel]) -> dict[str, dict[str, Any]]:
    """A form or a query cannot say null: there, a field without a value is just left out."""
    properties = {}
    for name, schema in fields.model_json_schema()["properties"].items():
        kinds = [kind for kind in schema.pop("anyOf", []) if kind != {"type": "null"}]
        if kinds:
            schema |= kinds[0] if len(kinds) == 1 else {"type": "string"}
        properties[name] = {k: v for k, v in schema.items() if k != "title" and v not in (None, [])}
    return properties
