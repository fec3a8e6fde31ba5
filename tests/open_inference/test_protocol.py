import json

import pytest

from app.open_inference.request import LENGTH_HEADER, Framing, read_request
from core.errors import TooLargeError
from tests.harness.tables import CSV, MATRIX

ROW = MATRIX[0].tolist()


def request(data=ROW, rest=None, **tensor):
    tensor = {"name": "x", "shape": [1, 12], "datatype": "FP64", "data": data} | tensor
    return {"inputs": [tensor]} | (rest or {})


def infer(service, model, body):
    reply = service.http.post(f"/v2/models/{model}/infer", json=body)
    assert reply.status_code == 200, reply.text
    return reply.json()


def test_data_may_be_flat_or_nested_and_null_is_missing(service, model):
    rows = [ROW, [None, *ROW[1:]]]
    for data in (rows, rows[0] + rows[1]):
        reply = infer(service, model, request(data, shape=[2, 12]))
        assert reply["outputs"][0]["data"] == service.predict(model, rows)["probabilities"]
        assert "1 missing cell" in reply["parameters"]["warnings"]


def test_categories_come_as_indicators_and_an_offset_comes_last(service):
    header, *lines = CSV.decode().splitlines()
    table = [f"{header},site", *(f"{line},{'abc'[i % 3]}" for i, line in enumerate(lines))]
    model = service.fit("\n".join(table).encode(), label="outcome", offset="g11", always="site")
    assert service.get(f"/v2/models/{model}")["inputs"][0]["shape"] == [-1, 15]
    reply = infer(service, model, request([*ROW[:11], 0, 1, 0, 2.5], shape=[1, 15]))
    expected = service.predict(model, [[*ROW[:11], "b", 2.5]])
    assert reply["outputs"][0]["data"] == expected["probabilities"]
    without = infer(service, model, request([*ROW[:11], 0, 1, 0], shape=[1, 14]))
    assert "offset 'g11' is not given" in without["parameters"]["warnings"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ([], "one tensor"),
        (request(name="input-0"), "named x"),
        (request(datatype="INT64"), "FP32 or FP64"),
        (request(shape=[12]), "[rows, features]"),
        (request([], shape=[0, 12]), "at least one row"),
        (request(shape=[2, 12]), "24 numbers"),
        (request([ROW[:5], ROW[5:]]), "12 numbers"),
        (request(["1.5", *ROW[1:]]), "12 numbers"),
        (request(None), "12 numbers"),
        (request(None, parameters={"binary_data_size": 96}), "and 0 follow"),
        (request(parameters=[1]), "must be an object"),
        (request(rest={"outputs": [{"name": "logit"}]}), "only probability and label"),
        (request(rest={"id": 7}), "must be a string"),
    ],
)
def test_a_bad_request_is_refused_in_the_protocols_form(service, model, body, cause):
    reply = service.http.post(f"/v2/models/{model}/infer", json=body)
    assert (reply.status_code, list(reply.json())) == (422, ["error"])
    assert cause in reply.json()["error"]


def test_bytes_that_do_not_fit_their_description_are_refused(service, model):
    head = json.dumps(request(None, parameters={"binary_data_size": 96})).encode()
    row, infinite = MATRIX[0].tobytes(), (MATRIX[0] + float("inf")).tobytes()
    for tail, headers, cause in (
        (row[:-1], {LENGTH_HEADER: str(len(head))}, "95 follow"),
        (row * 2, {LENGTH_HEADER: str(len(head))}, "192 follow"),
        (infinite, {LENGTH_HEADER: str(len(head))}, "infinite"),
        (row, {}, LENGTH_HEADER),
        (row, {LENGTH_HEADER: "-1"}, LENGTH_HEADER),
        (row, {LENGTH_HEADER: "9999"}, LENGTH_HEADER),
        (row, {"Content-Encoding": "gzip"}, "not whole gzip"),
    ):
        reply = service.http.post(f"/v2/models/{model}/infer", content=head + tail, headers=headers)
        assert reply.status_code == 422
        assert cause in reply.json()["error"]


def test_the_limit_holds_for_claimed_rows():
    with pytest.raises(TooLargeError):
        read_request(json.dumps(request(shape=[11, 12])).encode(), Framing(None, 10))


def test_a_predict_key_may_infer_and_health_needs_none(keyed_service):
    path, http = f"/v2/models/{keyed_service.fit(method='cavi')}/infer", keyed_service.http
    for key, status in (("predict-key", 200), ("wrong", 401)):
        headers = {"Authorization": f"Bearer {key}"}
        assert http.post(path, json=request(), headers=headers).status_code == status
        assert http.get("/v2/health/ready", headers=headers).json() == {"ready": True}
