"""The script that makes each change to Redis atomic, and the two ways to run it."""

import re
import time
from collections.abc import Callable
from datetime import UTC, datetime
from importlib.resources import files
from logging import WARNING
from typing import Any

import redis

from core.errors import ConflictError, UnavailableError
from core.runtime.logs import log_seldom
from core.store.formats import DATASET_FORMAT, JOB_FORMAT, MODEL_FORMAT
from core.store.server.connection import TIMEOUT_SECONDS, connect
from core.store.server.faults import DemotedError, cause_of, outages

_PARTS = ("common", "uploads", "models", "jobs", "attempts")
# An API process trusts what a model's name or id means for this long after it asked. In return, no
# operation reports anything until the last such change is this old. So whoever has learned of a
# delete or a new version, from any replica, is never again answered by the model from before.
TRUST_SECONDS = 0.025
_DEADLINE_SECONDS = TIMEOUT_SECONDS - 1  # the last second is for the reply
_PRELUDE = f"""
local TRUST_MS = {round(TRUST_SECONDS * 1000)}
local FORMATS = {{job = {JOB_FORMAT}, model = {MODEL_FORMAT}, dataset = {DATASET_FORMAT}}}
"""
_DISPATCH = "return {ops[ARGV[1]](unpack(ARGV, 2)) or false, call('PTTL', SETTLING)}"
_NEWER = re.compile(r"NEWER (\w+) (\d+)")
_UNCONFIRMED = (
    "Redis did not confirm the change. It will not happen from now on, but it may have happened "
    "already: look before you repeat it."
)

Argument = str | bytes | float


class Database:
    def __init__(self, url: str) -> None:
        self.redis = connect(url)
        source = [(files(__package__) / "lua" / f"{part}.lua").read_text() for part in _PARTS]
        self._script = self.redis.register_script("\n".join([_PRELUDE, *source, _DISPATCH]))

    def run(self, operation: str, *arguments: Argument) -> Any:
        """For reads, and for writes that do no harm if a stalled Redis carries them out late."""
        return _at_primary(lambda: self._call(operation, *arguments))

    def change(self, operation: str, *arguments: Argument) -> Any:
        """For all other writes: once this has raised, the operation can no longer take effect."""

        def before_deadline() -> Any:
            seconds, microseconds = self.redis.time()
            over = time.monotonic() + _DEADLINE_SECONDS
            deadline = (seconds + _DEADLINE_SECONDS) * 10**6 + microseconds
            try:
                return self._call("before", deadline, operation, *arguments)
            except DemotedError:
                raise
            except (redis.ConnectionError, redis.TimeoutError) as error:  # it may yet arrive
                log_seldom(WARNING, _UNCONFIRMED, cause=cause_of(error))
                time.sleep(max(0, over - time.monotonic()))
                raise UnavailableError("store_unavailable", _UNCONFIRMED) from error

        return _at_primary(before_deadline)

    def check(self) -> None:
        """Raise UnavailableError unless Redis runs our script and would take a write."""
        self.run("probe")

    def _call(self, operation: str, *arguments: Argument) -> Any:
        try:
            result, settling_ms = self._script(args=[operation, *arguments])
        except redis.ResponseError as error:
            if newer := _NEWER.search(str(error)):
                raise _newer_format(*newer.groups()) from None
            raise
        if settling_ms >= 0:
            time.sleep(min(settling_ms / 1000, TRUST_SECONDS) + 0.002)  # Redis counts whole ms
        return result


def _at_primary(action: Callable[[], Any]) -> Any:
    with outages():
        try:
            return action()
        except DemotedError:  # which dropped the connection, so this reaches the new primary
            return action()


def _newer_format(kind: str, version: str) -> ConflictError:
    return ConflictError(
        "newer_format",
        f"A later release stored this {kind}, in format {version}. It is left as it is: "
        "upgrade slabserve to use it.",
    )


def as_fields(flat: list[bytes]) -> dict[str, str]:
    """A hash, from the list that HGETALL gives a script."""
    return {
        name.decode(): value.decode() for name, value in zip(flat[::2], flat[1::2], strict=True)
    }


def as_time(microseconds: str | bytes) -> datetime:
    return datetime.fromtimestamp(float(microseconds) / 1e6, UTC)
