"""The estimator and the service give the same numbers, and take each other's models."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse

from slabserve import Client
from slabserve.sklearn import SpikeSlabClassifier
from tests.harness.tables import CSV, LABELS, MATRIX

pytestmark = pytest.mark.filterwarnings("ignore::slabserve.sklearn.SlabserveWarning")

ROOT = Path(__file__).parents[2]
FRAME = pd.DataFrame(MATRIX).add_prefix("g")
MIXED = FRAME.assign(g2=FRAME["g2"].where(FRAME["g3"] < 1) + 1e9, site=["a", "b", "c"] * 50)


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url, api_key="") as connected:
        yield connected


def assert_same(ours, theirs):
    """The two have separately compiled kernels, which need not round alike."""
    assert list(map(vars, ours)) == [pytest.approx(vars(it), abs=1e-6) for it in theirs]


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (MATRIX, {}),
        (sparse.csr_matrix(MATRIX * (MATRIX > 0)), {"lambda_": 2, "prior_weights": {"x3": 9}}),
        (MIXED, {"always": "site", "offset": "g11", "ignore": ["g7"], "missing": "indicator"}),
        (pl.DataFrame(MATRIX), {"positive": "control"}),
    ],
    ids=["array", "sparse", "pandas", "polars"],
)
def test_the_same_data_and_seed_give_the_services_numbers(client, data, options):
    labels = np.array(["control", "case"])[LABELS]
    served = client.fit(data, labels, seed=5, **options)
    local = SpikeSlabClassifier(seed=5, n_jobs=2, **options).fit(data, labels)
    assert_same(local.features(), client.features(served))
    sets = client.select(served).credible_sets
    assert [it.features for it in local.credible_sets_] == [it.features for it in sets]
    assert local.summary_["warnings"] == served.warnings
    column = local.classes_.tolist().index(served.classes[1])
    chances = client.predict(served, data).probabilities
    assert local.predict_proba(data)[:, column] == pytest.approx(chances, abs=1e-6)


def test_sample_weight_is_the_services_column_of_weights(client):
    counts = np.arange(len(LABELS)) % 3 + 1
    served = client.fit(
        MIXED.assign(w=counts), LABELS, weights="w", always="g4", missing="drop", seed=5
    )
    local = SpikeSlabClassifier(random_state=5, always=[4], missing="drop").fit(
        MIXED, LABELS, counts
    )
    assert_same(local.features(), client.features(served))


def test_a_published_estimator_is_served_and_comes_back(client, service):
    frame = MIXED.assign(sample_id=[f"s{i}" for i in range(len(MIXED))])
    local = SpikeSlabClassifier().fit(frame, LABELS == 1)
    chances = local.predict_proba(frame)
    assert local.publish(service.url, name="published").classes == [False, True]
    assert client.predict("published", frame).probabilities == chances[:, 1].tolist()
    assert "published, version 1" in client.report("published")
    back = SpikeSlabClassifier.from_service("published", client)
    assert np.array_equal(back.predict_proba(frame.iloc[:, ::-1]), chances)
    assert back.credible_sets_ == local.credible_sets_
    assert back.get_feature_names_out().tolist() == ["g0", "g1"]


def test_a_model_from_a_file_or_from_the_first_release_is_loaded(client, model):
    loaded = SpikeSlabClassifier.from_service(model, client)
    assert loaded.predict(FRAME).tolist() == client.predict(model, CSV).labels
    path = ROOT / "tests/service/formats/v1/refined.slab"
    old, served = SpikeSlabClassifier.from_export(path), client.import_model(path, name="first")
    assert (old.scale, old.predictor, old.missing) == ("sd", "posterior", "mean")
    assert old.features() == client.features(served)


def test_the_worked_example_runs_as_printed(service, monkeypatch):
    monkeypatch.setenv("SLABSERVE_URL", service.url)
    text = (ROOT / "docs/estimator.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", text, re.DOTALL)[1], names)
    assert names["served"].labels == names["model"].predict(names["X_new"]).tolist()
    assert names["model"].score(names["X_new"], names["y_new"]) > 0.9


def test_an_ordered_column_has_a_trend_among_its_features():
    stage = pd.qcut(FRAME["g0"], 4, labels=["low", "fair", "high", "top"])
    data = FRAME[["g5"]].assign(stage=stage, g6=FRAME["g6"])
    labels = np.random.default_rng(0).random(len(data)) < 0.05 + 0.3 * stage.cat.codes
    model = SpikeSlabClassifier().fit(data, labels)
    assert model.feature_names_[-3:].tolist() == ["stage=top", "stage:trend", "g6"]
    assert model.coef_.argmax() == model.inclusion_probabilities_.argmax() == 5
    assert model.get_support().tolist() == [False, True, False]
    copy = SpikeSlabClassifier.from_export(model.export())
    np.testing.assert_array_equal(copy.predict_proba(data), model.predict_proba(data))
    assert "stage:trend" not in model.set_params(ordered="levels").fit(data, labels).feature_names_
