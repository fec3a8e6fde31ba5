"""HTTP load from wrk, and MLServer as the peer to put it on."""

import json
import os
import subprocess
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import httpx
import psutil

from tests.harness.service import clean_environment, free_port
from tests.harness.waiting import until

_REPORT = """
function done(summary, latency)
  local e = summary.errors
  print(string.format("[%f, %d, %d, %d, %d]", summary.requests / summary.duration * 1e6,
    latency:percentile(50), latency:percentile(99), latency.max,
    e.connect + e.read + e.write + e.status + e.timeout))
end
"""
_TRAIN = """
import joblib, numpy, sklearn.linear_model as models
fitted = models.LogisticRegression().fit(numpy.load("x.npy"), numpy.load("y.npy"))
joblib.dump(fitted, "model.joblib")
"""


@dataclass(frozen=True)
class Load:
    per_second: float
    median_ms: float
    p99_ms: float
    max_ms: float


@dataclass(frozen=True)
class Call:
    url: str
    body: object = None  # to POST as JSON
    headers: tuple[str, ...] = ()


def wrk(call: Call, folder: Path, seconds: int, connections: int = 1) -> Load:
    """As fast as replies come. Any failed request is an error."""
    script, url, body = _REPORT, call.url, call.body
    if body is not None:
        script += 'wrk.method = "POST"\nwrk.headers["Content-Type"] = "application/json"\n'
        script += f"wrk.body = [==[{json.dumps(body)}]==]\n"
    (folder / "load.lua").write_text(script)
    flags = ["-t1", f"-c{connections}", f"-d{seconds}s", "--timeout", "30s"]
    flags += [word for header in call.headers for word in ("-H", header)]
    output = subprocess.check_output(["wrk", *flags, "-s", folder / "load.lua", url], text=True)
    per_second, *microseconds, failures = json.loads(output.splitlines()[-1])
    if failures:
        raise RuntimeError(f"{failures} requests to {url} failed")
    return Load(per_second, *(value / 1000 for value in microseconds))


@contextmanager
def one_core():
    """Keep this process and all that it started on one core, so that no core has to be woken.

    On a virtual machine, waking an idle core can cost more than a whole request.
    """
    cores = os.sched_getaffinity(0)
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]
    for process in family:
        process.cpu_affinity([min(cores)])
    try:
        yield
    finally:
        for process in family:
            process.cpu_affinity(list(cores))


@contextmanager
def mlserver(python: Path, folder: Path, matrix: bytes, labels: bytes):
    """Serve a scikit-learn logistic regression of two npy files. Yields its inference URL."""
    folder.mkdir()
    (folder / "x.npy").write_bytes(matrix)
    (folder / "y.npy").write_bytes(labels)
    subprocess.run([python, "-c", _TRAIN], cwd=folder, check=True)
    ports = {f"{kind}_port": free_port() for kind in ("http", "grpc", "metrics")}
    settings = {"host": "127.0.0.1", "parallel_workers": 0, "debug": False, **ports}
    model = {"name": "peer", "implementation": "mlserver_sklearn.SKLearnModel"}
    (folder / "settings.json").write_text(json.dumps(settings))
    (folder / "model-settings.json").write_text(json.dumps(model))
    url = f"http://127.0.0.1:{ports['http_port']}/v2/models/peer"

    def is_ready():
        with suppress(httpx.TransportError):
            return httpx.get(f"{url}/ready", trust_env=False).is_success

    command = [python.with_name("mlserver"), "start", "."]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, cwd=folder, env=clean_environment(), **quiet) as server:
        try:
            until(is_ready, 120)
            yield f"{url}/infer"
        finally:
            server.kill()
