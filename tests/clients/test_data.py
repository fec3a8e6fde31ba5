"""However the data is held, it reaches the service as what it is."""

import gzip
import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from slabserve import InvalidInputError
from tests.harness.tables import CSV, LABELS, MATRIX, simulate

NAMES = [f"g{index}" for index in range(MATRIX.shape[1])]
WORDS = np.array(["no", "yes"])[LABELS]
FRAME = pd.DataFrame(MATRIX, columns=NAMES, index=np.arange(len(MATRIX))[::-1] * 3)


def means(client, model):
    return {it.name: it.mean for it in client.features(model, sort="index")}


@pytest.fixture(scope="module")
def expected(client):
    model = client.fit(CSV, label="outcome", method="cavi")
    return list(means(client, model).values()), client.predict(model, CSV).probabilities


@pytest.mark.parametrize(
    ("data", "labels", "classes"),
    [
        (MATRIX, LABELS, [0, 1]),
        (np.asfortranarray(MATRIX.astype(np.float32)), LABELS[:, None] == 1, [False, True]),
        (MATRIX.tolist(), WORDS.tolist(), ["no", "yes"]),
        (MATRIX.astype(object), 2.0 * LABELS - 1, [-1, 1]),
        (sparse.lil_matrix(MATRIX), WORDS.astype(object), ["no", "yes"]),
        (FRAME, pd.Series(WORDS, FRAME.index, "category"), ["no", "yes"]),
        (FRAME.astype("Float64"), pd.DataFrame({"y": LABELS == 1}), [False, True]),
        (FRAME.astype("Sparse[float]"), pd.array(LABELS, "Int64"), [0, 1]),
        (pl.DataFrame(MATRIX, NAMES).lazy(), pl.Series(LABELS == 1), [False, True]),
    ],
)
def test_every_container_gives_the_model_of_the_file(client, expected, data, labels, classes):
    model = client.fit(data, labels, method="cavi")
    found = means(client, model)
    assert repr(model.classes) == repr(classes)
    assert (list(found) == NAMES) == isinstance(data, pd.DataFrame | pl.LazyFrame)
    assert list(found.values()) == pytest.approx(expected[0], abs=1e-3)
    assert client.predict(model, data).probabilities == pytest.approx(expected[1], abs=1e-3)


def test_open_files_of_any_kind_are_read_whole(client, model, tmp_path):
    (tmp_path / "table.gz").write_bytes(gzip.compress(CSV))
    whole = client.predict(model, CSV)
    with gzip.open(tmp_path / "table.gz") as unpacking:
        for source in (unpacking, io.StringIO(CSV.decode()), str(tmp_path / "table.gz")):
            assert client.predict(model, source) == whole


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_frame_keeps_its_categories_gaps_and_precision(client, library):
    turn = np.arange(len(MATRIX))
    columns = {
        "stamp": 1.7e9 + MATRIX[:, 0],  # float32 would round every value to the same number
        "count": [None if i < 3 else i % 7 for i in turn.tolist()],
        "site": [None if i == 5 else str(10 * (i % 3)) for i in turn],
        "flag": turn % 2 == 0,
        "sick": [None if i == 9 else bool(it) for i, it in enumerate(LABELS)],
    }
    if library == "pandas":
        frame = pd.DataFrame(columns, FRAME.index).astype({"count": "Int64", "site": "category"})
    else:
        frame = pl.DataFrame(columns).cast({"site": pl.Categorical})
    model = client.fit(frame, label="sick", positive=np.True_, method="cavi")
    found = means(client, model)
    assert list(found) == ["stamp", "count", "site=0", "site=10", "site=20", "flag"]
    assert found["stamp"] > 1
    assert (repr(model.classes), model.n_samples) == ("[False, True]", len(MATRIX) - 1)
    assert "4 missing cells" in " ".join(model.warnings)
    rows = frame.to_dict("records") if library == "pandas" else frame.to_dicts()
    by_frame = client.predict(model, frame[frame.columns[::-1]]).probabilities
    assert client.predict(model, rows).probabilities == pytest.approx(by_frame, abs=1e-12)


def test_pandas_own_types_are_never_taken_for_numbers(client):
    turn = np.arange(len(MATRIX))
    frame = pd.DataFrame(
        {
            7: MATRIX[:, 0],
            "dose": pd.Categorical(turn % 2 * 50),
            "band": pd.cut(turn, [-1, 70, 200]),
            "month": pd.period_range("2020-01", periods=len(turn), freq="M"),
            "mixed": ["none" if i == 0 else i % 9 / 7 for i in turn.tolist()],
        }
    )
    before = frame.copy()
    model = client.fit(frame, LABELS, method="cavi")
    assert list(means(client, model)) == ["7", "dose=50", "band=(70, 200]", "mixed"]
    assert "'month'" in " ".join(model.warnings)
    assert client.predict(model, frame.iloc[4]).probabilities == pytest.approx(
        client.predict(model, frame).probabilities[4:5]
    )
    pd.testing.assert_frame_equal(frame, before)


