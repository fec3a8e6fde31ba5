import copy
import io
import json
import subprocess
import sys
from datetime import UTC, datetime

import pytest

import slabserve
from slabserve import Client
from slabserve._client import api
from tests.harness.service import clean_environment, free_port
from tests.harness.tables import CSV, MATRIX

BUSY = (429, b'{"code": "queue_full", "detail": "Too many jobs wait."}')


def test_fit_select_and_predict_give_the_services_answers(client, service, tmp_path):
    (tmp_path / "table.csv").write_bytes(CSV)
    stages = {}
    model = client.fit(
        tmp_path / "table.csv",
        label="outcome",
        name="from-python",
        lambda_=2,
        intercept=False,
        ignore=["g5", "g6"],
        always="g11",
        prior_weights={"g2": 0},
        progress=stages.__setitem__,
    )
    assert stages["uploading"] == stages["succeeded"] == 1
    assert (model.classes, model.n_features, model.lambda_) == (["no", "yes"], 10, 2)
    assert model.intercept == 0
    assert model.created_at <= datetime.now(UTC)
    assert client.models(name="from-python") == [model] == [client.model("from-python:1")]

    found = client.features(model)
    assert list(map(vars, found)) == service.get(f"/models/{model.id}/features")["features"]
    assert (found[-1].name, found[-1].inclusion_probability) == ("g2", 0)
    selection = client.select("from-python", fdr=0.01)
    assert {feature.name for feature in selection.features} == {"g0", "g1", "g11"}
    assert ["g0"] in [it.features for it in selection.credible_sets]

    prediction = client.predict(model, CSV, interval=0.9)
    assert len(prediction.labels) == len(prediction.lower) == len(MATRIX)
    assert "from-python, version 1" in client.report(model)


def test_classes_are_chosen_by_one_value_or_by_several(client):
    grades = [0, 1, 2, 3, 3] * 30
    model = client.fit(MATRIX, grades, positive=[2, 3], negative=0, method="cavi")
    assert model.n_samples == 120


def test_lists_are_whole_however_many_pages_they_take(client, model, monkeypatch):
    whole = client.features(model, sort="index")
    monkeypatch.setattr(api, "_FEATURES_PAGE", 5)
    assert [it.index for it in whole] == list(range(12))
    assert client.features("shared", sort="index") == whole
    assert client.features(model, sort="index", offset=2, limit=7) == whole[2:9]


def test_each_kind_of_failure_has_its_own_error(client, keyed_service):
    with pytest.raises(slabserve.InvalidInputError, match="lamda") as refused:
        client.fit(CSV, label="outcome", lamda=1)
    assert (refused.value.code, refused.value.status) == ("unknown_field", 422)
    with pytest.raises(slabserve.JobFailedError, match="no such column") as failed:
        client.fit(CSV, label="absent")
    assert copy.copy(failed.value).job.error["code"] == failed.value.code == "column_not_found"
    for reference in ("nobody", "", "..", "shared/export", "shared?x", "shared#"):
        with pytest.raises(slabserve.NotFoundError):
            client.model(reference)
    for key in ("", "wrong", "predict-key"):
        with Client(keyed_service.url, api_key=key) as other, pytest.raises(slabserve.AccessError):
            other.fit(CSV * 300, label="outcome")
    with (
        Client(f"http://me:secret@127.0.0.1:{free_port()}", retries=0) as lonely,
        pytest.raises(slabserve.UnavailableError, match="slabserve serve") as away,
    ):
        lonely.models()
    assert "secret" not in f"{away.value} {lonely}"


def test_a_job_outlives_the_wait_for_it_and_can_be_canceled(client, service):
    with service.holding_jobs():
        with pytest.raises(slabserve.WaitTimeoutError) as late:
            client.fit(CSV, label="outcome", timeout=0.1)
        other = client.cancel(client.submit(dataset=late.value.job.dataset, label="outcome"))
    assert client.wait(late.value.job.id).n_samples == len(MATRIX)
    with pytest.raises(slabserve.JobFailedError, match="canceled"):
        client.wait(other)


