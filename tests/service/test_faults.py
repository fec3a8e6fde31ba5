"""Once a job is accepted it ends in one model or one failure, whatever is killed."""

import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest

from tests.harness.service import Service
from tests.harness.tables import CSV, MATRIX, as_packed_parquet
from tests.harness.waiting import is_gone, until

ROWS = MATRIX[:5].tolist()


@pytest.fixture(scope="module")
def fragile(tmp_path_factory):
    settings = {"lease_seconds": 3, "drain_seconds": 1, "abandoned_seconds": 5}
    with Service(tmp_path_factory.mktemp("fragile"), gated=True, **settings) as service:
        service.fit(name="old")
        service.old_numbers = service.predict("old", ROWS)
        yield service


def assert_one_model(service, job_id, name, attempts):
    job = service.finish(job_id)
    assert job["status"] == "succeeded", job
    assert job["attempts"] >= attempts
    models = service.get("/models", name=name)["models"]
    assert [(model["id"], model["version"]) for model in models] == [(job["model"], 1)]
    assert service.predict("old", ROWS) == service.old_numbers


def has_readers(process):
    return any("libparquet" in region.path for region in process.memory_maps())


def helpers_of(service):
    return [it for it in service.child("api").children() if "spawn_main" in " ".join(it.cmdline())]


def is_ready(service):
    with suppress(httpx.TransportError):
        return service.http.get("/readyz").status_code == 200


def test_a_job_whose_process_is_killed_is_run_again(fragile):
    with fragile.holding_jobs():
        job_id = fragile.submit(name="process").json()["id"]
        fragile.job_process(job_id).kill()
    assert_one_model(fragile, job_id, "process", attempts=2)


def test_a_process_stands_by_for_the_next_job_and_its_death_costs_no_attempt(fragile):
    def standby(other_than=None):
        children = fragile.child("worker").children
        return until(lambda: [p for p in children() if p.pid != other_than])[0]

    waiting = standby(other_than=fragile.events("Job started.")[-1]["pid"])
    with fragile.holding_jobs():
        assert fragile.job_process(fragile.submit().json()["id"]) == waiting
        until(lambda: any(file.path.endswith(".held") for file in waiting.open_files()))
    waiting = standby(other_than=waiting.pid)
    waiting.kill()
    until(lambda: is_gone(waiting))
    job = fragile.run()
    assert (job["status"], job["attempts"]) == ("succeeded", 1)


def test_a_killed_worker_takes_its_job_with_it_and_is_replaced(fragile):
    with fragile.holding_jobs():
        job_id = fragile.submit(name="worker").json()["id"]
        process = fragile.job_process(job_id)
        until(lambda: fragile.get(f"/jobs/{job_id}")["status"] == "running")
        fragile.child("worker").kill()
        until(lambda: is_gone(process))
    assert_one_model(fragile, job_id, "worker", attempts=2)


def test_a_killed_pool_takes_its_workers_with_it_and_is_replaced(fragile):
    with fragile.holding_jobs():
        job_id = fragile.submit(name="pool").json()["id"]
        process = fragile.job_process(job_id)
        assert has_readers(process)
        fragile.child("pool").kill()
        until(lambda: is_gone(process))
        assert not has_readers(fragile.job_process(job_id, 2)), "the job need not wait for them"
    assert_one_model(fragile, job_id, "pool", attempts=2)
    until(lambda: has_readers(fragile.child("worker")))


def test_an_attempt_that_outlives_its_lease_cannot_publish(fragile):
    worker = fragile.child("worker")
    with fragile.holding_jobs():
        job_id = fragile.submit(name="late").json()["id"]
        process = fragile.job_process(job_id)
        worker.suspend()
        until(lambda: fragile.get(f"/jobs/{job_id}")["status"] == "queued")
    try:
        until(lambda: is_gone(process))
        assert fragile.get("/models", name="late")["total"] == 0
    finally:
        worker.resume()
    assert_one_model(fragile, job_id, "late", attempts=2)


def test_a_job_that_keeps_dying_fails_with_that_reason(fragile):
    with fragile.holding_jobs():
        job_id = fragile.submit().json()["id"]
        for attempt in (1, 2):
            fragile.job_process(job_id, attempt).kill()
        fragile.job_process(job_id, 3)
        fragile.child("worker").kill()
        job = fragile.finish(job_id)
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 3, "worker_lost")


def test_an_api_killed_during_an_upload_leaves_no_job_and_no_file(fragile):
    def partial_files():
        return list(fragile.data_dir.glob("datasets/incoming/*/data"))

    before = fragile.get("/jobs")["total"]
    with socket.create_connection(("127.0.0.1", httpx.URL(fragile.url).port)) as connection:
        connection.sendall(
            b"POST /jobs HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000000\r\n"
            b"Content-Type: multipart/form-data; boundary=b\r\n\r\n"
            b'--b\r\nContent-Disposition: form-data; name="data"; filename="t"\r\n\r\n'
            + b"1,2\n"
            * 700_000
        )
        until(partial_files)
        fragile.child("api").kill()
    until(lambda: not partial_files())
    until(lambda: is_ready(fragile))
    assert fragile.get("/jobs")["total"] == before


