"""Whenever a process is killed, the janitor finds all that it held, and nothing of the living."""

import subprocess
import sys

from core.runtime.held_folders import HeldFolder, orphans
from core.runtime.settings import Settings
from tests.harness.service import clean_environment

KILLED_AT_RANDOM = """
import os, random, signal, time
from core.runtime.held_folders import HeldFolder
from core.runtime.settings import Settings

settings, chance = Settings(), random.Random(0)
for _ in range(60):
    if not (pid := os.fork()):
        for _ in range(10_000):
            folder = HeldFolder(settings, "dead")
            (folder.path / "unpacked").touch()
            folder.remove()
            folder.release()
        os._exit(0)
    time.sleep(chance.uniform(0.005, 0.02))
    os.kill(pid, signal.SIGKILL)
    os.waitpid(pid, 0)
"""


def test_a_kill_at_any_moment_leaves_nothing_that_is_not_cleared(tmp_path):
    settings = Settings(data_dir=tmp_path)
    alive = HeldFolder(settings, "alive")
    held = set(tmp_path.rglob("*"))
    env = clean_environment() | {"SLABSERVE_DATA_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", KILLED_AT_RANDOM], env=env, check=True)
    assert set(orphans(settings)) == {"dead"}
    assert set(tmp_path.rglob("*")) == held
    alive.release()
    assert list(orphans(settings)) == ["alive"]
    assert not any(tmp_path.glob("running/*"))


def test_a_volume_that_moves_with_its_own_store_has_no_holder_left_elsewhere(tmp_path, monkeypatch):
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("core.runtime.held_folders._machine", lambda: ("other", "machine"))
        HeldFolder(Settings(data_dir=tmp_path), "moved").release()
    assert list(orphans(Settings(data_dir=tmp_path, redis_url="redis://shared"))) == []
    assert list(orphans(Settings(data_dir=tmp_path, redis_url="unix:///embedded"))) == ["moved"]
