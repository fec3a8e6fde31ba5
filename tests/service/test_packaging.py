"""The project as it is shipped: a wheel, the Docker files and the demo."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import httpx
import pytest
import yaml

from core.runtime.settings import Settings
from tests.harness.redis_server import RedisServer
from tests.harness.service import clean_environment, free_port
from worker import kernels

ROOT = Path(__file__).parents[2]
PACKAGES = ("slabserve", "app", "worker", "core")


def shipped_files(root):
    paths = [path for package in PACKAGES for path in (root / package).rglob("*")]
    return {p.relative_to(root) for p in paths if p.is_file() and "__pycache__" not in p.parts}


def test_a_wheel_holds_every_file_and_serves_from_outside_the_checkout(
    service, start_service, tmp_path
):
    source, site = tmp_path / "source", tmp_path / "site"
    source.mkdir()
    for name in re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE):
        if (ROOT / name).is_dir():
            shutil.copytree(
                ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__")
            )
        elif (ROOT / name).exists():
            shutil.copy(ROOT / name, source)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", str(source)]
    subprocess.run(build, check=True, capture_output=True)
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    assert shipped_files(site) == shipped_files(ROOT)

    # Borrow the kernels that `service` compiled. numba knows a source by its time of change.
    folder = Path("core/inference")
    shutil.copytree(ROOT / folder, site / folder, dirs_exist_ok=True)
    installed = start_service(env={"PYTHONPATH": str(site)})
    assert installed.run()["status"] == "succeeded"
    assert installed.http.get("/docs/static/swagger-ui.css").status_code == 200


def test_kernels_are_cached_elsewhere_if_the_install_and_the_home_are_read_only(
    tmp_path, monkeypatch
):
    (tmp_path / "a file").touch()  # under which not even root can write
    monkeypatch.setattr("core.inference.__path__", [str(tmp_path / "a file")])
    settings = Settings(data_dir=tmp_path / "data")
    for cache_home, expected in (("home", "home/slabserve"), ("a file", "data/kernels")):
        monkeypatch.setenv("NUMBA_CACHE_DIR", "")
        monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / cache_home))
        assert kernels.choose_cache(settings) == tmp_path / expected
        assert os.environ["NUMBA_CACHE_DIR"] == str(tmp_path / expected)


def test_the_compose_files_commands_and_settings_work_as_plain_processes(
    system_program, start_service, tmp_path
):
    services = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
    dockerfile = (ROOT / "Dockerfile").read_text()
    assert "ports" not in services["redis"]
    assert ":?" in services["api"]["environment"]["SLABSERVE_API_KEYS"]
    assert re.search(r"^USER [1-9]", dockerfile, re.MULTILINE)
    program, *flags = services["redis"]["command"]
    port = free_port()

    with RedisServer(system_program(program), tmp_path / "redis", flags) as redis:

        def start(name):
            text = json.dumps(services[name]["environment"])
            text = text.replace("redis://redis:6379", redis.url)
            text = text.replace('"/datasets"', json.dumps(str(tmp_path / "volume")))
            text = re.sub(r"\$\{\w+:-(\w*)\}", r"\1", re.sub(r"\$\{\w+:\?[^}]*\}", "secret", text))
            assert "datasets:/datasets" in services[name]["volumes"]
            return start_service(*services[name]["command"], env=json.loads(text), port=port)

        api, _ = start("api"), start("worker")
        assert api.run()["status"] == "succeeded"
        assert httpx.get(f"{api.url}/jobs", trust_env=False).status_code == 401
        assert '"warning"' not in api.log
        assert redis.client.info()["maxmemory"] > 0

        _, *check = json.loads(re.search(r"HEALTHCHECK.*\n *CMD (.*)", dockerfile)[1])
        assert subprocess.run([sys.executable, *check], env=api.env).returncode == 0
        redis.kill()
        assert subprocess.run([sys.executable, *check], env=api.env).returncode == 1


def test_the_demo_selects_features_and_predicts(service):
    demo = [sys.executable, ROOT / "examples" / "demo.py"]
    output = subprocess.check_output(demo, env=clean_environment(), text=True)
    assert "worst_" in output
    assert "predicted malignant, diagnosed malignant" in output
    assert "predicted benign, diagnosed benign" in output


def test_every_setting_is_documented():
    manual = (ROOT / "docs" / "operations.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name.upper()}`" not in manual] == []


def test_the_compiles_progress_goes_on_while_the_count_of_functions_stands_still():
    counted = [0.2, 0.4, 0.6, 0.6, 0.6, 0.6]
    shown = [kernels.share_of_time(counted[:known]) for known in range(1, 7)]
    assert shown == pytest.approx([0.2, 0.4, 0.6, 0.8, 0.95, 0.95])
