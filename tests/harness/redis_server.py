import subprocess
from pathlib import Path

import redis

from tests.harness.service import free_port
from tests.harness.waiting import until

DURABLE = ("--appendonly", "yes", "--appendfsync", "always")


class RedisServer:
    """A Redis of the user's own, on loopback. It keeps its port and its data over a restart."""

    def __init__(self, program, folder, flags=DURABLE, password=None):
        Path(folder).mkdir(parents=True, exist_ok=True)
        self.port = free_port()
        self.url = f"redis://{f':{password}@' if password else ''}127.0.0.1:{self.port}"
        self.command = [str(program), *flags, "--bind", "127.0.0.1", "--port", str(self.port)]
        self.command += ["--dir", str(folder), "--save", "", "--requirepass", password or ""]
        self.client = redis.Redis.from_url(self.url, protocol=2)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()

    def start(self):
        self.process = subprocess.Popen(self.command, stdout=subprocess.DEVNULL)
        until(self._answers)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def _answers(self):
        try:
            return self.client.ping()
        except redis.ConnectionError:
            return False
