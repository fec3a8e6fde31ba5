"""Jobs on files that lie in a folder which the operator has allowed."""

import json

import pytest
import redis

from slabserve import Client
from slabserve.cli import main
from tests.harness.tables import CSV, LABELS, MATRIX, as_csv
from tests.tables.genotypes import pgen_set


@pytest.fixture
def folder(service, tmp_path):
    (made := service.allowed / tmp_path.name).mkdir()
    return made


def lay(folder, files):
    for name, content in files.items():
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return [str(folder / name) for name in files]


def probabilities(service, model):
    listed = service.get(f"/models/{model}/features", sort="index")["features"]
    return [it["inclusion_probability"] for it in listed]


def test_a_named_file_gives_the_model_of_its_upload_and_is_left_alone(service, model, folder):
    (path,) = lay(folder, {"heart ♥.csv": CSV})
    job = service.run(None, data_path=path, label="outcome")
    assert probabilities(service, job["model"]) == probabilities(service, model)
    route = f"/datasets/{job['dataset']}"
    listed = {"filename": "heart ♥.csv", "bytes": len(CSV), "path": path}
    assert service.get(route)["files"] == {"data": listed}
    assert not list((service.data_dir / "datasets" / job["dataset"]).iterdir())
    assert "outcome" in service.http.post("/pages/columns", data={"dataset": job["dataset"]}).text
    assert service.http.delete(route).status_code == 204
    assert [it.read_bytes() for it in folder.iterdir()] == [CSV]


def test_a_set_is_named_once_and_fitted_for_many_traits(service, folder):
    paths = lay(folder, pgen_set())
    sheet = "IID,a,b\n" + "".join(f"p{i},{i % 2},{int(i % 5 == 0)}\n" for i in range(300))
    ages = "IID,age\n" + "".join(f"p{i},{i % 7}.5\n" for i in range(300))
    traits, covariates = lay(folder, {"traits.csv": sheet, "ages.csv": ages})
    made = service.http.post("/datasets", data={"data_path": paths, "labels_path": traits}).json()
    for trait in "ab":
        model = service.fit(
            None, dataset=made["id"], labels_column=trait, covariates_path=covariates
        )
        assert service.get(f"/models/{model}")["n_features"] == 11


def test_the_client_and_the_command_name_files(service, model, folder, capsys):
    data, labels = lay(folder, {"x.csv": as_csv(MATRIX), "y.txt": "\n".join(map(str, LABELS))})
    with Client(service.url, api_key="") as client:
        fitted = client.fit(labels=LABELS, data_path=folder / "x.csv")
    assert probabilities(service, fitted.id) == probabilities(service, model)
    flags = ["--data-path", data, "--labels-path", labels, "--format", "json"]
    assert main(["fit", "--url", service.url, *flags]) == 0
    assert json.loads(capsys.readouterr().out)["model"]["n_features"] == MATRIX.shape[1]


def test_a_file_that_changes_or_vanishes_fails_its_jobs(service, folder):
    (path,) = lay(folder, {"x.csv": CSV})
    labels = {"labels": "\n".join(map(str, LABELS)).encode()}
    with service.holding_jobs():
        service.job_process(service.submit().json()["id"])  # the only worker is busy
        job = service.submit(None, data_path=path, files=labels).json()
        lay(folder, {"x.csv": CSV + CSV})
    assert service.finish(job["id"])["error"]["code"] == "file_changed"
    (folder / "x.csv").unlink()
    error = service.run(None, dataset=job["dataset"])["error"]
    assert (error["code"], path in error["detail"]) == ("file_not_found", True)


def test_a_bad_name_is_refused_at_once(service, keyed_service, folder):
    (path,) = lay(folder, {"x.csv": CSV})
    for code, reply in (
        ("path_not_allowed", keyed_service.submit(None, data_path=path)),
        ("path_not_allowed", service.submit(covariates_path=str(service.folder / "log"))),
        ("file_not_found", service.submit(None, data_path=f"{path}.gz")),
        ("invalid_option", service.submit(None, data_path=path, dataset="data-0")),
        ("invalid_option", service.submit(labels_path=path)),
        ("invalid_option", service.submit(covariates_path=path, files={"covariates": CSV})),
    ):
        assert (reply.status_code, reply.json()["code"]) == (422, code)


def test_only_records_that_name_files_are_closed_to_older_releases(service, folder):
    (path,) = lay(folder, {"x.csv": CSV})
    with redis.from_url(service.redis_url) as store:
        for version, job in enumerate([service.run(), service.run(None, data_path=path)], 1):
            stored, spec = store.hmget(f"slab:job:{job['id']}", "format", "spec")
            dataset = json.loads(store.get(f"slab:dataset:{job['dataset']}"))
            assert int(stored) == dataset["format"] == version
            assert ("named" in json.loads(spec)) == (version == 2)