def test_a_killed_helpers_temporary_files_are_cleared(fragile):
    reply = fragile.http.post("/models/old/predict", content=as_packed_parquet(CSV))
    assert reply.status_code == 200
    assert any(fragile.data_dir.glob("running/*"))
    for helper in helpers_of(fragile):
        helper.kill()
    until(lambda: not any(fragile.data_dir.glob("running/*")))


def test_a_request_keeps_its_file_however_long_it_waits_for_a_helper(fragile):
    def predict():
        return fragile.http.post("/models/old/predict", content=as_packed_parquet(CSV))

    expected, helpers = predict().json(), helpers_of(fragile)
    with ThreadPoolExecutor(1) as executor:
        try:
            for helper in helpers:
                helper.suspend()
            reply = executor.submit(predict)
            until(lambda: any(fragile.data_dir.glob("datasets/incoming/*/data")))
            younger = fragile.data_dir / "datasets" / "incoming" / f"part-{'0' * 20}"
            younger.mkdir()
            until(lambda: not younger.exists())
        finally:
            for helper in helpers:
                helper.resume()
    assert reply.result().json() == expected


def test_jobs_survive_a_killed_redis(fragile):
    with fragile.holding_jobs():
        running, waiting = (fragile.submit(name=name).json()["id"] for name in ("redis1", "redis2"))
        fragile.job_process(running)
        server = fragile.child("redis")
        server.kill()
        until(lambda: is_gone(server))
    until(lambda: is_ready(fragile))
    assert_one_model(fragile, running, "redis1", attempts=1)
    assert_one_model(fragile, waiting, "redis2", attempts=1)


def test_jobs_survive_when_everything_is_killed_at_once(fragile):
    with fragile.holding_jobs():
        running, waiting = (fragile.submit(name=name).json()["id"] for name in ("all1", "all2"))
        fragile.job_process(running)
        fragile.kill_everything()
    fragile.start()
    assert_one_model(fragile, running, "all1", attempts=2)
    assert_one_model(fragile, waiting, "all2", attempts=1)


def test_no_process_outlives_a_killed_launcher(fragile):
    fragile.http.post("/models/old/predict", content=b"a file, so that a helper starts")
    with fragile.holding_jobs():
        job_id = fragile.submit(name="launcher").json()["id"]
        fragile.job_process(job_id)
        family = fragile.family()
        fragile.process.kill()
        fragile.process.wait()
        until(lambda: all(map(is_gone, family)))
    fragile.start()
    assert_one_model(fragile, job_id, "launcher", attempts=2)


def test_sigterm_hands_a_long_job_back_without_counting_it_as_lost(fragile):
    with fragile.holding_jobs():
        job_id = fragile.submit(name="sigterm").json()["id"]
        fragile.job_process(job_id)
        family = fragile.family()
        fragile.stop()
    assert fragile.process.returncode == 0
    until(lambda: all(map(is_gone, family)))
    fragile.start()
    assert_one_model(fragile, job_id, "sigterm", attempts=2)
    assert not fragile.events("A job's worker was lost.")


def test_a_known_death_does_not_wait_for_the_lease_and_leaves_no_file(start_service):
    service = start_service(gated=True, lease_seconds=1e6)

    def unpacked():
        return set(service.data_dir.glob("running/*/slabserve-*"))

    with service.holding_jobs(unpacking=True):
        job_id = service.submit(as_packed_parquet(CSV), label="outcome").json()["id"]
        first = until(unpacked)
        service.child("worker").kill()
        until(lambda: unpacked() - first)
        assert len(service.events("Kernels are loaded.")) == 1
        service.kill_everything()
    service.start()
    job = service.finish(job_id)
    assert (job["status"], job["attempts"]) == ("succeeded", 3)
    until(lambda: not any(service.data_dir.glob("running/*")))


def test_sigterm_lets_a_short_job_finish(start_service):
    service = start_service(gated=True, drain_seconds=50)
    with service.holding_jobs():
        service.job_process(service.submit().json()["id"])
        service.process.terminate()
        until(lambda: service.events("Stopping."))
    assert service.process.wait(60) == 0
    assert len(service.events("Job succeeded.")) == 1


@pytest.mark.parametrize(
    ("limit", "code"),
    [({"job_timeout_seconds": 0.5}, "time_limit"), ({"job_memory_bytes": 2**20}, "memory_limit")],
)
def test_a_job_past_a_limit_fails_with_that_reason(start_service, limit, code):
    service = start_service(gated=True, **limit)
    with service.holding_jobs():
        job = service.run()
    assert (job["status"], job["attempts"], job["error"]["code"]) == ("failed", 1, code)
