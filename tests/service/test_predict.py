import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.harness.tables import CSV, LABELS, MATRIX, as_npy

ROWS = MATRIX.tolist()
NAMED = [{f"g{i}": row[i] for i in reversed(range(12))} | {"extra": "x"} for row in ROWS]


def test_predictions_use_the_users_labels_and_mostly_match_them(service, model):
    result = service.predict("shared", ROWS)
    assert result["model"] == model
    assert result["labels"] == ["yes" if p >= 0.5 else "no" for p in result["probabilities"]]
    assert np.mean((np.array(result["labels"]) == "yes") == LABELS) > 0.75


@pytest.mark.parametrize(
    "request_",
    [
        {"json": {"instances": NAMED}},
        {"content": json.dumps({"instances": ROWS}), "headers": {"Content-Type": "text/plain"}},
        {"content": json.dumps({"instances": ROWS}, indent=60)},
        {"content": CSV},
        {"content": CSV.replace(b",", b"|"), "params": {"delimiter": "pipe"}},
        {"files": {"data": CSV}},
        {"files": {"data": as_npy(MATRIX.T)}, "data": {"transpose": "true"}},
    ],
    ids=["by name", "mislabeled", "large", "raw file", "query option", "form", "form option"],
)
def test_every_form_of_body_gives_the_same_numbers(service, model, request_):
    reply = service.http.post(f"/models/{model}/predict", **request_)
    expected = service.predict(model, ROWS)["probabilities"]
    assert reply.json()["probabilities"] == pytest.approx(expected, abs=1e-5)


def test_a_body_of_unknown_length_is_read(service, model):
    reply = service.http.post(f"/models/{model}/predict", content=iter([CSV[:99], CSV[99:]]))
    assert len(reply.json()["labels"]) == len(ROWS)


def test_an_interval_surrounds_the_probability(service, model):
    assert "lower" not in service.predict(model, ROWS[:1])
    result = service.predict(model, ROWS[:3], interval=0.95)
    assert np.all(np.diff([result["lower"], result["probabilities"], result["upper"]], axis=0) > 0)
    body = {"instances": ROWS[:3], "interval": 0.95}
    assert service.http.post(f"/models/{model}/predict", json=body).json() == result


def test_an_absent_column_is_named_unless_its_mean_is_asked_for(service, model):
    row = {name: value for name, value in NAMED[0].items() if name != "g7"}
    refusal = service.http.post(f"/models/{model}/predict", json={"instances": [row]})
    assert refusal.status_code == 422
    assert "g7" in refusal.json()["detail"]
    filled = service.predict(model, [row], absent="mean")["probabilities"]
    at_mean = service.predict(model, [row | {"g7": MATRIX[:, 7].mean()}])["probabilities"]
    assert filled == pytest.approx(at_mean, abs=1e-6)
    assert filled == service.predict(model, [row | {"g7": None}], absent="mean")["probabilities"]


def test_inputs_list_the_levels_of_categorical_columns(service):
    rows = [f"{i * 7 % 11},{('east', 'north', 'west')[i % 3]},{i % 2}" for i in range(30)]
    model = service.fit("\n".join(["dose,site,y", *rows]).encode(), label="y", method="cavi")
    assert service.get(f"/models/{model}/inputs")["levels"] == {"site": ["east", "north", "west"]}


def test_the_example_instance_can_be_predicted(service, model):
    inputs = service.get(f"/models/{model}/inputs")
    assert inputs["columns"] == [f"g{index}" for index in range(12)]
    assert len(service.predict(model, [inputs["example"]])["labels"]) == 1


@pytest.mark.parametrize(
    "body",
    [
        "",
        "{",
        "[[1, 2]]",
        '{"instances": 3}',
        '{"instances": [[1, 2]]}',
        '{"instances": [[NaN]]}',
        '{"instances": [], "colour": 1}',
        '{"instances": [], "na_values": {"a": 1}}',
        '{"instances": ' + "[" * 20_000 + "]" * 20_000 + "}",
        '{"instances": ' + "[" * 900 + "]" * 900 + "}",
    ],
    ids=range(10),
)
def test_a_bad_body_is_refused(service, model, body):
    reply = service.http.post(f"/models/{model}/predict", content=body)
    assert reply.status_code == 422, reply.text


def test_concurrent_requests_each_get_their_own_model(service, model):
    refs = [model, service.fit(), "nothing"] * 40

    def answerer(ref):
        reply = service.http.post(f"/models/{ref}/predict", json={"instances": ROWS[:1]})
        return reply.json().get("model", "nothing")

    with ThreadPoolExecutor(12) as pool:
        assert list(pool.map(answerer, refs)) == refs


def test_a_killed_helper_is_replaced(service, model):
    path = f"/models/{model}/predict"
    before = service.http.post(path, content=CSV).json()
    helpers = [p for p in service.child("api").children() if "spawn_main" in " ".join(p.cmdline())]
    assert helpers
    helpers[0].kill()
    assert service.http.post(path, content=CSV).json() == before
