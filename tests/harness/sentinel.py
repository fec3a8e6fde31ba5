import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import redis

from tests.harness.redis_server import DURABLE, RedisServer
from tests.harness.service import free_port
from tests.harness.waiting import until

NAME = "slab"


class SentinelGroup:
    """A primary, a replica and a Sentinel on loopback. `seconds` of silence start a failover."""

    def __init__(self, server_program, sentinel_program, folder, flags=(), seconds=1):
        self._program, self._folder, self._seconds = sentinel_program, Path(folder), seconds
        flags = [*DURABLE, *flags, "--masterauth", "s3cret", "--repl-diskless-sync-delay", "0"]
        self.servers = [
            RedisServer(server_program, self._folder / name, flags, password="s3cret")
            for name in ("first", "second")
        ]
        self.port = free_port()
        self.url = f"redis+sentinel://:s3cret@127.0.0.1:{self.port}/{NAME}?sentinel_password=w4tch"
        self.client = redis.Redis("127.0.0.1", self.port, password="w4tch", protocol=2, retry=None)

    def __enter__(self):
        with ExitStack() as stack:
            first, second = map(stack.enter_context, self.servers)
            second.client.replicaof("127.0.0.1", first.port)
            until(lambda: second.client.info()["master_link_status"] == "up")
            config = self._folder / "sentinel.conf"
            config.write_text(
                f"bind 127.0.0.1\nport {self.port}\nrequirepass w4tch\n"
                f"sentinel monitor {NAME} 127.0.0.1 {first.port} 1\n"
                f"sentinel auth-pass {NAME} s3cret\n"
                f"sentinel down-after-milliseconds {NAME} {self._seconds * 1000}\n"
                f"sentinel failover-timeout {NAME} 5000\n"
            )
            self.sentinel = subprocess.Popen([self._program, config], stdout=subprocess.DEVNULL)
            stack.callback(self.sentinel.wait)
            stack.callback(self.sentinel.kill)
            stack.callback(self.client.close)
            until(self.is_whole)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    @property
    def primary(self):
        _, port = self.client.sentinel_get_master_addr_by_name(NAME, return_responses=True)
        return next(server for server in self.servers if server.port == port)

    def is_whole(self):
        """Whether a replica follows the primary, and the Sentinel knows it."""
        with suppress(redis.ConnectionError):
            return any(
                replica["flags"] == "slave"
                and replica["master-link-status"] == "ok"
                and replica["master-port"] == self.primary.port
                for replica in self.client.sentinel_slaves(NAME)
            )
        return False
