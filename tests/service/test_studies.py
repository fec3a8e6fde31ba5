"""A study as it arrives, through the API: sets of files, sample sheets and covariates."""

import asyncio
import signal
import time

import numpy as np
import pandas as pd
from scipy import sparse

from app.serving.helpers import Helpers
from tests.harness.tables import LABELS, MATRIX, as_csv
from tests.tables.other_programs import mtx
from tests.tables.writers import text

IDS = [f"cell{i}" for i in range(len(LABELS))]
SHEET = pd.DataFrame({"run": IDS, "y": LABELS})[::-1].to_csv(index=False).encode()
AGES = pd.DataFrame({"run": IDS, "age": np.arange(len(IDS)) % 7 + 0.5})[::-1]
COVARIATES = ("covariates", ("ages.csv", AGES.to_csv(index=False).encode()))
SET = [
    ("data", ("genes.tsv", text(*(f"g{j}" for j in range(MATRIX.shape[1]))).encode())),
    ("data", ("matrix.mtx", mtx(sparse.coo_array(MATRIX.T)))),
    ("data", ("barcodes.tsv", text(*IDS).encode())),
]


def test_a_set_of_files_is_uploaded_once_joined_fitted_and_predicted_from(service):
    made = service.http.post("/datasets", files=[*SET, ("labels", ("sheet.csv", SHEET))])
    assert made.status_code == 201
    assert set(made.json()["files"]) == {"data", "data.2", "data.3", "labels"}
    reply = service.http.post("/jobs", data={"dataset": made.json()["id"]}, files=[COVARIATES])
    model = service.finish(reply.json()["id"])["model"]
    chosen = service.get(f"/models/{model}/selection")["features"]
    assert {"g0", "g1", "age"} == {it["name"] for it in chosen}

    route = f"/models/{model}/predict"
    predicted = service.http.post(route, files=[*SET, COVARIATES]).json()
    assert predicted["ids"] == IDS
    assert np.mean(np.array(predicted["labels"]) == LABELS) > 0.8
    assert service.http.post(route, files=SET).json()["code"] == "absent_columns"
    row = {f"g{j}": it for j, it in enumerate(MATRIX[0])} | {"age": 0.5, "sample": "x"}
    alone = service.predict(model, [row])
    assert alone["ids"] == ["x"]
    np.testing.assert_allclose(alone["probabilities"], predicted["probabilities"][:1])


def test_a_dataset_needs_data_and_takes_no_other_field(service):
    assert service.http.post("/datasets", files={"labels": SHEET}).status_code == 422
    assert service.http.post("/datasets", files=SET, data={"label": "y"}).status_code == 422


def test_gaps_and_missing_codes_mean_the_same_in_json_files_and_tensors(service):
    matrix = MATRIX[:, 2:4].copy()
    matrix[(LABELS == 1) & (np.arange(len(LABELS)) % 4 > 0), 0] = -999
    model = service.fit(
        as_csv(matrix, LABELS), label="outcome", missing="indicator", na_values=-999
    )
    rows = [[-999, 0.0], [0.0, 0.0]]
    expected = service.predict(model, [[None, 0.0], rows[1]])["probabilities"]
    assert expected[0] > 0.8 > 0.4 > expected[1]
    from_file = service.http.post(f"/models/{model}/predict", content=as_csv(np.array(rows)))
    assert from_file.json()["probabilities"] == expected
    for data in (rows, [[None, 1, 0], [0, 0, 0]]):
        tensor = {"name": "x", "datatype": "FP64", "shape": [2, len(data[0])], "data": data}
        reply = service.http.post(f"/v2/models/{model}/infer", json={"inputs": [tensor]})
        assert reply.json()["outputs"][0]["data"] == expected


def test_a_reader_that_crashes_fails_only_its_own_request():
    async def both():
        helpers = Helpers()
        try:
            calls = (helpers.call(time.sleep, 1), helpers.call(signal.raise_signal, signal.SIGSEGV))
            return await asyncio.gather(*calls, return_exceptions=True)
        finally:
            helpers.close()

    innocent, culprit = asyncio.run(both())
    assert (innocent, culprit.code) == (None, "unreadable_file")
