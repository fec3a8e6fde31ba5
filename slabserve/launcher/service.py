"""From settings to a running set of processes."""

import fcntl
import ipaddress
import os
import shutil
import socket
import sys
from contextlib import ExitStack
from logging import INFO, WARNING
from pathlib import Path

from pydantic import ValidationError

from core.runtime import logs
from core.runtime.settings import PREFIX, Settings
from slabserve.launcher.embedded import embedded_redis
from slabserve.launcher.supervisor import Child, LaunchError, Supervisor

# A fit is told how many threads it may use; a library's own pool would only compete with them.
_ONE_THREAD = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_EXIT_SECONDS = 3  # for a child to hand its job back and leave, after the drain


def launch(flags: dict[str, str], with_api: bool) -> int:
    """Children read their settings from the environment, so that no secret is on a command line."""
    os.environ.update({PREFIX + name.upper(): value for name, value in flags.items()})
    os.environ.update(dict.fromkeys(_ONE_THREAD, "1"))
    try:
        settings = _read_settings()
        _check_folders(settings)
        logs.configure(settings, "launcher")
        if with_api:
            _serve(settings)
        else:
            _work(settings)
    except (LaunchError, OSError) as error:
        print(f"slabserve: {error}", file=sys.stderr)
        return 1
    return 0


def _read_settings() -> Settings:
    try:
        return Settings()
    except ValidationError as error:
        faults = [
            f"{PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg'].removeprefix('Value error, ')}."
            for fault in error.errors()
        ]
        raise LaunchError(" ".join(faults)) from None


def _check_folders(settings: Settings) -> None:
    for place in settings.allowed_paths:
        if place.startswith("s3://"):
            continue
        if sys.platform != "linux":  # which alone can hand a reader a file that is already open
            raise LaunchError("--allowed-paths takes folders only on Linux. Use Docker.")
        if not Path(place).is_dir():
            raise LaunchError(f"--allowed-paths: there is no folder {place}.")


def _serve(settings: Settings) -> None:
    family, address = _address(settings)
    data_dir = settings.data_dir.resolve()
    with ExitStack() as held:
        _lock(data_dir, held)
        listener = held.enter_context(_listen(family, address))
        servers = []
        if not settings.redis_url:
            server, os.environ[f"{PREFIX}REDIS_URL"] = embedded_redis(data_dir)
            servers.append(server)
            os.environ[f"{PREFIX}REDIS_MEMORY_BYTES"] = str(settings.redis_memory_bytes or "auto")
        os.environ["PROMETHEUS_MULTIPROC_DIR"] = str(_emptied(data_dir / "request-metrics"))
        gate, gate_keeper = os.pipe()
        apis = [
            Child("api", module="app.main", descriptors=(listener.fileno(), gate))
            for _ in range(settings.api_processes)
        ]
        host, port = listener.getsockname()[:2]
        url = f"http://[{host}]:{port}" if family == socket.AF_INET6 else f"http://{host}:{port}"
        logs.log(INFO, "Listening.", url=url, data_dir=str(data_dir))

        def announce() -> None:
            os.close(gate_keeper)
            print(f"slabserve is ready at {url}", flush=True)

        _supervisor(settings, servers, apis).run(announce, on_stop=listener.close)


def _work(settings: Settings) -> None:
    if not settings.redis_url:
        raise LaunchError("worker needs --redis-url: the Redis that `slabserve serve` was given.")
    if settings.workers == 0:
        raise LaunchError("worker needs --workers of at least 1.")
    _supervisor(settings, [], []).run(lambda: print("slabserve workers are ready", flush=True))


def _supervisor(settings: Settings, servers: list[Child], apis: list[Child]) -> Supervisor:
    pool = [Child("pool", module="worker.main")] if settings.workers else []
    janitor = Child("janitor", module="worker.janitor")
    return Supervisor([*servers, *pool, janitor, *apis], settings.drain_seconds + _EXIT_SECONDS)


def _address(settings: Settings) -> tuple[socket.AddressFamily, tuple[str, int]]:
    try:
        found = socket.getaddrinfo(settings.host, settings.port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise LaunchError(f"--host {settings.host} is not an address of this machine.") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    host = str(address[0])
    if not ipaddress.ip_address(host).is_loopback and not settings.has_keys:
        if not settings.no_auth:
            raise LaunchError(
                f"--host {settings.host} would let anyone on the network in. "
                f"Set {PREFIX}API_KEYS, or give --no-auth."
            )
        logs.log(WARNING, "There are no keys: anyone who can reach the port can use the service.")
    return family, (host, settings.port)


def _listen(family: socket.AddressFamily, address: tuple[str, int]) -> socket.socket:
    try:
        return socket.create_server(address, family=family, backlog=2048)
    except OSError as error:
        raise LaunchError(
            f"Cannot listen on {address[0]} port {address[1]} ({os.strerror(error.errno or 0)}). "
            "Choose another --port or --host."
        ) from None


def _lock(data_dir: Path, held: ExitStack) -> None:
    data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    file = held.enter_context((data_dir / "serve.lock").open("a"))
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise LaunchError(
            f"Another `slabserve serve` is using {data_dir}. Stop it, or give another --data-dir."
        ) from None


def _emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    return folder
