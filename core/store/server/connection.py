"""Connections that stay with the primary when a failover moves it."""

import time
from functools import cache
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.connection import AbstractConnection, parse_url
from redis.retry import Retry

from core.runtime.sentinel_url import SentinelUrl, is_sentinel_url
from core.store.server.faults import DemotedError, cause_of, is_demotion
from core.store.server.sentinels import Sentinels

TIMEOUT_SECONDS = 5  # a Redis that is silent for longer counts as away
_SENTINEL_SECONDS = 1  # shorter, since there are others to ask
_RECHECK_SECONDS = 1  # how long a server is believed to be the primary still


def connect(url: str) -> redis.Redis:
    """Opens no connection until it is used."""
    if not is_sentinel_url(url):
        return _client(url, TIMEOUT_SECONDS)
    return _client(SentinelUrl.parse(url).primary, TIMEOUT_SECONDS, _sentinels(url))


@cache
def _sentinels(url: str) -> Sentinels:
    """A process's clients share what they know, for when the Sentinels are away."""
    parts = SentinelUrl.parse(url)
    return Sentinels([_client(each, _SENTINEL_SECONDS) for each in parts.sentinels], parts.name)


def _client(url: str, seconds: float, sentinels: Sentinels | None = None) -> redis.Redis:
    kind = parse_url(url).get("connection_class", redis.Connection)
    return redis.Redis.from_url(
        url,
        connection_class=_FOLLOWING[kind],
        sentinels=sentinels,
        socket_timeout=seconds,
        socket_connect_timeout=seconds,
        retry=Retry(NoBackoff(), 0),  # whatever the URL asks: a repeated delete is another delete
        protocol=2,
        driver_info=None,  # spares each new job a search of the installed packages
    )


class _Following(AbstractConnection):
    """A demoted server may keep its connections open, and then answers reads as if all were well.

    So a connection is dropped when it refuses a write, and also when it is found on a replica.
    The next one goes wherever the name, the proxy or the Sentinels then point.
    """

    def __init__(self, *, sentinels: Sentinels | None, **options: Any) -> None:
        super().__init__(**options)
        self._sentinels = sentinels
        self._checked = 0.0

    def connect(self) -> None:
        """The pool calls this each time that it hands the connection out."""
        if self._sock and not self.is_fresh() and not self._is_at_primary():
            self.disconnect()
        super().connect()

    def is_fresh(self) -> bool:
        """Whether `connect` has nothing to do."""
        return self._sock is not None and time.monotonic() < self._checked + _RECHECK_SECONDS

    def fileno(self) -> int:
        return self._sock.fileno() if self._sock else -1

    def on_connect_check_health(self, check_health: bool = True) -> None:
        super().on_connect_check_health(check_health)
        # An exchange also consumes TLS 1.3's session tickets, which the pool takes for stray data.
        self._ask_role()

    def read_response(self, *arguments: Any, **options: Any) -> Any:
        try:
            return super().read_response(*arguments, **options)
        except redis.ResponseError as error:
            if not is_demotion(error):
                raise
            self.disconnect()
            raise DemotedError(cause_of(error)) from None

    def _connect(self) -> Any:
        self._checked = 0.0
        if self._sentinels is not None:
            self.host, self.port = self._sentinels.primary()
        return super()._connect()  # type: ignore[safe-super]

    def _is_at_primary(self) -> bool:
        if self._sentinels is not None and self._sentinels.primary() != (self.host, self.port):
            return False
        try:
            return self._ask_role() != b"replica"
        except redis.ConnectionError:  # closed while it was idle
            return False

    def _ask_role(self) -> bytes | None:
        """Unlike ROLE and INFO, HELLO needs no permission."""
        self.send_command("HELLO", check_health=False)
        try:
            reply = self.read_response()
        except redis.ResponseError:  # a proxy that does not know the command
            reply = []
        self._checked = time.monotonic()
        facts = (
            reply if isinstance(reply, dict) else dict(zip(reply[::2], reply[1::2], strict=True))
        )
        return facts.get(b"role")


_FOLLOWING = {
    kind: type(kind.__name__, (_Following, kind), {})
    for kind in (redis.Connection, redis.SSLConnection, redis.UnixDomainSocketConnection)
}
