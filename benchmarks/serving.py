"""How soon the service is ready, what it adds to a fit, and how fast it predicts. Needs wrk.

python -m benchmarks.serving [--mlserver PYTHON]

PYTHON is the interpreter of an environment with mlserver and mlserver-sklearn.
"""

import argparse
import io
import json
import re
import shutil
import statistics
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks.load import Call, Load, mlserver, one_core, wrk
from benchmarks.problems import paper_test
from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.runtime import machine
from tests.harness.service import Service
from tests.harness.tables import as_csv, as_npy, simulate

WAIT = {"Prefer": "wait=600"}
MATRIX, LABELS, _ = paper_test(0, seed=0)
ROW = {"instances": MATRIX[:1].tolist()}
AS_JAVA = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAIAAAAA")
ROUNDS = 5  # contenders take turns, so that a noisy moment does not fall on one alone


def job_overhead(folder: Path) -> None:
    """Jobs take turns with fits in this process, which is warm."""
    print("\nMilliseconds, from float64 npy: medians, but for the first job")
    print(f"{'':8}{'warm fit':>10}{'first job':>11}{'later jobs':>12}{'ratio':>7}{'beyond':>8}")
    for test, rounds in ((0, 15), (4, 7)):
        matrix, labels, _ = paper_test(test, seed=0)
        data, files = as_npy(matrix), {"labels": as_npy(labels)}
        problem, warm, fits, extras = Problem(matrix.astype("f4"), labels), [], [], []
        with Service(folder / f"jobs{test}", workers=2) as service:
            for _ in range(rounds):
                fitted = fit(problem, FitOptions(), threads=machine.cores())
                warm.append(1000 * fitted.summary["fit_seconds"])
                started = time.perf_counter()
                job = service.submit(data, files=files, headers=WAIT).json()
                whole = 1000 * (time.perf_counter() - started)
                fits.append(1000 * service.get(f"/models/{job['model']}")["fit_seconds"])
                extras.append(whole - fits[-1])
                time.sleep(0.2)  # until the service is idle
        own, later, extra = (statistics.median(each[1:]) for each in (warm, fits, extras))
        print(
            f"test {test:<3}{own:10.1f}{fits[0]:11.1f}{later:12.1f}{later / own:7.2f}{extra:8.0f}"
        )
    print("beyond: from the upload's start to the finished job, less the fit")


def first_start(folder: Path) -> None:
    print("\nFrom the command to the first 200, in seconds")
    service = Service(folder / "start", workers=2, env={"NUMBA_CACHE_DIR": str(folder / "cache")})
    for kind in ("no compile cache", "with the cache"):
        started = time.perf_counter()
        try:
            http, times = service.start(wait=False).connect().http, []
            for path in ("/healthz", "/readyz"):
                while not http.get(path).is_success:
                    time.sleep(0.2)
                times.append(f"{path} {time.perf_counter() - started:.1f}")
        finally:
            service.stop()
        shown = re.findall(r"Compiling: (\d+%)", service.log)
        print(f"{kind:20}{', '.join(times)}; progress shown: {', '.join(shown) or 'none'}")


def predict_at_rest(service: Service, folder: Path, python: Path | None, seconds: int) -> None:
    contenders = {"/healthz": Call(f"{service.url}/healthz", None), "predict": predicting(service)}
    contenders["predict, offering HTTP/2"] = replace(predicting(service), headers=AS_JAVA)
    fit_model(service, "ranked", transform="rank")
    contenders["predict, transform=rank"] = predicting(service, "ranked")
    tensor = {"name": "x", "shape": [1, 500], "datatype": "FP64", "data": MATRIX[0].tolist()}

    def inference(output: str) -> dict:
        return {"inputs": [tensor], "outputs": [{"name": output}]}

    contenders["/v2"] = Call(f"{service.url}/v2/models/bench/infer", inference("probability"))
    print(
        "\npredict skips FastAPI's routing. /healthz and /v2 go through it, so /healthz is no floor"
        "\nfor predict, and /v2 is the like-for-like comparison with MLServer."
    )
    with ExitStack() as running:
        two = running.enter_context(Service(folder / "two", api_processes=2))
        fit_model(two)
        contenders["predict, 2 API processes"] = predicting(two)
        if python is not None:
            peer = mlserver(python, folder / "peer", as_npy(MATRIX), as_npy(LABELS))
            contenders["MLServer"] = Call(running.enter_context(peer), inference("predict_proba"))
        compare("1 connection", contenders, folder, seconds, 1)
        if sys.platform == "linux":
            with one_core():
                compare(
                    "1 connection, client and server on one core", contenders, folder, seconds, 1
                )
        compare("16 connections", contenders, folder, seconds, 16)


