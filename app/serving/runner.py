"""Run a task on a stored model: in the loop, a thread or a process, according to its cost."""

import os
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from fastapi import Response
from fastapi.responses import StreamingResponse
from starlette.concurrency import run_in_threadpool

from app.serving.cache import ModelCache
from app.serving.helpers import Helpers, local_models, local_store
from app.serving.resolver import Resolver, Target
from core.runtime.settings import Settings
from core.store.scratch import disk_faults, remove
from core.store.store import Store

T = TypeVar("T")
_LARGE_MODEL_BYTES = 4 * 2**20  # some 60,000 features; only helpers load larger models
_CHUNK_BYTES = 2**20


class Effort(Enum):
    """What a task costs on a small model. On a large one, every task is heavy."""

    INSTANT = "about a millisecond at most: in the event loop"
    LIGHT = "some milliseconds: in a thread"
    HEAVY = "anything more: in a helper process"


class ModelRunner:
    """A task is a module-level function `task(model: LoadedModel, *arguments)`."""

    def __init__(self, store: Store, settings: Settings) -> None:
        self.helpers = Helpers()
        self._resolver = Resolver(settings.redis_url.get_secret_value())
        self._cache = ModelCache(store.models, settings.model_cache_bytes)

    async def resolve(self, ref: str) -> Target:
        return await self._resolver.resolve(ref)

    async def run(self, target: Target, effort: Effort, task: Callable[..., T], *args: Any) -> T:
        """For a task whose result is small."""
        if is_heavy(target, effort):
            return await self.helpers.call(_in_helper, target.id, task, *args)
        if effort is Effort.INSTANT and (model := self._cache.peek(target.id)):
            return task(model, *args)
        return await run_in_threadpool(lambda: task(self._cache.load(target.id), *args))

    async def respond(
        self,
        target: Target,
        effort: Effort,
        task: Callable[..., bytes],
        *args: Any,
        media_type: str = "application/json",
        headers: Mapping[str, str] | None = None,
    ) -> Response:
        """For a task that makes a reply's body, of any size."""
        body: bytes | Path
        if is_heavy(target, effort):
            body = await self.helpers.call(_spilling, target.id, task, *args)
        else:
            body = await self.run(target, effort, task, *args)
        if isinstance(body, bytes):
            return Response(body, headers=headers, media_type=media_type)
        file, size = await run_in_threadpool(_take, body)
        headers = {**(headers or {}), "Content-Length": str(size)}
        return StreamingResponse(_pieces(file), headers=headers, media_type=media_type)

    async def close(self) -> None:
        self.helpers.close()
        await self._resolver.close()


def is_heavy(target: Target, effort: Effort) -> bool:
    return effort is Effort.HEAVY or target.size > _LARGE_MODEL_BYTES


def _in_helper(model_id: str, task: Callable[..., T], *args: Any) -> T:
    return task(local_models().load(model_id), *args)


def _spilling(model_id: str, task: Callable[..., bytes], *args: Any) -> bytes | Path:
    """A large body goes back as a file, so that the API's process never holds it whole."""
    body = _in_helper(model_id, task, *args)
    if len(body) <= 4 * _CHUNK_BYTES:
        return body
    scratch = local_store().scratch
    path = scratch.new_path() / "reply"
    with disk_faults():
        scratch.make_room(path.parent, len(body))
        path.write_bytes(body)
    return path


def _take(path: Path) -> tuple[BinaryIO, int]:
    """Open and unlink, so that the space is freed however the reply ends."""
    file = path.open("rb")
    remove(path.parent)
    return file, os.fstat(file.fileno()).st_size


def _pieces(file: BinaryIO) -> Iterator[bytes]:
    with file:
        while chunk := file.read(_CHUNK_BYTES):
            yield chunk