def test_a_retried_upload_is_sent_whole_and_makes_one_job(relay, service):
    before = service.get("/jobs")["total"]
    stream = io.BytesIO(CSV)
    stream.seek(100)
    relay.script += [BUSY, "lose"]
    job = relay.client.submit(stream, label="outcome")
    assert [CSV in body for *_, body in relay.seen] == [True] * 3
    assert service.get("/jobs")["total"] == before + 1
    relay.script += [(503, b""), "lose"]
    assert relay.client.wait(job).n_samples == len(MATRIX)


@pytest.mark.parametrize("copies", [1, 3])
def test_a_file_that_changes_on_the_way_is_not_fitted(client, tmp_path, copies):
    path = tmp_path / "table.csv"
    path.write_bytes(CSV * 2)
    with pytest.raises(slabserve.InvalidInputError, match="changed"):
        client.submit(path, label="outcome", progress=lambda *_: path.write_bytes(CSV * copies))


def test_an_export_is_imported_once_and_answers_as_before(relay, client, model, tmp_path):
    content = client.export_model(model, tmp_path / "model.slab")
    assert (tmp_path / "model.slab").read_bytes() == content
    copied = client.import_model(tmp_path / "model.slab", name="copied")
    assert client.predict(copied, CSV).probabilities == client.predict(model, CSV).probabilities
    relay.script.append("lose")
    with pytest.raises(slabserve.UnavailableError):
        relay.client.import_model(content, name="copied")
    assert [it.version for it in client.models(name="copied")] == [2, 1]
    for wrong, cause in ((CSV, "not a slabserve model"), (copied, "as a path")):
        with pytest.raises(slabserve.InvalidInputError, match=cause):
            client.import_model(wrong)


def test_a_retried_delete_spares_the_version_before(relay, service):
    first = service.fit(name="deleted-once", method="cavi")
    service.fit(name="deleted-once", method="cavi")
    relay.script += ["pass", "lose"]
    relay.client.delete("deleted-once")
    assert relay.client.model("deleted-once").id == first


def test_retries_end_and_another_programs_reply_is_told_apart(relay):
    relay.script += [BUSY] * 4
    with pytest.raises(slabserve.UnavailableError, match="Too many"):
        relay.client.models()
    assert len(relay.seen) == 4
    for status in (200, 404):
        relay.script.append((status, b"<html>"))
        with pytest.raises(slabserve.SlabserveError, match="not as slabserve does"):
            relay.client.models()


def test_fields_that_a_later_service_adds_do_no_harm(relay, service, model):
    def later(path):
        reply = json.dumps(service.get(path)).replace("{", '{"added_at": "new", ')
        relay.script.append((200, reply.encode()))

    later(f"/models/{model}")
    assert relay.client.model(model).raw["added_at"] == "new"
    later(f"/models/{model}/selection")
    assert relay.client.select(model) == relay.client.select(model)


def test_it_works_beside_a_programs_own_app_and_loads_no_optional_library(service, tmp_path):
    for name in ("app", "core", "worker"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    (tmp_path / "main.py").write_text(
        """if True:
        import sys
        from slabserve import Client
        from slabserve.cli import build_parser
        build_parser().format_help()
        assert not {"httpx", "numpy", "rich"} & set(sys.modules)
        with Client() as client:
            model = client.fit([[0.1], [0.2], [0.8], [0.9]], ["a", "a", "b", "b"], method="cavi")
            assert len(client.predict(model, [[0.5]]).labels) == 1
        assert not {"numba", "pandas", "polars", "scipy", "pyarrow"} & set(sys.modules)
        """
    )
    dead_proxy = f"http://127.0.0.1:{free_port()}"  # which loopback must go around
    env = clean_environment() | {"SLABSERVE_URL": service.url, "HTTP_PROXY": dead_proxy}
    done = subprocess.run([sys.executable, tmp_path / "main.py"], env=env, capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
