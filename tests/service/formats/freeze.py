"""Write the fixture of a new format version: python -m tests.service.formats.freeze"""

import io
import json
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import redis

from benchmarks.problems import spectra
from core.store.record import FORMAT_VERSION
from tests.harness.service import Service
from tests.harness.tables import simulate
from tests.harness.waiting import until
from tests.tables.other_programs import stat_file

METHODS = {
    "refined": {"cv": 3, "transform": "rank", "missing": "indicator"},
    "cavi": {"slab": "gaussian", "predictor": "stacked"},
    "gibbs": {"sweeps": 50},
    "em": {},
    "horseshoe": {"sweeps": 50},
}
INSTANCES = [
    {"dose": 0.5, "größe": -1, "site": "north", "noise": 0, "exposure": 0.1},
    {"dose": None, "größe": 2, "site": "east", "noise": 1, "exposure": 0},
]
SPECTRUM = [
    3.01082, 3.07532, 3.15401, 3.23502, 3.30795, 3.36131, 3.39217, 3.39943,
    3.38443, 3.34896, 3.29605, 3.23191, 3.16679, 3.10688, 3.05719, 3.01691,
]  # fmt: skip


def table(rows=80, *, is_skewed=False):
    matrix, labels = simulate(rows, 4)
    if is_skewed:
        matrix[:, 0] = np.exp(1.5 * matrix[:, 0]).round(3)
    lines = ["dose,größe,site,noise,exposure,outcome"]
    for index, ((dose, size, noise, exposure), label) in enumerate(
        zip(matrix, labels, strict=True)
    ):
        site, outcome = ("north", "south", "east")[index % 3], ("control", "case")[label]
        lines.append(f"{dose},{size},{site},{noise if index else 'NA'},{exposure / 10},{outcome}")
    return "\n".join(lines).encode()


def frame(rows=600):
    """With an ordered category, a bowl, an interaction, and gaps that a like column fills."""
    random = np.random.default_rng(0)
    size, own, noise, exposure = random.normal(size=(4, rows)).round(3)
    site, dose = random.integers(3, size=rows), size + own / 2
    labels = size**2 + dose + site - 2 + 2 * noise * (site - 1) > random.logistic(size=rows)
    columns = {
        "dose": np.where(random.random(rows) < 0.2, np.nan, dose),
        "größe": size,
        "site": pd.Categorical.from_codes(site, ["north", "south", "east"], ordered=True),
        "noise": noise,
        "exposure": exposure / 10,
        "outcome": np.where(labels, "case", "control"),
    }
    pd.DataFrame(columns).to_feather(content := io.BytesIO())
    return content.getvalue()


def coded():
    """With value labels, and a missing code that one of the instances holds."""
    cells = pd.read_csv(io.BytesIO(table()))
    cells["site"] = cells["site"].map({"north": 1, "south": 2, "east": 3})
    labels = {"site": {1: "north", 2: "south", 3: "east"}}
    return stat_file("sav", cells, variable_value_labels=labels, missing_ranges={"größe": [2]})


def flagged():
    """With a column of true and false, whose 0 in the instances is no missing code."""
    cells = pd.read_csv(io.BytesIO(table()))
    return cells.assign(noise=cells["noise"] > 0).to_csv(index=False).encode()


def levered(rows=4000):
    """With a rare dose whose carriers are all controls, as its gaps mostly are too."""
    random = np.random.default_rng(0)
    cells = pd.read_csv(io.BytesIO(table(rows)))
    dose, gaps = (random.random(rows) < share for share in (0.02, 0.2))
    is_case = cells["größe"] - 3 * gaps > random.logistic(size=rows)
    outcome = np.where(is_case & ~dose, "case", "control")
    return cells.assign(dose=np.where(gaps, np.nan, dose), outcome=outcome)


def spectral(rows=200):
    """Columns that a few waves all but explain."""
    matrix, labels, _ = spectra(rows, 16, 0.3, 5, np.random.default_rng(0))
    cells = pd.DataFrame(matrix).add_prefix("band").round(7)
    return cells.assign(outcome=np.where(labels, "case", "control"))


def answers(service, name):
    path = f"/models/{name}"
    summary, interval = service.get(path), {} if name == "em" else {"interval": 0.9}
    instances = INSTANCES
    if name == "spectral":  # a row as it was, one with a gap, and one with a wrong cell
        instances = [SPECTRUM, [None, *SPECTRUM[1:]], [0.0, *SPECTRUM[1:]]]
    return {
        "summary": {k: v for k, v in summary.items() if k not in ("id", "created_at", "bytes")},
        "features": service.get(f"{path}/features", sort="index"),
        "selection": service.get(f"{path}/selection"),
        "predictions": service.predict(name, instances, **interval)
        | {"model": None, "warnings": None},
    }


def compact(service):
    """Leave only the jobs, models and queue: RQ's notes on past workers name this machine."""
    with redis.Redis.from_url(service.redis_url) as server:
        for key in server.keys("rq:worker*"):
            server.delete(key)
        for key in server.keys("slab:job:*"):
            server.hdel(key, "host")
        server.bgrewriteaof()
        until(
            lambda: server.info()["aof_rewrites"] and not server.info()["aof_rewrite_in_progress"]
        )


def anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def main():
    target = Path(__file__).with_name(f"v{FORMAT_VERSION}")
    if target.exists():
        sys.exit(f"{target.name} exists, and a released fixture is never rewritten.")
    target.mkdir()
    fields = {"label": "outcome", "offset": "exposure", "always": "noise"}
    with tempfile.TemporaryDirectory() as folder:
        with Service(folder, job_ttl_seconds=1e9, dataset_ttl_seconds=1e9) as service:
            for method, options in METHODS.items():
                service.fit(table(), name=method, method=method, **fields, **options)
            service.fit(table(400, is_skewed=True), name="curved", **fields)
            service.fit(frame(), name="shaped", **fields)
            service.fit(coded(), name="coded", **fields)
            service.fit(spectral().to_csv(index=False).encode(), name="spectral", label="outcome")
            service.fit(levered().to_csv(index=False).encode(), name="shifted", **fields)
            service.fit(flagged(), name="flagged", na_values="0", **fields)
            names = (*METHODS, "curved", "shaped", "coded", "spectral", "shifted", "flagged")
            expected = {name: answers(service, name) for name in names}
            (target / "answers.json").write_text(json.dumps(expected, indent=1) + "\n")
            (target / "refined.slab").write_bytes(
                service.http.get("/models/refined/export").content
            )
        with Service(folder, workers=0, dataset_ttl_seconds=1e9) as service:
            service.submit(table(), name="waiting", **fields).raise_for_status()
            compact(service)
        with tarfile.open(target / "data-dir.tar.xz", "w:xz") as archive:
            for part in ("redis/appendonlydir", "datasets"):
                archive.add(service.data_dir / part, part, filter=anonymous)


if __name__ == "__main__":
    main()
