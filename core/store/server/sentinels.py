"""Ask Redis Sentinel where the primary is."""

import time
from logging import WARNING

import redis

from core.runtime.logs import log_seldom
from core.store.server.faults import cause_of

_REST_SECONDS = 5  # after no Sentinel answered, so that not every request waits for them all


class Sentinels:
    """redis-py's own class names the old primary until a failover's very end, and none at all
    while the Sentinels are away. This one moves at the promotion, and remembers."""

    def __init__(self, clients: list[redis.Redis], name: str) -> None:
        self._clients = clients
        self._name = name
        self._known: tuple[str, int] | None = None
        self._resting_until = 0.0

    def primary(self) -> tuple[str, int]:
        if self._known is not None and time.monotonic() < self._resting_until:
            return self._known
        clients, causes = self._clients, []
        for index, client in enumerate(clients):
            try:
                address = client.execute_command("SENTINEL", "GET-MASTER-ADDR-BY-NAME", self._name)
            except redis.RedisError as error:
                causes.append(cause_of(error))
                continue
            if address:
                self._clients = clients[index:] + clients[:index]  # ask this one first next time
                self._known = address[0].decode(), int(address[1])
                return self._known
            causes.append("the name is unknown")
        trouble = f"No Sentinel names a primary for {self._name}: {'; '.join(causes)}"
        if self._known is None:
            raise redis.ConnectionError(trouble)
        log_seldom(WARNING, trouble)
        self._resting_until = time.monotonic() + _REST_SECONDS
        return self._known
