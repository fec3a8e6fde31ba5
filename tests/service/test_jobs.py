import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars
import pytest

from tests.harness.tables import CSV, LABELS, MATRIX, as_csv, as_npy
from tests.harness.waiting import is_gone, until

WAIT = {"Prefer": "wait=120"}


def probabilities(service, model):
    features = service.get(f"/models/{model}/features", sort="index")["features"]
    return [feature["inclusion_probability"] for feature in features]


def test_a_job_is_accepted_with_its_location_and_ends_in_a_model(service):
    reply = service.submit()
    assert reply.status_code == 202
    assert reply.json()["status"] == "queued"
    assert reply.headers["Location"] == f"/jobs/{reply.json()['id']}"
    job = service.finish(reply.json()["id"])
    assert (job["status"], job["progress"], job["attempts"]) == ("succeeded", 1, 1)
    assert job["error"] is None
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert service.get(f"/models/{job['model']}")["n_samples"] == len(MATRIX)


def test_waiting_gives_200_only_if_the_job_ends_in_time(service):
    with service.holding_jobs():
        early = service.submit(headers={"Prefer": "respond-async, wait=0.2"})
    assert (early.status_code, early.json()["finished_at"]) == (202, None)
    reply = service.submit(headers=WAIT)
    assert (reply.status_code, reply.json()["status"]) == (200, "succeeded")


def test_csv_parquet_and_npy_give_the_same_model(service, model):
    parquet = io.BytesIO()
    polars.read_csv(CSV).write_parquet(parquet)
    from_parquet = service.fit(parquet.getvalue(), label="outcome")
    from_npy = service.fit(as_npy(MATRIX), files={"labels": as_npy(LABELS)})
    for other in (from_parquet, from_npy):
        assert probabilities(service, other) == pytest.approx(
            probabilities(service, model), abs=1e-4
        )


def test_options_reach_the_reader_and_the_fit(service):
    fields = {"method": "cavi", "lambda": "2.5", "ignore": ["g10", "g11"], "positive": "no"}
    summary = service.get(f"/models/{service.fit(**fields, cv=3, nu='')}")
    assert (summary["options"]["method"], summary["options"]["lambda"]) == ("cavi", 2.5)
    assert (summary["n_features"], summary["classes"]) == (10, ["yes", "no"])
    assert summary["cv"]["folds"] == 3


@pytest.mark.parametrize(
    ("fields", "code", "named"),
    [
        ({"colour": "red"}, "unknown_field", "colour"),
        ({"lamda": "1"}, "unknown_field", "Did you mean lambda?"),
        ({"rate": "1"}, "unknown_field", "rate"),
        ({"method": "lasso"}, "invalid_option", "method"),
        ({"method": ["cavi", "gibbs"]}, "invalid_option", "twice"),
        ({"lambda": "-1"}, "invalid_option", "lambda"),
        ({"lambda": "nan"}, "invalid_option", "lambda"),
        ({"tol": "inf"}, "invalid_option", "tol"),
        ({"cv": "1"}, "invalid_option", "cv"),
        ({"seed": "9" * 30}, "invalid_option", "seed"),
        ({"intercept": "perhaps"}, "invalid_option", "intercept"),
        ({"name": "a:1"}, "invalid_option", "name"),
        ({"name": "model-" + "0" * 20}, "invalid_option", "name"),
        ({"dataset": "data-1"}, "invalid_option", "either"),
        ({"labels": "y.csv"}, "invalid_option", "labels=@"),
        ({"files": {"labels": b"0\n1\n"}}, "invalid_option", "not both"),
        ({"files": {"other": b"1"}}, "unknown_field", "other"),
    ],
)
def test_a_bad_option_is_refused_at_once_and_leaves_nothing(service, fields, code, named):
    def state():
        return service.get("/jobs")["total"], sorted(service.data_dir.glob("datasets/**/*"))

    before = state()
    reply = service.submit(**fields)
    assert (reply.status_code, reply.json()["code"]) == (422, code)
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert named in reply.json()["detail"]
    assert state() == before


PART = b'--b\r\nContent-Disposition: form-data; name="data"; filename="t"\r\n\r\n' + CSV
LABELS_PART = PART.replace(b'"data"', b'"labels"')


@pytest.mark.parametrize(
    ("content_type", "body"),
    [
        ("multipart/form-data; boundary=b", PART),
        ("multipart/form-data; boundary=b", PART + (b"\r\n" + LABELS_PART) * 2 + b"\r\n--b--\r\n"),
        ("multipart/form-data; boundary=b", b"nonsense"),
        ("multipart/form-data", PART),
        ("text/csv", CSV),
        ("application/x-www-form-urlencoded", b"\xff"),
    ],
    ids=["cut short", "two labels files", "no parts", "no boundary", "raw file", "not text"],
)
def test_a_broken_form_is_refused(service, content_type, body):
    reply = service.http.post("/jobs", content=body, headers={"Content-Type": content_type})
    assert reply.status_code == 422


