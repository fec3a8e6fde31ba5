"""The server's configuration: the ways in which it could lose work, and its memory limit."""

import re
from contextlib import suppress
from dataclasses import dataclass
from logging import INFO, WARNING
from typing import Any

import redis

from core.runtime import machine
from core.runtime.logs import log, log_seldom
from core.runtime.settings import Settings
from core.store.server.faults import cause_of, outages

_MACHINE_SHARE = 0.25  # the rest is for fits, the API, and Redis's own rewriting of its file
_WARN_SHARE = 0.8  # of the limit
_GROWTH = 1.2  # room beyond what is stored, if that has outgrown the machine's share
_REMIND_SECONDS = 600


@dataclass(frozen=True)
class Memory:
    used: int  # bytes
    limit: int  # 0: none


class Upkeep:
    def __init__(self, client: redis.Redis, settings: Settings) -> None:
        self._client = client
        self._wanted = settings.redis_memory_bytes

    def memory(self) -> Memory | None:
        """None if the server hides it, or has yet to load all that it stores."""
        if not (info := self._info()) or info.get("loading"):
            return None
        return Memory(info["used_memory"], info.get("maxmemory", 0))

    def watch_memory(self) -> None:
        """Set the limit if that is our task, and warn when it is near."""
        if (memory := self.memory()) is None:
            return
        limit = self._keep_limit(memory)
        if 0 < limit * _WARN_SHARE < memory.used:
            log_seldom(
                WARNING,
                "Redis is near its memory limit, at which new jobs are refused. Delete models, or "
                "raise SLABSERVE_REDIS_MEMORY_BYTES or the server's own maxmemory.",
                _REMIND_SECONDS,
                used_bytes=memory.used,
                limit_bytes=limit,
            )

    def risks(self) -> list[str]:
        """The ways in which this server, as it is configured, could lose a job or a model."""
        if not (info := self._info()):
            return ["Redis hides its settings. Make sure that it persists keys and evicts none."]
        config: Any = {}
        with outages(), suppress(redis.ResponseError):  # hosted servers forbid CONFIG
            config = self._client.config_get("appendfsync")
        risks = []
        if re.match(r"[0-6]\.", version := str(info.get("redis_version"))):
            risks.append(f"Redis {version} is older than any that is supported. Use 7.0 or later.")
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
        if info.get("connected_slaves") and "min_slaves_good_slaves" not in info:
            risks.append(
                "Redis has replicas but takes writes without them, so a failover can lose jobs "
                "and models. Set `min-replicas-to-write` to the number of replicas."
            )
        if info.get("maxmemory") == 0:
            risks.append(
                "Redis has no memory limit, so models can fill its machine. Set `maxmemory`."
            )
        return risks

    def _keep_limit(self, memory: Memory) -> int:
        """The limit now in force. `auto` chooses once each time that the server starts."""
        limit = self._wanted or memory.limit
        if limit == "auto":
            share = machine.memory_bytes() * _MACHINE_SHARE
            limit = memory.limit or int(max(share, memory.used * _GROWTH))
        if limit != memory.limit:
            with outages():
                try:  # any other policy would make room by dropping models
                    self._client.config_set("maxmemory-policy", "noeviction")
                    self._client.config_set("maxmemory", limit)
                except redis.ResponseError as error:
                    refusal = "Redis does not let SLABSERVE_REDIS_MEMORY_BYTES set its maxmemory."
                    log_seldom(WARNING, refusal, _REMIND_SECONDS, cause=cause_of(error))
                    return memory.limit
            log(INFO, "Set Redis's memory limit.", used_bytes=memory.used, limit_bytes=limit)
        return limit

    def _info(self) -> Any:
        """None where a hosted server forbids it."""
        with outages(), suppress(redis.ResponseError):
            return self._client.info()
        return None
