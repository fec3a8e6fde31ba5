"""What any release stored or exported opens in this one, and answers as it did."""

import json
import shutil
from pathlib import Path

import pytest

from core.store.record import FORMAT_VERSION
from tests.harness.service import Service
from tests.service.formats.freeze import answers

FOLDERS = [Path(__file__).parent / "formats" / f"v{n + 1}" for n in range(FORMAT_VERSION)]
every_version = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


def assert_keeps(now, then):
    """Replies may gain fields, but lose and change none."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert_keeps(now[name], value)
    elif isinstance(then, list):
        for pair in zip(now, then, strict=True):
            assert_keeps(*pair)
    else:
        assert now == (pytest.approx(then, rel=1e-6, abs=1e-9) if isinstance(then, float) else then)


@every_version
def test_an_old_export_is_imported(service, folder):
    name = f"export-{folder.name}"
    export = (folder / "refined.slab").read_bytes()
    assert service.http.post(f"/models/import?name={name}", content=export).status_code == 201
    expected = json.loads((folder / "answers.json").read_text())["refined"]
    expected["summary"]["name"] = name
    assert_keeps(answers(service, name), expected)


@every_version
def test_an_old_data_folder_serves_its_models_and_runs_its_waiting_job(folder, tmp_path):
    service = Service(tmp_path, job_ttl_seconds=1e9)
    shutil.unpack_archive(folder / "data-dir.tar.xz", service.data_dir, filter="data")
    with service:
        models = json.loads((folder / "answers.json").read_text())
        for name, expected in models.items():
            assert_keeps(answers(service, name), expected)
        jobs = service.get("/jobs")["jobs"]
        statuses = [service.finish(job["id"])["status"] for job in jobs]
        assert statuses == ["succeeded"] * (len(models) + 1)
        assert service.get(f"/datasets/{jobs[-1]['dataset']}")["files"]["data"]["bytes"] > 0
