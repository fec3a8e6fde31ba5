"""Submit jobs while processes are killed and Redis stalls and fails over, then count the harm.

python -m benchmarks.soak [--kills 1000] [--seed 0]      # needs redis-server and redis-sentinel

Half of the kills fall on a service with the embedded server, and half on one with a primary, a
replica and a Sentinel. All run on loopback, and only their own processes are touched. It exits
with 1 if a job failed or was lost or doubled, a file was left, or an old model's answers changed.
"""

import argparse
import random
import shutil
import statistics
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

import httpx
import psutil

from tests.harness.sentinel import SentinelGroup
from tests.harness.service import Service, free_port
from tests.harness.tables import CSV, MATRIX, as_packed_parquet
from tests.harness.waiting import is_gone, until

FILES = {"data": as_packed_parquet(CSV)}
FIELDS = {"label": "outcome", "method": "cavi"}
# How often each is drawn. What is cheap to start again is killed most.
FAULTS = {
    "job": 40,
    "redis": 11,
    "worker": 28,
    "pool": 2,
    "janitor": 8,
    "api": 7,
    "launcher": 1,
    "everything": 2,
    "stall": 2,
    "failover": 3,
}
COMMANDS = {"api": "app.main", "janitor": "worker.janitor", "redis": "valkey-server"}
DEPTHS = {"pool": 0, "worker": 1, "job": 2}  # forks below the pool, whose command they share
COMMANDS |= dict.fromkeys(DEPTHS, "worker.main")
BACKLOG = 4  # enough to keep both workers busy, so that every fault falls on a running job
MAX_ATTEMPTS = 1000  # the default of 3 is meant to fail a job that is killed as often as these
# Without it, a primary that returns during a failover takes jobs that are then thrown away.
ADVISED = ("--min-replicas-to-write", "1")
JOB_SECONDS = 0.15  # about one job's length, so that a fault can fall anywhere in it
PATIENCE_SECONDS = 180
ENDLESS = {"method": "gibbs", "sweeps": "1000000", "chains": "16"}


class Faults:
    """A fault is a plain kill, unless a method has its name. Each returns how to count it."""

    def __init__(self, service: Service, group: SentinelGroup | None, chance: random.Random):
        self._service, self._group, self._chance = service, group, chance

    def strike(self) -> str | None:
        """Jobs wait at a gate between faults, where they cost no processor time."""
        (fault,) = self._chance.choices(list(FAULTS), list(FAULTS.values()))
        with self._service.holding_jobs(unpacking=True):
            until(lambda: self._processes("job"), PATIENCE_SECONDS)
            time.sleep(0.1)
        time.sleep(self._chance.uniform(0, JOB_SECONDS))
        with self._service.holding_jobs(unpacking=True):
            return getattr(self, fault)() if hasattr(self, fault) else self._kill(fault)

    def everything(self) -> str:
        self._service.kill_everything()
        self._service.start()
        return "everything"

    def launcher(self) -> str:
        family = self._service.family()
        self._service.process.kill()
        self._service.process.wait()
        until(lambda: all(map(is_gone, family)))
        self._service.start()
        return "launcher"

    def redis(self) -> str | None:
        if self._group is None:
            return self._kill("redis")
        primary = self._group.primary
        primary.kill()
        primary.start()
        return "redis"

    def stall(self) -> str | None:
        if self._group is not None and not self._group.is_whole():
            return None
        for server in self._processes("redis"):
            server.suspend()
            time.sleep(self._chance.uniform(1, 8))
            server.resume()
            return "stall"
        return None

    def failover(self) -> str | None:
        """The old primary comes back believing that it still is one."""
        if self._group is None or not self._group.is_whole():
            return None
        old = self._group.primary
        old.kill()
        until(lambda: self._group.primary is not old, PATIENCE_SECONDS)
        old.start()
        return "primary, until a failover"

    def _kill(self, role: str) -> str | None:
        with suppress(IndexError, psutil.NoSuchProcess):
            self._chance.choice(self._processes(role)).kill()
            return role
        return None

    def _processes(self, role: str) -> list[psutil.Process]:
        if role == "redis" and self._group is not None:
            return [psutil.Process(self._group.primary.process.pid)]
        found = []
        for process in psutil.Process(self._service.process.pid).children():
            with suppress(psutil.Error):
                if COMMANDS[role] in " ".join(process.cmdline()):
                    found.append(process)
        for _ in range(DEPTHS.get(role, 0)):
            found = [child for process in found for child in living_children(process)]
        return list(filter(has_a_job, found)) if role == "job" else found


