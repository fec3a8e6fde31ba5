"""Which model a reference means right now."""

import asyncio
import time
from dataclasses import dataclass, field
from typing import NamedTuple

from core.errors import UnavailableError
from core.store.database import TRUST_SECONDS
from core.store.ids import is_id
from core.store.models import REFS, no_model
from core.store.server.event_loop import LoopConnection

_MAX_REMEMBERED = 10_000
_LONGEST_REF = 200  # characters; well above a name with its version


class Target(NamedTuple):
    id: str
    size: int  # of the stored record, in bytes

    @property
    def max_features(self) -> int:
        """A bound: a record holds at least six doubles for each feature."""
        return self.size // 48


@dataclass
class _Batch:
    refs: dict[str, bytes | None] = field(default_factory=dict)
    asked: float = 0
    answered: asyncio.Event = field(default_factory=asyncio.Event)
    error: Exception | None = None


class Resolver:
    """Asks Redis, unless it did within TRUST_SECONDS: see there for why that is never stale.

    Requests that arrive while one question is out share the next, and all go on at its answer.
    """

    def __init__(self, url: str) -> None:
        self._connection = LoopConnection(url)
        self._asking: asyncio.Task[None] | None = None
        self._next = _Batch()
        self._remembered: dict[str, tuple[Target, float]] = {}  # with when it was asked

    async def resolve(self, ref: str) -> Target:
        known = self._remembered.get(ref)
        if known is not None and time.monotonic() < known[1] + TRUST_SECONDS:
            return known[0]
        if len(ref) > _LONGEST_REF:
            raise no_model(ref)
        batch = self._next
        batch.refs.setdefault(ref)
        if self._asking is None or self._asking.done():
            self._asking = asyncio.create_task(self._answer_all())
        await batch.answered.wait()
        if isinstance(batch.error, UnavailableError):
            # An id or a version can never come to mean other numbers; a bare name can.
            if known is not None and (":" in ref or is_id(ref)):
                return known[0]
            raise UnavailableError(batch.error.code, batch.error.detail)
        if batch.error is not None:
            raise batch.error
        if (found := batch.refs[ref]) is None:
            self._remembered.pop(ref, None)
            raise no_model(ref)
        model_id, size = found.split()
        if len(self._remembered) > _MAX_REMEMBERED:
            self._remembered.clear()
        target = Target(model_id.decode(), int(size))
        self._remembered[ref] = target, batch.asked
        return target

    async def close(self) -> None:
        if self._asking is not None and self._asking.cancel():
            await asyncio.wait([self._asking])
        self._connection.close()

    async def _answer_all(self) -> None:
        while refs := list(self._next.refs):
            batch, self._next = self._next, _Batch()
            batch.asked = time.monotonic()
            try:
                values = await self._connection.ask("HMGET", REFS, *refs)
                batch.refs.update(zip(refs, values, strict=True))
            except Exception as error:  # for the requests that wait to raise
                batch.error = error
            batch.answered.set()
