"""Samples are matched by a pandas index, and predictions carry it."""

import numpy as np
import pandas as pd
import pytest
from scipy import io as matrix_market
from scipy import sparse

from slabserve import JobFailedError
from tests.harness.tables import LABELS, MATRIX, simulate

IDS = [f"s-{i}" for i in range(len(MATRIX))]
FRAME = pd.DataFrame(MATRIX, IDS).add_prefix("g")
SERIES = pd.Series(LABELS, IDS)
INDEXES = {
    "words": pd.Index(IDS),
    "named numbers": pd.RangeIndex(len(IDS), name="patient"),
    "left over": pd.Index(np.arange(len(IDS)) * 3),
    "dates": pd.date_range("2020", periods=len(IDS)),
    "families": pd.MultiIndex.from_product([range(50), [*"abc"]], names=["FID", "IID"]),
}


def fitted(client, *data, **options):
    model = client.fit(*data, method="cavi", **options)
    return model, {it.name: it.mean for it in client.features(model)}


def shuffled(table):
    return table.sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def expected(client):
    model, means = fitted(client, FRAME, SERIES)
    assert model.warnings == []
    return pytest.approx(means, abs=1e-6)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_labels_in_another_order_meet_their_rows(client, expected, index):
    model, means = fitted(client, FRAME.set_axis(index), shuffled(SERIES.set_axis(index)))
    assert (means, model.warnings) == (expected, [])
    assert "matched 150 by id" in " ".join(model.notes)


def test_an_index_meets_a_files_ids_and_a_transposed_frames_columns(client, expected):
    sheet = shuffled(SERIES).rename("y").to_csv(index_label="run").encode()
    assert fitted(client, FRAME, sheet)[1] == expected
    assert fitted(client, FRAME.to_csv().encode(), shuffled(SERIES))[1] == expected
    assert fitted(client, FRAME.T, shuffled(SERIES), transpose=True)[1] == expected


def test_row_numbers_match_only_where_that_is_the_one_reading(client, expected):
    frame, series = FRAME.reset_index(drop=True), pd.Series(LABELS)
    assert fitted(client, frame[10:], series)[1] == fitted(client, FRAME[10:], LABELS[10:])[1]
    assert fitted(client, frame, shuffled(series), match="id")[1] == expected
    assert (
        fitted(client, frame, series.set_axis(series.index[::-1]), match="position")[1] == expected
    )
    twice = np.arange(len(frame)) // 2
    assert fitted(client, frame.set_axis(twice), series.set_axis(twice))[1] == expected
    with pytest.raises(JobFailedError, match="lengths differ"):
        client.fit(frame, series[:-1])


@pytest.mark.parametrize("match", [None, "id"])
def test_columns_of_ids_overrule_row_numbers(client, expected, match):
    sheet = shuffled(SERIES).rename("y").rename_axis("run").reset_index()
    frame = FRAME.reset_index(names="sample")
    for labels in (sheet, sheet.sort_values("y")):
        assert fitted(client, frame, labels, match=match)[1] == expected


def test_a_wide_frame_is_matched_too_and_says_what_is_left_out(client):
    matrix, labels = simulate(80, 1100)
    frame = pd.DataFrame(matrix, IDS[:80]).add_prefix("g")
    model, means = fitted(client, frame, shuffled(pd.Series(labels, IDS[:80])[1:]))
    assert set(list(means)[:2]) == {"g0", "g1"}
    assert "'s-0'" in " ".join(model.warnings)
    assert client.predict(model, frame[:3]).ids == IDS[:3]


def test_covariates_are_matched_at_the_fit_and_at_predict(client):
    data, covariates = FRAME.drop(columns="g1"), shuffled(FRAME["g1"])
    model, means = fitted(client, data, SERIES, covariates=covariates)
    assert means["g1"] < -1
    whole = client.predict(model, FRAME)
    assert client.predict(model, data, covariates=covariates) == whole
    assert (whole.ids, whole.warnings) == (IDS, [])
    assert client.predict(model, FRAME.reset_index(drop=True)).ids is None
    rows = FRAME[:2].reset_index(names="who").to_dict("records")
    assert client.predict(model, rows, id_column="who").ids == IDS[:2]


def test_a_set_of_files_is_a_list(client, tmp_path):
    paths = [tmp_path / name for name in ("matrix.mtx", "features.tsv", "barcodes.tsv")]
    matrix_market.mmwrite(paths[0], sparse.coo_array(MATRIX.T))
    paths[1].write_text("".join(f"{name}\n" for name in FRAME))
    paths[2].write_text("".join(f"{name}\n" for name in IDS))
    with paths[1].open("rb") as opened:
        model, means = fitted(client, [paths[2], opened, str(paths[0])], shuffled(SERIES))
    assert set(list(means)[:2]) == {"g0", "g1"}
    assert client.predict(model, list(map(str, paths))).ids == IDS
    assert (
        len(client.predict(model, ["", ".", *map(str, MATRIX[0, 2:])]).labels) == 1
    )  # and this is a row
