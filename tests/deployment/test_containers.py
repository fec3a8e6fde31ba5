"""What Kubernetes and container runtimes do to a process."""

import pytest

from core.runtime import machine
from core.runtime.settings import Settings

V1 = "4:memory:/pod/one\n3:cpu,cpuacct:/pod/one\n0::/\n"
V2 = "0::/pod/one\n"
NO_V1_LIMIT = "9223372036854771712"


def test_the_variables_of_a_service_named_slabserve_change_no_setting(monkeypatch):
    before = Settings()
    for service in ("SLABSERVE", "SLABSERVE_API", "SLABSERVE_REDIS"):
        monkeypatch.setenv(f"{service}_SERVICE_HOST", "127.0.0.9")
        monkeypatch.setenv(f"{service}_SERVICE_PORT", "80")
        monkeypatch.setenv(f"{service}_PORT", "tcp://127.0.0.9:80")
        monkeypatch.setenv(f"{service}_PORT_80_TCP", "tcp://127.0.0.9:80")
    assert Settings() == before


def v1(group, memory, quota):
    return {
        f"memory/{group}/memory.limit_in_bytes": memory,
        f"cpu/{group}/cpu.cfs_quota_us": quota,
        f"cpu/{group}/cpu.cfs_period_us": "100000",
    }


def v2(group, memory, quota):
    return {f"{group}/memory.max": memory, f"{group}/cpu.max": f"{quota} 100000"}


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (V1, v1(".", "1000", "250000")),
        (V1, v1("pod", "1000", "250000") | v1("pod/one", NO_V1_LIMIT, "-1")),
        (V2, v2(".", "1000", "250000")),
        (V2, v2("pod", "max", "max") | v2("pod/one", "1000", "250000")),
    ],
    ids=["v1 in a container", "v1 on a parent", "v2 in a container", "v2 nested"],
)
def test_a_control_groups_limits_are_honoured(tmp_path, monkeypatch, membership, files):
    for name, text in {**files, "membership": membership}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    assert (machine.cores(), machine.memory_bytes()) == (3, 1000)
