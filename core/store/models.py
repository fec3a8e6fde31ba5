"""Stored models: immutable records, found by id, by name, or by name and version."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson

from core.errors import NotFoundError, UnavailableError
from core.store.database import Database, as_fields, as_time
from core.store.ids import quoted

REFS = "slab:refs"  # see lua/common.lua
_CHUNK_BYTES = 1 << 20  # no value nears Redis's 512 MB limit, and no command holds Redis up


@dataclass(frozen=True)
class StagedModel:
    """A record that is in Redis, but that nobody can see yet."""

    id: str
    name: str | None
    summary: dict[str, Any]
    size: int

    def arguments(self) -> tuple[str | bytes | int, ...]:
        summary = orjson.dumps(self.summary, option=orjson.OPT_SERIALIZE_NUMPY)
        return self.id, self.name or "", summary, -(-self.size // _CHUNK_BYTES), self.size


class Models:
    def __init__(self, database: Database) -> None:
        self._run, self._change = database.run, database.change

    def stage(self, model: StagedModel, record: bytes) -> None:
        for index, start in enumerate(range(0, len(record), _CHUNK_BYTES)):
            self._run("stage_chunk", model.id, index, record[start : start + _CHUNK_BYTES])

    def publish(self, model: StagedModel) -> dict[str, Any]:
        """Returns its summary: a second question could fail, and hide that the model is stored."""
        if not (flat := self._change("publish_model", *model.arguments())):
            raise UnavailableError("store_unavailable", "Redis dropped part of the model.")
        return _summary(as_fields(flat))

    def discard(self, model: StagedModel) -> None:
        """Free the chunks of a model that was not published. They would expire anyway."""
        with suppress(UnavailableError):
            self._run("discard_chunks", model.id)

    def summary(self, ref: str) -> dict[str, Any]:
        return _summary(self._fields(ref))

    def page(self, name: str | None, offset: int, limit: int) -> tuple[int, list[dict[str, Any]]]:
        total, models = self._run("list_models", name or "", offset, limit)
        return total, [_summary(as_fields(model)) for model in models if model]

    def read(self, ref: str) -> tuple[dict[str, Any], Iterator[bytes]]:
        """The summary, and the record piece by piece."""
        fields = self._fields(ref)
        return _summary(fields), self._chunks(fields["id"], int(fields["chunks"]))

    def delete(self, ref: str) -> None:
        if self._change("delete_model", ref) is None:
            raise no_model(ref)

    def _fields(self, ref: str) -> dict[str, str]:
        if not (flat := self._run("get_model", ref)):
            raise no_model(ref)
        return as_fields(flat)

    def _chunks(self, model_id: str, count: int) -> Iterator[bytes]:
        for index in range(count):
            if (chunk := self._run("get_chunk", model_id, index)) is None:
                raise no_model(model_id)
            yield chunk


def no_model(ref: str) -> NotFoundError:
    return NotFoundError(
        "model_not_found", f"There is no model {quoted(ref)}. GET /models lists those that exist."
    )


def _summary(fields: dict[str, str]) -> dict[str, Any]:
    identity = {
        "id": fields["id"],
        "name": fields.get("name"),
        "version": int(fields["version"]) if "version" in fields else None,
        "created_at": as_time(fields["created"]),
        "bytes": int(fields["bytes"]),
    }
    return {**orjson.loads(fields["summary"]), **identity}
