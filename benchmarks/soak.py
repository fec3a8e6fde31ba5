"""Submit jobs while random processes of the service are killed, then count what became of them.

python -m benchmarks.soak [--seconds 120] [--seed 0]

It runs a service of its own on loopback, at the default settings, and kills only that service's
processes. It exits with 1 if a job was lost or doubled, or an old model's predictions changed.
"""

import argparse
import random
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import count

import httpx
import psutil

from tests.harness.service import Service, free_port
from tests.harness.tables import as_npy, simulate
from tests.harness.waiting import is_gone, until

MATRIX, LABELS = simulate(300, 1000)
FILES = {"data": as_npy(MATRIX), "labels": as_npy(LABELS)}
VICTIMS = ("job", "worker", "api", "redis", "janitor", "launcher", "everything")
BACKLOG = 4  # enough to keep both workers busy, so that kills fall on running jobs
ENDLESS = {"method": "gibbs", "sweeps": "1000000", "chains": "16"}


def submit_steadily(url: str, stop: threading.Event) -> dict[str, str]:
    """Job ids by model name. A request is repeated under its key until it is answered."""
    accepted = {}
    with httpx.Client(base_url=url, timeout=5, trust_env=False) as http:
        for name in (f"soak{number}" for number in count()):
            while name not in accepted:
                time.sleep(0.1)
                with suppress(httpx.TransportError):
                    jobs = http.get("/jobs").json().get("jobs", [])
                    if sum(not job["finished_at"] for job in jobs) < BACKLOG:
                        key = {"Idempotency-Key": name}
                        reply = http.post("/jobs", data={"name": name}, files=FILES, headers=key)
                        if reply.is_success:
                            accepted[name] = reply.json()["id"]
            if stop.is_set():
                break
    return accepted


def kill(service: Service, victim: str, chance: random.Random) -> bool:
    if victim == "everything":
        service.kill_everything()
    elif victim == "launcher":
        family = service.family()
        service.process.kill()
        service.process.wait()
        until(lambda: all(map(is_gone, family)))
    else:
        events = service.events("Job started." if victim == "job" else f"Started {victim}.")
        pids = {event["pid"] for event in events}
        if not (alive := [process for process in service.family() if process.pid in pids]):
            return False
        with suppress(psutil.NoSuchProcess):
            chance.choice(alive).kill()
        return True
    service.start()
    return True


def everything_in(service: Service, kind: str) -> list[dict]:
    found = []
    while page := service.get(f"/{kind}", limit=1000, offset=len(found))[kind]:
        found += page
    return found


def is_idle(service: Service) -> bool:
    with suppress(httpx.TransportError):
        return "slabserve_queue_depth 0.0" in (text := service.http.get("/metrics").text) and (
            "slabserve_jobs_running 0.0" in text
        )
    return False


def soak(service: Service, seconds: float, chance: random.Random) -> bool:
    service.fit(FILES["data"], files={"labels": FILES["labels"]}, name="old")
    before = service.predict("old", MATRIX[:20].tolist())
    kills, stop = Counter(), threading.Event()
    with ThreadPoolExecutor(1) as pool:
        submitting = pool.submit(submit_steadily, service.url, stop)
        try:
            deadline = time.monotonic() + seconds
            while time.monotonic() < deadline:
                time.sleep(chance.uniform(0.5, 5))
                victim = chance.choice(VICTIMS)
                kills[victim] += kill(service, victim, chance)
        finally:
            stop.set()
    accepted = submitting.result()
    with suppress(TimeoutError):
        until(lambda: is_idle(service), 180)

    jobs = {job["id"]: job for job in everything_in(service, "jobs")}
    models = everything_in(service, "models")
    versions, stored = Counter(model["name"] for model in models), {m["id"] for m in models}
    outcomes, doubled = Counter(), max(0, len(jobs) - 1 - len(accepted))
    for name, job_id in accepted.items():
        job = jobs.get(job_id, {})
        if job.get("model") in stored:
            outcomes["succeeded"] += 1
        else:
            outcomes[f"failed ({job['error']['code']})" if job.get("error") else "lost"] += 1
        doubled += versions[name] > (job.get("model") is not None)
    lost = outcomes.pop("lost", 0)
    unchanged = service.predict("old", MATRIX[:20].tolist()) == before
    print(f"kills      {kills.total()}: {listed(kills)}")
    print(f"accepted   {len(accepted)}")
    print(f"finished   {outcomes.total()}: {listed(outcomes)}")
    print(f"retried    {sum(job['attempts'] > 1 for job in jobs.values())}")
    print(f"lost       {lost}\ndoubled    {doubled}")
    print(f"an old model predicts the same numbers: {'yes' if unchanged else 'NO'}")
    return unchanged and not lost and not doubled


def time_recovery(service: Service) -> None:
    """Seconds from each kill until the running job's next attempt starts, and for a cancel."""
    print("\nseconds until work resumes, after SIGKILL of")
    for victim in ("job", "worker", "everything"):
        job_id = service.submit(**ENDLESS).json()["id"]
        process = service.job_process(job_id)
        until(lambda path=f"/jobs/{job_id}": service.get(path)["progress"] > 0)
        started = time.monotonic()
        if victim == "everything":
            service.kill_everything()
            service.start()
        else:
            (process if victim == "job" else process.parent()).kill()
        process = service.job_process(job_id, attempt=1 if victim == "everything" else 2)
        resumed = time.monotonic() - started
        time.sleep(1)
        started = time.monotonic()
        service.http.post(f"/jobs/{job_id}/cancel").raise_for_status()
        until(lambda process=process: is_gone(process))
        stopped = time.monotonic() - started
        print(f"{victim:11}{resumed:5.1f}  (a cancel then stops the fit in {stopped:.2f})")


def listed(counts: Counter) -> str:
    return ", ".join(f"{number} {name}" for name, number in counts.most_common())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--seconds", type=float, default=120)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        Service(folder, workers=2, port=free_port()) as service,
    ):
        sound = soak(service, arguments.seconds, random.Random(arguments.seed))
        time_recovery(service)
    sys.exit(not sound)


if __name__ == "__main__":
    main()
