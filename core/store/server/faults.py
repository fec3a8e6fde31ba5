"""What an error from Redis means for the user. Its own words, which name hosts, go to the log."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from logging import WARNING

import redis

from core.errors import UnavailableError
from core.runtime.logs import log_seldom

_ARGUMENTS = re.compile(r"Command # .* of pipeline caused error: |, with args.*", re.DOTALL)
_DEMOTED = re.compile(r"\b(READONLY|MASTERDOWN|UNBLOCKED)\b")
_PASSING = re.compile(r"\b(MISCONF|NOREPLICAS|BUSY|LATE)\b")  # LATE is ours: see lua/common.lua
_UNUSABLE = {
    r"(?i)cluster|slot": "It runs in Cluster mode. Give the service a Redis that does not.",
    r"(?i)(unknown command|no permissions to run the) .(evalsha|script)": (
        "It does not run Lua scripts. Allow EVALSHA and SCRIPT LOAD or, if it is a Sentinel, "
        "give a redis+sentinel:// URL."
    ),
    r"NOPERM|executing the script can't|ACL failure": (
        "Its user lacks a permission. Allow all but the @admin commands, on slab:* and rq:*."
    ),
    r"DB index": "It has no database of that number. Check the Redis URL.",
}


class DemotedError(redis.ConnectionError):
    """The server is not the primary. It did nothing, so the command may be sent again."""


class UnusableError(UnavailableError):
    """Waiting will not help: the server is of a kind that the service cannot work with."""


def is_demotion(error: redis.ResponseError) -> bool:
    return bool(_DEMOTED.search(cause_of(error)))


def cause_of(error: redis.RedisError) -> str:
    """With the code that redis-py strips off, and without any arguments that are quoted."""
    return _ARGUMENTS.sub("", f"{error.status_code or ''} {error}").strip()


@contextmanager
def outages() -> Iterator[None]:
    """Turn the faults of a server that is away, full or unusable into the error that users see."""
    try:
        yield
    except redis.RedisError as error:
        if (meaning := _meaning(error)) is None:
            raise
        log_seldom(WARNING, meaning.detail, cause=cause_of(error))
        raise meaning from error


def _meaning(error: redis.RedisError) -> UnavailableError | None:
    cause = cause_of(error)
    away = UnavailableError("store_unavailable", "Redis is not available. Try again shortly.")
    if isinstance(error, redis.AuthenticationError):
        detail = "Redis refused the service's credentials. Check the Redis URL."
        return UnavailableError("store_unavailable", detail)
    if not isinstance(error, redis.ResponseError):
        return None if isinstance(error, redis.DataError) else away
    if "maxmemory" in cause:
        detail = "Redis is full. Delete models or raise its memory limit, then try again."
        return UnavailableError("store_full", detail)
    if _PASSING.search(cause):
        return away
    for pattern, reason in _UNUSABLE.items():
        if re.search(pattern, cause):
            return UnusableError("store_unavailable", f"This Redis cannot be used. {reason}")
    return None