def has_a_job(process: psutil.Process) -> bool:
    """Unlike one that only stands by."""
    with suppress(psutil.Error):
        return any(file.path.endswith(".held") for file in process.open_files())
    return False


def living_children(process: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return [child for child in process.children() if not is_gone(child)]
    return []


def submit_steadily(url: str, stop: threading.Event) -> dict[str, str]:
    """Job ids by model name. A request is repeated under its key until it is answered."""
    accepted = {}
    with httpx.Client(base_url=url, timeout=30, trust_env=False) as http:
        for name in (f"soak{number}" for number in count()):
            deadline = time.monotonic() + 2 * PATIENCE_SECONDS
            while name not in accepted and time.monotonic() < deadline:
                with suppress(httpx.TransportError):
                    jobs = http.get("/jobs", params={"limit": 10}).json().get("jobs", [])
                    if stop.is_set() or sum(not job["finished_at"] for job in jobs) < BACKLOG:
                        key, fields = {"Idempotency-Key": name}, FIELDS | {"name": name}
                        reply = http.post("/jobs", data=fields, files=FILES, headers=key)
                        if reply.is_success:
                            accepted[name] = reply.json()["id"]
                            continue
                time.sleep(0.2)
            if stop.is_set():
                break
    return accepted


def everything_in(service: Service, kind: str) -> list[dict]:
    found = []
    while page := service.get(f"/{kind}", limit=1000, offset=len(found))[kind]:
        found += page
    return found


def is_idle(service: Service) -> bool:
    with suppress(httpx.TransportError):
        metrics = service.metrics()
        return metrics.get("slabserve_queue_depth") == metrics.get("slabserve_jobs_running") == 0
    return False


def files_left(service: Service) -> list[Path]:
    return [*service.data_dir.glob("running/*"), *Path(service.env["TMPDIR"]).iterdir()]


def soak(service: Service, faults: Faults, kills: int) -> bool:
    service.fit(name="old")
    before = service.predict("old", MATRIX.tolist())
    struck, stop, started = Counter(), threading.Event(), time.monotonic()
    with ThreadPoolExecutor(1) as pool:
        submitting = pool.submit(submit_steadily, service.url, stop)
        try:
            while struck.total() - struck["stall"] < kills:
                if fault := faults.strike():
                    struck[fault] += 1
        finally:
            stop.set()
    accepted = submitting.result()
    with suppress(TimeoutError):
        until(lambda: is_idle(service) and not files_left(service), PATIENCE_SECONDS)

    jobs = {job["id"]: job for job in everything_in(service, "jobs")}
    models = everything_in(service, "models")
    versions, stored = Counter(model["name"] for model in models), {m["id"] for m in models}
    succeeded, failed, lost = 0, Counter(), 0
    doubled = max(0, len(jobs) - 1 - len(accepted))
    for name, job_id in accepted.items():
        job = jobs.get(job_id, {})
        if job.get("model") in stored:
            succeeded += 1
        elif job.get("error"):
            failed[job["error"]["code"]] += 1
        else:
            lost += 1
        doubled += versions[name] > (job.get("model") is not None)
    attempts = [job["attempts"] for job in jobs.values()]
    left, stalls = files_left(service), struck.pop("stall", 0)
    unchanged = service.predict("old", MATRIX.tolist()) == before
    print(f"kills       {struck.total()}: {listed(struck)}")
    print(f"stalls      {stalls}, of 1 to 8 seconds")
    print(f"accepted    {len(accepted)} jobs in {time.monotonic() - started:.0f} seconds")
    print(
        f"hit         {sum(n > 1 for n in attempts)} ran again; the most attempts: {max(attempts)}"
    )
    print(f"succeeded   {succeeded}\nfailed      {failed.total()} {listed(failed)}")
    print(f"lost        {lost}\ndoubled     {doubled}")
    print(f"files left  {len(left)}", *(path.name for path in left))
    print(f"an old model predicts the same numbers: {'yes' if unchanged else 'NO'}", flush=True)
    return unchanged and not (failed or lost or doubled or left)


def run_soak(folder: Path, with_sentinel: bool, kills: int, chance: random.Random) -> bool:
    print("\nwith a primary, a replica and a Sentinel" if with_sentinel else "\nembedded server")
    (folder / "tmp").mkdir(parents=True)
    settings = {"workers": 2, "port": free_port(), "max_attempts": MAX_ATTEMPTS}
    with ExitStack() as running:
        group = None
        if with_sentinel:
            group = SentinelGroup("redis-server", "redis-sentinel", folder, ADVISED, seconds=3)
            running.enter_context(group)
            settings["redis_url"] = group.url
        service = Service(folder, gated=True, env={"TMPDIR": str(folder / "tmp")}, **settings)
        return soak(running.enter_context(service), Faults(service, group, chance), kills)


def time_recovery(folder: Path, rounds: int = 3) -> None:
    """Seconds from each kill until the running job's next attempt starts, and for a cancel."""
    print(f"\nseconds until work resumes (median and longest of {rounds}), after SIGKILL of")
    with Service(folder / "recovery") as service:
        for victim in ("job", "worker", "pool", "everything"):
            resumed, stopped = zip(*(recover(service, victim) for _ in range(rounds)), strict=True)
            print(
                f"{victim:11}{statistics.median(resumed):5.1f}{max(resumed):5.1f}"
                f"  (a cancel then stops the fit within {max(stopped):.2f})"
            )


def recover(service: Service, victim: str) -> tuple[float, float]:
    job_id = service.submit(**ENDLESS).json()["id"]
    process = service.job_process(job_id)
    until(lambda: service.get(f"/jobs/{job_id}")["progress"] > 0)
    started = time.monotonic()
    if victim == "everything":
        service.kill_everything()
        service.start(wait=False)
    else:
        [process, *process.parents()][DEPTHS["job"] - DEPTHS[victim]].kill()
    process = service.job_process(job_id, attempt=1 if victim == "everything" else 2)
    resumed = time.monotonic() - started
    service.wait_until_ready()
    started = time.monotonic()
    service.http.post(f"/jobs/{job_id}/cancel").raise_for_status()
    until(lambda: is_gone(process))
    return resumed, time.monotonic() - started


def listed(counts: Counter) -> str:
    return ", ".join(f"{number} {name}" for name, number in counts.most_common())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--kills", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=("kills", "recovery"))
    arguments = parser.parse_args()
    chance, sound = random.Random(arguments.seed), True
    with tempfile.TemporaryDirectory() as name:
        if arguments.only != "recovery":
            if not (shutil.which("redis-server") and shutil.which("redis-sentinel")):
                parser.error("redis-server or redis-sentinel is not installed")
            half = arguments.kills // 2
            sound &= run_soak(Path(name) / "embedded", False, arguments.kills - half, chance)
            sound &= run_soak(Path(name) / "sentinel", True, half, chance)
        if arguments.only != "kills":
            time_recovery(Path(name))
    sys.exit(not sound)


if __name__ == "__main__":
    main()
