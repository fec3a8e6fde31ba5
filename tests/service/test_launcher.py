import os
import subprocess
import sys

import httpx
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness.service import Service
from tests.harness.waiting import until


def refusal(folder, *command, **settings):
    service = Service(folder, *command, **settings).start(wait=False)
    try:
        assert service.process.wait(60) == 1
    finally:
        service.stop()
    assert "Traceback" not in service.log
    return service.log


@pytest.mark.parametrize(
    ("command", "settings", "remedy"),
    [
        (["serve", "--host", "0.0.0.0"], {}, "SLABSERVE_API_KEYS"),
        (["serve", "--host", "0.0.0.0"], {"api_keys": " , "}, "SLABSERVE_API_KEYS"),
        (["serve", "--port", "many"], {}, "SLABSERVE_PORT"),
        (["serve", "--redis-url", "redis://:s3cret/x@127.0.0.1"], {}, "SLABSERVE_REDIS_URL"),
        (["serve"], {"datasets_url": "ftp://files"}, "s3://bucket"),
        (["serve", "--allowed-paths", "no such folder"], {}, "no such folder"),
        (["serve"], {"allowed_paths": "gs://bucket"}, "s3://bucket"),
        (["worker"], {}, "--redis-url"),
    ],
)
def test_a_bad_start_is_refused_with_its_remedy(tmp_path, command, settings, remedy):
    log = refusal(tmp_path, *command, **settings)
    assert remedy in log
    assert "s3cret" not in log


def test_a_folder_or_a_port_in_use_is_refused_and_its_user_unharmed(service, tmp_path):
    assert "--data-dir" in refusal(tmp_path, data_dir=service.data_dir)
    assert "--port" in refusal(tmp_path, port=httpx.URL(service.url).port)
    assert service.get("/readyz") == {"status": "ok"}


def test_damaged_redis_files_stop_the_start_and_are_left_as_they_are(tmp_path):
    manifest = tmp_path / "data/redis/appendonlydir/appendonly.aof.manifest"
    manifest.parent.mkdir(parents=True)
    manifest.write_text("damaged\n")
    assert "server.log" in refusal(tmp_path, workers=0)
    assert manifest.read_text() == "damaged\n"


def test_help_and_import_load_nothing_of_the_service():
    code = (
        "import sys, slabserve, slabserve.cli; slabserve.cli.build_parser().format_help(); "
        "print(*{'app', 'worker', 'core', 'numba', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Two API processes, started from a long, odd path among a user's own packages."""
    folder = tmp_path_factory.mktemp("crowded") / ("a long & odd name? " * 5)
    service = Service(folder, "serve", "--api-processes", "2", "--data-dir", "relative")
    for name in ("app", "core", "worker"):
        (folder / name).mkdir()
        (folder / name / "__init__.py").write_text("raise SystemExit('the wrong package')")
    with service:
        yield service


def test_a_users_own_packages_and_a_long_path_do_no_harm(crowded):
    assert crowded.run()["status"] == "succeeded"
    assert crowded.http.post("/models/import", content=b"to a helper").status_code == 422


def test_metrics_add_up_over_processes(crowded):
    def measured(name, **labels):
        families = text_string_to_metric_families(crowded.http.get("/metrics").text)
        samples = [sample for family in families for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )

    for event in crowded.events("Started api."):  # with one stopped, the other must answer
        api = psutil.Process(event["pid"])
        api.suspend()
        try:
            for index in range(3):
                httpx.get(f"{crowded.url}/datasets/{index}", trust_env=False, timeout=60)
        finally:
            api.resume()
    until(lambda: measured("slabserve_request_seconds_count", route="/datasets/{id}") == 6)
    crowded.run(b"not a table")
    assert measured("slabserve_jobs_ended_total", outcome="failed") == 1
    assert measured("slabserve_queue_depth") == 0


def test_a_request_can_be_followed_through_the_logs(service):
    reply = service.submit(headers={"X-Request-ID": "trace-1"})
    job = service.finish(reply.json()["id"])
    assert reply.headers["X-Request-ID"] == "trace-1"
    for message in ("Job accepted.", "Job started.", "Job succeeded."):
        events = until(lambda m=message: [e for e in service.events(m) if e["job_id"] == job["id"]])
        assert [event["request_id"] for event in events] == ["trace-1"]


def test_a_job_gives_way_to_the_api_and_ctrl_c_reaches_neither(service):
    with service.holding_jobs():
        job, api = service.job_process(service.submit().json()["id"]), service.child("api")
        until(lambda: job.nice() == min(api.nice() + 5, 19))
        assert os.getsid(job.pid) == os.getsid(api.pid)  # or Linux would ignore the difference
        assert os.getpgid(service.process.pid) not in (os.getpgid(job.pid), os.getpgid(api.pid))


@pytest.mark.skipif(sys.platform != "linux", reason="reads Linux's memory maps")
def test_only_workers_load_the_compiler(service, model):
    def has_compiler(role):
        return any("llvmlite" in region.path for region in service.child(role).memory_maps())

    service.predict(model, [[0] * 12], interval=0.9)
    service.get(f"/models/{model}/selection")
    assert [has_compiler(role) for role in ("api", "janitor", "worker")] == [False, False, True]
