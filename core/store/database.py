"""The connection to Redis, and the script that makes each change to it atomic."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from importlib.resources import files
from logging import WARNING
from typing import Any

import redis

from core.errors import UnavailableError
from core.runtime.logs import log

TIMEOUT_SECONDS = 5  # a Redis that is silent for longer counts as away
CONNECTION_OPTIONS: dict[str, Any] = {
    "socket_timeout": TIMEOUT_SECONDS,
    "socket_connect_timeout": TIMEOUT_SECONDS,
    "protocol": 2,
    "driver_info": None,  # spares each new job a search of the installed packages
}
_PARTS = ("common", "uploads", "models", "jobs", "attempts")
# An API process trusts what a model's name or id means for this long after it asked. In return, no
# operation reports anything until the last such change is this old. So whoever has learned of a
# delete or a new version, from any replica, is never again answered by the model from before.
TRUST_SECONDS = 0.025
_PRELUDE = f"local TRUST_MS = {round(TRUST_SECONDS * 1000)}"
_DISPATCH = "return {ops[ARGV[1]](unpack(ARGV, 2)) or false, call('PTTL', SETTLING)}"
_REFUSING_WRITES = ("MISCONF", "READONLY", "NOREPLICAS", "MASTERDOWN", "BUSY")


def connect(url: str) -> redis.Redis:
    return redis.Redis.from_url(url, **CONNECTION_OPTIONS)


class Database:
    def __init__(self, url: str) -> None:
        self.redis = connect(url)
        source = [(files(__package__) / "lua" / f"{part}.lua").read_text() for part in _PARTS]
        self._script = self.redis.register_script("\n".join([_PRELUDE, *source, _DISPATCH]))

    def run(self, operation: str, *arguments: str | bytes | float) -> Any:
        with outages():
            result, settling_ms = self._script(args=[operation, *arguments])
        if settling_ms >= 0:
            time.sleep(min(settling_ms / 1000, TRUST_SECONDS) + 0.002)  # Redis counts whole ms
        return result

    def ping(self) -> None:
        with outages():
            self.redis.ping()

    def risks(self) -> list[str]:
        """The ways in which this server, as it is configured, could lose a job or a model."""
        info: Any = None
        config: Any = {}
        with outages(), suppress(redis.ResponseError):  # hosted servers forbid CONFIG, some INFO
            info = self.redis.info()
            config = self.redis.config_get("appendfsync")
        if info is None:
            return ["Redis hides its settings. Make sure that it persists keys and evicts none."]
        risks = []
        if not info.get("aof_enabled"):
            risks.append(
                "Redis has no append-only persistence, so a restart loses jobs and models. "
                "Set `appendonly yes` and `appendfsync always`."
            )
        elif config.get("appendfsync", "always") != "always":
            risks.append("A power cut can lose Redis's last writes. Set `appendfsync always`.")
        if info.get("maxmemory_policy", "noeviction") != "noeviction":
            risks.append(
                "Redis may evict keys, and with them jobs and models. "
                "Set `maxmemory-policy noeviction`."
            )
        return risks


@contextmanager
def outages() -> Iterator[None]:
    """Turn the faults of a server that is away or full into the error that users see."""
    try:
        yield
    except redis.AuthenticationError as error:
        detail = "Redis refused the service's credentials. Check the Redis URL."
        raise UnavailableError("store_unavailable", detail) from error
    except (redis.ConnectionError, redis.TimeoutError, redis.ReadOnlyError) as error:
        raise store_away() from error
    except redis.ResponseError as error:
        if "maxmemory" in str(error):
            detail = "Redis is full. Delete models or raise its maxmemory, then try again."
            raise UnavailableError("store_full", detail) from error
        if any(word in str(error) for word in _REFUSING_WRITES):
            log(WARNING, f"Redis refuses writes: {error}")
            raise store_away() from error
        raise


def store_away() -> UnavailableError:
    return UnavailableError("store_unavailable", "Redis is not available. Try again shortly.")


def as_fields(flat: list[bytes]) -> dict[str, str]:
    """A hash, from the list that HGETALL gives a script."""
    return {
        name.decode(): value.decode() for name, value in zip(flat[::2], flat[1::2], strict=True)
    }


def as_time(microseconds: str | bytes) -> datetime:
    return datetime.fromtimestamp(float(microseconds) / 1e6, UTC)
