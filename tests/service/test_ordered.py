"""An ordered category's trend, on every route."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from slabserve import Client

STAGES = ["early", "middle", "late", "end"]
_rng = np.random.default_rng(0)
CODES = _rng.integers(0, 4, 600)
FRAME = pd.DataFrame(
    {
        "stage": pd.Categorical.from_codes(np.where(np.arange(600) < 9, -1, CODES), STAGES, True),
        "marker": CODES + _rng.normal(0, 0.6, 600),
        "base": _rng.normal(0, 0.1, 600),
        "y": _rng.random(600) < expit(CODES - 1.5),
    }
)
ROW = {"stage": "late", "marker": 1.5, "base": 0.25}


@pytest.fixture(scope="module")
def client(service):
    with Client(service.url, api_key="") as connected:
        yield connected


@pytest.fixture(scope="module")
def staged(client):
    return client.fit(FRAME, label="y", offset="base", missing="indicator").id


def test_a_trend_is_found_and_its_bystander_is_not(client, staged):
    chosen = client.select(staged)
    assert [it.name for it in chosen.features] == ["stage:trend"]
    assert chosen.columns[0].inclusion_probability > 0.95


def test_levels_leaves_the_trend_out(service, client):
    model = client.fit(FRAME, label="y", ordered="levels")
    assert model.n_features == 6
    assert service.get(f"/models/{model.id}/inputs")["trends"] == {}


def test_an_import_keeps_the_places(service, client, staged):
    copy = client.import_model(client.export_model(staged)).id
    places = {"early": 1, "middle": 2, "late": 3, "end": 4}
    assert service.get(f"/models/{copy}/inputs")["trends"] == {"stage": places}
    assert client.predict(copy, ROW).probabilities == client.predict(staged, ROW).probabilities


@pytest.mark.parametrize("derived", [[], [0], [3, 0]], ids=["neither", "the gap's", "both"])
def test_a_tensor_need_not_hold_the_trend(service, staged, derived):
    assert service.get(f"/v2/models/{staged}")["inputs"][0]["shape"] == [-1, 6]
    row = [0, 0, 1, 0, *derived, 1.5, 0.25]
    tensor = {"name": "x", "shape": [1, len(row)], "datatype": "FP64", "data": row}
    reply = service.http.post(f"/v2/models/{staged}/infer", json={"inputs": [tensor]}).json()
    assert reply["outputs"][0]["data"] == service.predict(staged, [ROW])["probabilities"]


def test_the_report_gives_the_effect_of_one_level_more(service, staged):
    page = service.http.get(f"/models/{staged}/report").text
    assert ">1 level<" in page
    assert "counts its trend too" in page


@pytest.mark.parametrize("transform", ["log", "rank"])
def test_a_transformed_trend_still_rises(client, transform):
    model = client.fit(FRAME[["stage", "y"]], label="y", transform=transform)
    chances = client.predict(model, {"stage": STAGES}).probabilities
    assert chances == pytest.approx(expit(np.arange(4) - 1.5), abs=0.08)


def test_an_offset_is_not_taken_for_a_trend_nor_the_reverse_in_silence(service, client):
    model = client.fit(FRAME, label="y", offset="base").id
    with_offset, with_trend = [0, 0, 1, 0, 1.5, 0.25], [0, 0, 1, 0, 3, 1.5]
    refused = service.http.post(f"/models/{model}/predict", json={"instances": [with_offset]})
    assert (refused.status_code, "'stage' disagrees" in refused.text) == (422, True)
    named = service.predict(model, [ROW | {"base": None}])
    assert service.predict(model, [with_trend])["probabilities"] == named["probabilities"]
    for row in (with_offset, with_trend):
        tensor = {"name": "x", "shape": [1, 6], "datatype": "FP64", "data": row}
        reply = service.http.post(f"/v2/models/{model}/infer", json={"inputs": [tensor]})
        assert ("holds the trend instead" in reply.text) == (row is with_trend)
