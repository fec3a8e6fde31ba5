import io
import json
import os
import socket
import subprocess
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.tables import CSV
from tests.harness.waiting import is_gone, until

START_SECONDS = 500  # the first start compiles the kernels


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def clean_environment():
    """Nothing of the caller's own service, cloud account or proxy reaches a process under test.

    Bytecode is kept, as it is in an installed copy: without it every start takes a third longer.
    """
    prefixes = ("SLABSERVE_", "AWS_", "PROMETHEUS_", "PYTHONDONTWRITEBYTECODE")
    kept = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(prefixes) and not name.lower().endswith("_proxy")
    }
    return kept | {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
    }


class Service:
    """`slabserve serve` or `worker` as a real process. Keywords are settings, such as workers=2."""

    def __init__(self, folder, *command, env=None, gated=False, program=None, **settings):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        self.data_dir = self.folder / "data"
        self.command = [*(program or [sys.executable, "-m", "slabserve"]), *(command or ["serve"])]
        settings = {"port": 0, "workers": 1, "data_dir": self.data_dir} | settings
        self.env = clean_environment() | {
            f"SLABSERVE_{k.upper()}": str(v) for k, v in settings.items()
        }
        self.env |= env or {}
        if gated:
            paths = [str(Path(__file__).parent / "gate"), self.env.get("PYTHONPATH")]
            self.env["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
            self.env["TEST_GATE"] = str(self.folder / "gate")
        self.process = self.http = self.url = None

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()

    def start(self, wait=True):
        with (self.folder / "log").open("wb") as log:
            self.process = subprocess.Popen(
                self.command, env=self.env, cwd=self.folder, stdout=log, stderr=log
            )
        try:
            return self.wait_until_ready() if wait else self
        except BaseException:
            self.stop()
            raise

    def wait_until_ready(self):
        def ready():
            assert self.process.poll() is None, self.log
            return "slabserve is ready" in self.log or "workers are ready" in self.log

        until(ready, START_SECONDS)
        return self.connect() if self.events("Listening.") else self

    def connect(self):
        self.url = until(lambda: self.events("Listening."))[0]["url"].replace(
            "0.0.0.0", "127.0.0.1"
        )
        key = self.env.get("SLABSERVE_API_KEYS", "").split(",")[0]
        if self.http is not None:
            self.http.close()
        self.http = httpx.Client(
            base_url=self.url,
            headers={"Authorization": f"Bearer {key}"} if key else {},
            timeout=150,
            trust_env=False,
        )
        return self

    def stop(self):
        if self.http is not None:
            self.http.close()
        if self.process is not None:
            self.process.terminate()
            try:
                self.process.wait(60)
            finally:
                self.process.kill()

    def kill_everything(self):
        family = self.family()
        for process in family:
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.wait()
        until(lambda: all(map(is_gone, family)))

    def family(self):
        launcher = psutil.Process(self.process.pid)
        return [launcher, *launcher.children(recursive=True)]

    def child(self, role):
        """The newest process of a role: api, pool, worker, janitor or redis."""
        return psutil.Process(until(lambda: self.events(f"Started {role}."))[-1]["pid"])

    def job_process(self, job_id, attempt=1):
        def started():
            return [e for e in self.events("Job started.") if e["job_id"] == job_id][attempt - 1 :]

        return psutil.Process(until(started)[0]["pid"])

    @contextmanager
    def holding_jobs(self, unpacking=False):
        """With gated=True, jobs start but get no further until the block ends."""
        gate = Path(self.env["TEST_GATE"] + (".unpacking" if unpacking else ""))
        gate.touch()
        try:
            yield
        finally:
            gate.unlink()

    @property
    def redis_url(self):
        return self.child("api").environ()["SLABSERVE_REDIS_URL"]

    @property
    def log(self):
        return (self.folder / "log").read_text(errors="replace")

    @property
    def faults(self):
        """The service mends so much by itself that a bug may show only in its log."""
        return [line for line in self.log.split("\n") if "Traceback" in line]

    def events(self, message):
        lines = [
            line for line in self.log.split("\n")[:-1] if line.startswith("{") and message in line
        ]
        return [event for event in map(json.loads, lines) if event["message"] == message]

    def metrics(self):
        """The samples that have no labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return {s.name: s.value for family in families for s in family.samples if not s.labels}

    def submit(self, data=CSV, *, files=None, headers=None, **fields):
        """POST /jobs. The default table gets label=outcome unless a label is given."""
        if data is CSV:
            fields = {"label": "outcome"} | fields
        # httpx sends a stream several times as fast as one large bytes object.
        files = ({} if data is None else {"data": io.BytesIO(data)}) | (files or {})
        return self.http.post("/jobs", data=fields, files=files, headers=headers)

    def finish(self, job_id):
        job = self.http.get(f"/jobs/{job_id}", headers={"Prefer": "wait=120"}).json()
        assert job["finished_at"], job
        return job

    def run(self, data=CSV, **fields):
        """Submit a job, and return it when it has ended in any way."""
        reply = self.submit(data, **fields)
        assert reply.status_code == 202, reply.text
        return self.finish(reply.json()["id"])

    def fit(self, data=CSV, **fields):
        """Fit a model, and return its id."""
        job = self.run(data, **fields)
        assert job["status"] == "succeeded", (job, self.log[-3000:])
        return job["model"]

    def get(self, path, **query):
        reply = self.http.get(path, params=query)
        assert reply.status_code == 200, reply.text
        return reply.json()

    def predict(self, model, instances, **query):
        reply = self.http.post(
            f"/models/{model}/predict", json={"instances": instances}, params=query
        )
        assert reply.status_code == 200, reply.text
        return reply.json()