@pytest.mark.parametrize(
    ("data", "fields", "named"),
    [
        (CSV, {"label": "result"}, "result"),
        (as_csv(MATRIX, LABELS * 0), {"label": "outcome"}, "no"),
        (CSV.replace(b"yes", b"maybe", 5), {"label": "outcome"}, "maybe"),
        (as_npy(MATRIX), {"files": {"labels": as_npy(LABELS[:77])}}, "77"),
        (np.random.default_rng(0).bytes(999), {"label": "outcome"}, ""),
        (b"", {"label": "outcome"}, "no rows"),
    ],
    ids=["no such label", "one class", "three classes", "lengths differ", "unreadable", "empty"],
)
def test_a_bad_file_fails_its_job_with_the_cause(service, data, fields, named):
    job = service.run(data, **fields)
    assert (job["status"], job["model"], job["attempts"]) == ("failed", None, 1)
    assert job["error"]["code"] != "internal_error"
    assert named in job["error"]["detail"]


def test_concurrent_repeats_of_an_idempotency_key_make_one_job(service):
    def submit(_):
        return service.submit(name="once", headers={"Idempotency-Key": "a key: {*}"}).json()["id"]

    before = len(list(service.data_dir.glob("datasets/data-*")))
    with ThreadPoolExecutor(8) as pool:
        (job_id,) = set(pool.map(submit, range(8)))
    service.finish(job_id)
    assert submit(None) == job_id
    assert service.get("/models", name="once")["total"] == 1
    assert len(list(service.data_dir.glob("datasets/data-*"))) == before + 1


def test_cancel_ends_queued_and_running_jobs_without_a_model(service):
    with service.holding_jobs():
        running, queued = (service.submit(name="canceled").json()["id"] for _ in range(2))
        process = service.job_process(running)
        for job_id in (queued, running, running):
            assert service.http.post(f"/jobs/{job_id}/cancel").json()["status"] == "canceled"
        until(lambda: is_gone(process))
    finished = service.run()
    assert service.get(f"/jobs/{queued}")["attempts"] == 0
    assert service.get("/models", name="canceled")["total"] == 0
    refusal = service.http.post(f"/jobs/{finished['id']}/cancel")
    assert (refusal.status_code, refusal.json()["code"]) == (409, "job_ended")


def test_a_long_fit_shows_progress_and_can_be_canceled_midway(service):
    job_id = service.submit(method="gibbs", sweeps=1_000_000, chains=16).json()["id"]
    try:
        until(lambda: 0.05 < service.get(f"/jobs/{job_id}")["progress"] < 1)
        process = service.job_process(job_id)
    finally:
        service.http.post(f"/jobs/{job_id}/cancel")
    until(lambda: is_gone(process))
    assert service.get(f"/jobs/{job_id}")["status"] == "canceled"


def test_jobs_are_paged_newest_first(service):
    older, newer = service.run(), service.run()
    assert service.get("/jobs", limit=1)["jobs"] == [newer]
    assert service.get("/jobs", limit=1, offset=1)["jobs"] == [older]
    assert service.get("/jobs", offset=10**9)["jobs"] == []


def test_a_dataset_is_fitted_again_with_its_own_labels_or_with_others(service):
    first = service.run(as_npy(MATRIX), files={"labels": as_npy(LABELS)})
    dataset = first["dataset"]
    assert service.get(f"/datasets/{dataset}")["files"]["data"]["bytes"] == len(as_npy(MATRIX))
    other = as_npy((MATRIX[:, 5] > 0).astype(int))
    relabeled = service.fit(None, dataset=dataset, files={"labels": other})
    assert np.argmax(probabilities(service, relabeled)) == 5
    again = service.fit(None, dataset=dataset)
    assert probabilities(service, again) == probabilities(service, first["model"])


def test_a_dataset_can_be_deleted_only_when_no_job_needs_it(service):
    with service.holding_jobs():
        job = service.submit().json()
        path = f"/datasets/{job['dataset']}"
        assert service.http.delete(path).json()["code"] == "dataset_in_use"
    model = service.finish(job["id"])["model"]
    assert service.http.delete(path).status_code == 204
    assert not (service.data_dir / "datasets" / job["dataset"]).exists()
    assert service.http.get(path).status_code == 404
    assert service.submit(None, dataset=job["dataset"]).json()["code"] == "dataset_not_found"
    assert service.get(f"/models/{model}")["id"] == model
