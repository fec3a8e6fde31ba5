"""The Triton and KServe clients, at their defaults."""

import asyncio
import warnings
from contextlib import closing

import numpy as np
import pytest

from tests.harness.tables import LABELS, MATRIX, as_npy

with warnings.catch_warnings():  # of their own dependencies
    warnings.simplefilter("ignore")
    import kserve
    import tritonclient.http as triton
    from tritonclient.utils import InferenceServerException, np_to_triton_dtype


@pytest.fixture
def client(service):
    with closing(triton.InferenceServerClient(service.url.removeprefix("http://"))) as connected:
        yield connected


def tensor(matrix, **options):
    made = triton.InferInput("x", list(matrix.shape), np_to_triton_dtype(matrix.dtype))
    return [made.set_data_from_numpy(matrix, **options)]


def test_triton_finds_the_server_and_its_models(client, model):
    assert client.is_server_live()
    assert client.is_server_ready()
    assert "binary_tensor_data" in client.get_server_metadata()["extensions"]
    asked = [("shared", ""), ("shared", "1"), (model, ""), ("shared", "2"), ("nobody", "")]
    assert [client.is_model_ready(*it) for it in asked] == [True, True, True, False, False]
    metadata = client.get_model_metadata("shared")
    assert (metadata["name"], metadata["versions"]) == ("shared", ["1"])
    assert metadata["inputs"] == [{"name": "x", "datatype": "FP64", "shape": [-1, 12]}]


@pytest.mark.parametrize("rows", [1, 50, 6000])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_triton_gets_what_predict_gives(client, service, model, rows, dtype):
    matrix = np.resize(MATRIX, (rows, 12)).astype(dtype)
    expected = service.predict(model, matrix.tolist())
    result = client.infer("shared", tensor(matrix), request_id="42")
    assert result.as_numpy("probability").tolist() == expected["probabilities"]
    assert [label.decode() for label in result.as_numpy("label")] == expected["labels"]
    reply = result.get_response()
    assert (reply["id"], reply["model_name"], reply["model_version"]) == ("42", "shared", "1")


@pytest.mark.parametrize("compression", [None, "gzip", "deflate"])
def test_triton_may_mix_json_with_bytes_and_compress(client, service, model, compression):
    outputs = [
        triton.InferRequestedOutput("label", False),
        triton.InferRequestedOutput("probability"),
    ]
    inputs = tensor(MATRIX[:3], binary_data=False)
    result = client.infer("shared", inputs, "1", outputs, request_compression_algorithm=compression)
    expected = service.predict(model, MATRIX[:3].tolist())
    assert result.get_output("label")["data"] == expected["labels"]
    assert result.as_numpy("probability").tolist() == expected["probabilities"]


def test_triton_is_told_the_cause_of_a_refusal(client, model):
    with pytest.raises(InferenceServerException, match="3 columns, but the model has 12"):
        client.infer(model, tensor(MATRIX[:, :3]))


@pytest.mark.parametrize("classes", [[False, True], [-1, 1], [0.5, 2.0]])
def test_labels_keep_their_type(client, service, classes):
    labels = np.array(classes)[LABELS]
    model = service.fit(as_npy(MATRIX), files={"labels": as_npy(labels)}, method="cavi")
    found = client.infer(model, tensor(MATRIX)).as_numpy("label")
    assert found.dtype == labels.dtype
    assert found.tolist() == service.predict(model, MATRIX.tolist())["labels"]
    assert client.get_model_metadata(model)["outputs"][1]["datatype"] == np_to_triton_dtype(
        found.dtype
    )


@pytest.mark.parametrize("parameters", [None, {"binary_data_output": True}])
def test_kserve_gets_what_predict_gives(service, model, parameters):
    given = kserve.InferInput("x", [5, 12], "FP64")
    given.set_data_from_numpy(MATRIX[:5])
    request = kserve.InferRequest("shared", [given], parameters=parameters)

    async def ask():
        async with kserve.InferenceRESTClient(kserve.RESTConfig(protocol="v2")) as client:
            assert await client.is_server_live(service.url)
            assert await client.is_server_ready(service.url)
            assert await client.is_model_ready(service.url, "shared")
            assert not await client.is_model_ready(service.url, "nobody")
            return await client.infer(service.url, request, "shared")

    probability, label = asyncio.run(ask()).outputs
    expected = service.predict(model, MATRIX[:5].tolist())
    assert probability.as_numpy().tolist() == expected["probabilities"]
    assert label.as_numpy().tolist() == expected["labels"]
