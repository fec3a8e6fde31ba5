import subprocess

import pytest

from core.runtime import logs
from core.runtime.settings import Settings
from core.store.store import Store
from tests.harness.redis_server import DURABLE, RedisServer


@pytest.fixture(scope="session")
def certificate(system_program, tmp_path_factory):
    """A folder with a self-signed certificate.pem for localhost, and its key.pem."""
    folder = tmp_path_factory.mktemp("tls")
    command = (
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost "
        "-addext subjectAltName=DNS:localhost,IP:127.0.0.1 -keyout key.pem -out certificate.pem"
    )
    subprocess.run(
        [system_program("openssl"), *command.split()], cwd=folder, check=True, capture_output=True
    )
    return folder


@pytest.fixture
def start_redis(system_program, tmp_path_factory, request):
    """Start servers that stop with the test. Takes their flags."""

    def start(*flags):
        folder = tmp_path_factory.mktemp("redis")
        server = RedisServer(system_program("redis-server"), folder, [*DURABLE, *map(str, flags)])
        request.addfinalizer(server.__exit__)
        return server.__enter__()

    return start


@pytest.fixture
def open_store(tmp_path, request, monkeypatch):
    """The store as a service's processes see it, but in this one. Its log goes to `capfd`."""
    monkeypatch.setattr(logs, "_quiet_until", {})

    def open_(url, **settings):
        store = Store(Settings(redis_url=url, data_dir=tmp_path / "data", **settings))
        request.addfinalizer(store.database.redis.close)
        return store

    return open_