def test_a_transposed_frame_takes_its_names_from_the_index(client, expected):
    model = client.fit(FRAME.T, LABELS, transpose=True, method="cavi")
    assert means(client, model) == pytest.approx(dict(zip(NAMES, expected[0], strict=True)))


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("classes", [[0, 1], ["no", "yes"], [False, True]])
def test_a_wide_frame_keeps_its_names_and_its_label(client, make, classes):
    matrix, labels = simulate(80, 1100)
    columns = {f"gène {j}": column for j, column in enumerate(matrix.T)}
    frame = make({"y": np.array(classes)[labels]} | columns)
    model = client.fit(frame, label="y", method="cavi")
    assert (repr(model.classes), model.n_features, model.warnings) == (repr(classes), 1100, [])
    assert {it.name for it in client.features(model, limit=2)} == {"gène 0", "gène 1"}
    assert client.predict(model, frame) == client.predict(model, matrix)


def test_a_missing_cell_is_missing_in_every_spelling(client, model):
    row = MATRIX[0].copy()
    row[0] = np.nan
    masked = np.ma.masked_array(MATRIX[:1], np.isnan(row))
    expected = client.predict(model, [[None, *row[1:]]])
    assert "1 missing cell" in expected.warnings[0]
    named = dict(zip(NAMES, row, strict=True))
    for spelling in (row, row[None], list(row), masked, masked[0], named, named | {"g0": pd.NA}):
        assert client.predict(model, spelling) == expected
    assert client.predict(model, MATRIX[:1], na_values=MATRIX[0, 0]) == expected


def test_a_missing_label_drops_its_row(client):
    for gap in (None, float("nan"), pd.NA):
        model = client.fit(MATRIX, [gap, *WORDS[1:].tolist()], method="cavi")
        assert (model.classes, model.n_samples) == (["no", "yes"], len(MATRIX) - 1)


@pytest.mark.parametrize(
    ("data", "labels", "cause"),
    [
        (pd.DataFrame(MATRIX), pd.Series(LABELS)[::-1], "different order"),
        (FRAME[["g0", "g0"]], LABELS, "duplicate"),
        (pd.concat({"a": FRAME}, axis=1), LABELS, "several levels"),
        (FRAME.astype(complex), LABELS, "cannot be sent"),
        (pa.table({"a": [1, 2]}), [0, 1], "lose its column names"),
        (None, LABELS, "either a table, or its `data_path`, or `dataset`"),
        ([[1, 2], [3]], [0, 1], "differ in length"),
        ({"a": [1, 2]}, [0, 1], "Give the data"),
        (MATRIX, MATRIX, "one value for each row"),
    ],
)
def test_what_could_be_misread_is_refused(client, data, labels, cause):
    with pytest.raises(InvalidInputError, match=cause):
        client.submit(data, labels)


def test_values_given_for_a_columns_name_are_refused(client):
    with pytest.raises(InvalidInputError, match="themselves as `labels`"):
        client.submit(MATRIX, label=LABELS)


def test_named_tuples_are_matched_by_name(client, model):
    rows = list(FRAME[NAMES[::-1]].itertuples(index=False))
    assert client.predict(model, rows) == client.predict(model, MATRIX)


def test_an_infinity_is_not_sent_as_a_missing_cell(client, model):
    with pytest.raises(InvalidInputError, match=r"'g0'.*infinite"):
        client.predict(model, [[np.inf, *MATRIX[0, 1:]]])


@pytest.mark.parametrize("column", [list, np.array, pd.Series])
def test_a_dict_of_columns_is_matched_by_name(client, model, column):
    columns = {name: column(FRAME[name]) for name in NAMES[::-1]}
    assert client.predict(model, columns) == client.predict(model, MATRIX)
    with pytest.raises(InvalidInputError, match="differ in length"):
        client.predict(model, columns | {"g0": column([1.0])})


@pytest.mark.parametrize(
    ("data", "arguments", "remedy"),
    [
        (MATRIX, {"y": LABELS}, "labels as `labels`"),
        (FRAME, {"labels": "g0"}, "give it as `label`"),
        (MATRIX, {"labels": LABELS, "lambda_": [1, 2]}, "cannot take several"),
        (MATRIX, {"labels": LABELS, "prior_weights": [1, 2]}, "dict of feature names"),
        (FRAME.to_csv(), {"labels": LABELS}, "as bytes"),
    ],
    ids=["y", "column", "list", "odds", "text"],
)
def test_a_misplaced_argument_is_told_where_it_belongs(client, data, arguments, remedy):
    with pytest.raises(InvalidInputError, match=remedy):
        client.submit(data, **arguments)


def test_a_job_is_not_taken_for_its_model(client):
    with pytest.raises(InvalidInputError, match=r"wait\(job\)"):
        client.select(client.submit(MATRIX, LABELS, method="cavi"))


def test_a_row_under_numeric_names_is_matched_by_them(client):
    frame = pd.DataFrame(MATRIX, columns=7157 - np.arange(MATRIX.shape[1]))
    model = client.fit(frame, LABELS, method="cavi")
    expected = client.predict(model, frame[:1]).probabilities
    for row in (frame.iloc[0, ::-1], pd.Series(MATRIX[0])):
        assert client.predict(model, row).probabilities == pytest.approx(expected)


def test_a_series_of_one_features_values_is_a_column(client):
    model = client.fit(pd.DataFrame(MATRIX[:, :1], columns=[7]), LABELS, method="cavi")
    assert len(client.predict(model, pd.Series(MATRIX[:, 0])[3:]).labels) == len(MATRIX) - 3