def compare(title: str, contenders: dict, folder: Path, seconds: int, connections: int) -> None:
    heading(f"One row of 500 features, {title}")
    rounds = {name: [] for name in contenders}
    for _ in range(ROUNDS):
        for name, call in contenders.items():
            rounds[name].append(wrk(call, folder, seconds, connections))
    loads = {}
    for name, found in rounds.items():
        loads[name] = sorted(found, key=lambda load: load.per_second)[ROUNDS // 2]
        show(name, loads[name])
    ratio = loads["predict"].median_ms / loads["/healthz"].median_ms
    print(f"predict (not routed): median latency over that of /healthz (routed): {ratio:.2f}")
    if "MLServer" in loads:
        for name in ("predict", "/v2"):
            ratio = loads[name].per_second / loads["MLServer"].per_second
            print(f"{name}: requests/s over MLServer's: {ratio:.2f}")


def predict_when_busy(service: Service, folder: Path, seconds: int) -> None:
    large, labels = map(as_npy, paper_test(4, seed=0)[:2])
    batch = simulate(20_000, 500)[0]
    batch_json = json.dumps({"instances": batch.tolist()}).encode()
    batch_csv = as_csv(batch, names=[f"x{index}" for index in range(500)])
    dataset = service.run(large, files={"labels": labels})["dataset"]
    wide = service.fit(wide_table(), files={"labels": as_npy(LABELS)})

    def run_jobs():
        jobs = [service.submit(None, dataset=dataset, cv=5).json()["id"] for _ in range(2)]
        for job_id in jobs:
            service.finish(job_id)

    def upload():
        job = service.run(large, label="no such column")
        service.http.delete(f"/datasets/{job['dataset']}").raise_for_status()

    def send(body):
        path = "/models/bench/predict"
        return lambda: service.http.post(path, content=io.BytesIO(body)).raise_for_status()

    def list_features():
        with service.http.stream("GET", f"/models/{wide}/features?limit=1000000") as reply:
            for _ in reply.raise_for_status().iter_raw():
                pass

    heading("One row of 500 features, 1 connection, while")
    for name, chore in {
        "two workers fit": run_jobs,
        f"{len(large) / 1e6:.0f} MB uploads arrive": upload,
        f"{len(batch_json) / 1e6:.0f} MB JSON batches run": send(batch_json),
        f"{len(batch_csv) / 1e6:.0f} MB CSV batches run": send(batch_csv),
        "1,000,000 features are listed": list_features,
    }.items():
        done = threading.Event()
        with ThreadPoolExecutor(1) as pool:
            background = pool.submit(repeat, chore, done)
            try:
                load = wrk(predicting(service), folder, 5 * seconds)
            finally:
                done.set()
        show(name, load, f"  (each takes {background.result():.1f} s)")


def repeat(chore, done: threading.Event) -> float:
    started, count = time.perf_counter(), 0
    while not done.is_set():
        chore()
        count += 1
    return (time.perf_counter() - started) / count


def wide_table() -> bytes:
    noise = sparse.random_array((len(MATRIX), 1_000_000 - 500), density=0.004, rng=0)
    table = io.BytesIO()
    sparse.save_npz(table, sparse.hstack([sparse.csr_array(MATRIX), noise]).tocsr())
    return table.getvalue()


def fit_model(service: Service, name: str = "bench", **fields) -> None:
    """A few large effects of skewed columns and many small ones, so that all the stack works."""
    random = np.random.default_rng(0)
    matrix = random.normal(size=(1500, MATRIX.shape[1]))
    log_odds = 2 * (matrix[:, 0] - matrix[:, 1]) + 40 * matrix.mean(axis=1)
    labels, matrix[:, :2] = random.logistic(size=len(matrix)) < log_odds, np.exp(matrix[:, :2])
    model = service.fit(as_npy(matrix), files={"labels": as_npy(labels)}, name=name, **fields)
    summary = service.get(f"/models/{model}")
    for share in ("dense_share", "curve_share"):
        print(f"The {share} of {name!r} is {summary[share]:.2f}.")


def predicting(service: Service, name: str = "bench") -> Call:
    return Call(f"{service.url}/models/{name}/predict", ROW)


def heading(title: str) -> None:
    print(f"\n{title}\n{'':32}{'requests/s':>11}{'median ms':>11}{'p99 ms':>9}{'max ms':>9}")


def show(name: str, load: Load, note: str = "") -> None:
    numbers = f"{load.per_second:11,.0f}{load.median_ms:11.3f}{load.p99_ms:9.2f}{load.max_ms:9.1f}"
    print(f"{name:32}{numbers}{note}", flush=True)


def main() -> None:
    parts = ("start", "jobs", "rest", "busy")
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--mlserver", type=Path, metavar="PYTHON")
    parser.add_argument("--seconds", type=int, default=2, help="the length of one round of load")
    parser.add_argument("--only", choices=parts)
    arguments = parser.parse_args()
    chosen = [arguments.only] if arguments.only else parts
    if {"rest", "busy"} & set(chosen) and shutil.which("wrk") is None:
        parser.error("wrk is not installed")
    python = arguments.mlserver and arguments.mlserver.absolute()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if "start" in chosen:
            first_start(folder)
        if "jobs" in chosen:
            job_overhead(folder)
        if not {"rest", "busy"} & set(chosen):
            return
        with Service(folder / "predict", workers=2) as service:
            fit_model(service)
            if "rest" in chosen:
                predict_at_rest(service, folder, python, arguments.seconds)
            if "busy" in chosen:
                predict_when_busy(service, folder, arguments.seconds)


if __name__ == "__main__":
    main()
