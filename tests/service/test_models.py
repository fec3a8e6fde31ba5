import csv
import io

import numpy as np
import pytest
from scipy import sparse

from tests.harness.tables import LABELS, MATRIX, as_csv, as_npy


def test_a_name_means_its_newest_version_and_versions_are_never_reused(service):
    def current():
        found = service.get("/models/versioned")["id"]
        assert service.predict("versioned", MATRIX[:1].tolist())["model"] == found
        return found

    first = service.fit(name="versioned")
    assert current() == first
    second = service.fit(name="versioned")
    assert current() == second
    assert service.get("/models/versioned:1")["id"] == first
    assert service.http.delete("/models/versioned?version=1").status_code == 422
    assert service.http.delete("/models/versioned").status_code == 204
    assert current() == first
    for gone in (second, "versioned:2"):
        assert service.http.post(f"/models/{gone}/predict", json={}).status_code == 404
    service.fit(name="versioned")
    assert [m["version"] for m in service.get("/models", name="versioned")["models"]] == [3, 1]


def test_features_are_sorted_paged_and_filtered(service, model):
    path = f"/models/{model}/features"
    everything = service.get(path)
    chances = [feature["inclusion_probability"] for feature in everything["features"]]
    assert (everything["total"], chances) == (12, sorted(chances, reverse=True))
    assert service.get(path, offset=3, limit=2)["features"] == everything["features"][3:5]
    likely = service.get(path, min_probability=0.9, sort="index")
    assert likely["total"] == 2
    up, down = likely["features"]
    assert (up["index"], up["name"], down["name"]) == (0, "g0", "g1")
    assert down["lower"] < down["mean"] < down["upper"] < 0 < up["lower"] < up["mean"] < up["upper"]
    assert service.get(path, sort="index", level=0.5)["features"][0]["lower"] > up["lower"]


def test_selection_follows_a_threshold_an_fdr_or_a_count(service, model):
    path = f"/models/{model}/selection"
    chosen = service.get(path)
    assert {feature["name"] for feature in chosen["features"]} == {"g0", "g1"}
    assert sorted(group["features"] for group in chosen["credible_sets"]) == [["g0"], ["g1"]]
    assert len(service.get(path, top=5)["features"]) == 5
    assert len(service.get(path, threshold=0)["features"]) == 12
    assert 0.1 < service.get(path, fdr=0.4)["expected_fdr"] <= 0.4


def test_a_mean_field_model_has_no_credible_sets_and_says_so_when_asked(service):
    path = f"/models/{service.fit(method='cavi')}/selection"
    assert service.get(path)["credible_sets"] == []
    assert service.http.get(path, params={"coverage": 0.9}).status_code == 422


@pytest.mark.parametrize(
    "query",
    [
        "features?limit=1000001",
        "features?level=1",
        "features?min_probability=nan",
        "features?order=index",
        "selection?top=2&fdr=0.1",
    ],
)
def test_a_bad_query_is_refused(service, model, query):
    assert service.http.get(f"/models/{model}/{query}").status_code == 422


def test_csv_has_the_numbers_of_json_and_no_name_that_a_spreadsheet_would_run(service):
    names = ["=SUM(A1)", "+x", "-x", "@x", "größe"]
    path = f"/models/{service.fit(as_csv(MATRIX[:, :5], LABELS, names), label='outcome')}/features"
    features = service.get(path, sort="index")["features"]
    reply = service.http.get(path, params={"sort": "index", "format": "csv"})
    rows = list(csv.DictReader(io.StringIO(reply.text)))
    assert reply.headers["Content-Type"].startswith("text/csv")
    assert [feature["name"] for feature in features] == names
    assert [row["name"] for row in rows] == ["'=SUM(A1)", "'+x", "'-x", "'@x", "größe"]
    assert [float(row["mean"]) for row in rows] == [feature["mean"] for feature in features]


def test_a_wide_model_is_stored_in_pieces_and_served_whole(service):
    width = 100_000
    noise = sparse.random_array((len(MATRIX), width - 12), density=0.002, rng=0)
    table = io.BytesIO()
    sparse.save_npz(table, sparse.hstack([sparse.csr_array(MATRIX), noise]).tocsr())
    model = service.fit(table.getvalue(), files={"labels": as_npy(LABELS)}, method="cavi")
    assert service.get(f"/models/{model}")["bytes"] > 4 * 2**20
    features = service.get(f"/models/{model}/features", limit=1_000_000, sort="index")["features"]
    assert [feature["index"] for feature in features] == list(range(width))
    rows = np.zeros((2, width))
    rows[:, 0] = [-3, 3]
    assert service.predict(model, rows.tolist())["labels"] == [0, 1]
    assert not list(service.data_dir.glob("datasets/incoming/*"))


@pytest.mark.parametrize("path", ["/jobs/x", "/datasets/x", "/models/x", "/models/x/export", "/x"])
def test_what_does_not_exist_gets_a_problem_reply(service, path):
    reply = service.http.get(path)
    assert (reply.status_code, reply.json()["status"]) == (404, 404)
    assert reply.json()["code"].endswith("not_found")
