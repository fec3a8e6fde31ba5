"""Missing cells: how they are filled, marked or dropped, and when they tell the label."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from core.tables.predicting.instances import read_instances
from tests.tables.writers import FRAME, Y, said, saved

NAN = np.nan
GAPPY = pd.DataFrame(
    {"lab": [1e9 + 0.5, NAN, 1e9, NAN, 1e9 + 2, 1e9], "site": ["a", "b", None, "c", "a", "b"]}
).assign(age=FRAME.age, y=Y)
MARKED = ["lab", "lab:missing", "site=a", "site=b", "site=c", "site:missing", "age"]


@pytest.mark.parametrize(
    ("options", "impute"),
    [({}, True), ({"missing": "indicator"}, True), ({"missing": "mean"}, False)],
)
def test_gaps_reach_the_fit_which_is_told_how_to_fill_them(files, options, impute):
    table = files.fit(GAPPY.to_csv(index=False), label="y", **options)
    assert np.isnan(table.matrix[1, 0])
    assert table.problem().impute == impute
    predicted = read_instances([[None, "a", 50]], table.schema)
    assert ("correlated" in said(table)) == ("correlated" in said(predicted)) == impute
    assert "3 missing cells in 2 columns" in said(table)


def test_indicators_of_gaps_are_rebuilt_from_every_kind_of_row(files):
    table = files.fit(GAPPY.to_csv(index=False), label="y", missing="indicator")
    schema = table.schema
    assert schema.feature_names == MARKED
    expected = table.matrix + table.origin
    assert expected[:, 1].tolist() == [0, 1, 0, 1, 0, 0]
    assert expected[:, 5].tolist() == [0, 0, 1, 0, 0, 0]
    rows = GAPPY.drop(columns="y").astype(object).where(GAPPY.notna(), None)
    unmarked = expected * [1, 0, 1, 1, 1, 0, 1]
    for inputs in (
        files.predict(GAPPY.to_csv(index=False), schema),
        files.predict(GAPPY.to_parquet(), schema),
        files.predict(unmarked, schema),
        read_instances(rows.to_dict("records"), schema),
        read_instances(rows.to_numpy().tolist(), schema),
        read_instances(unmarked, schema),
        read_instances(np.nan_to_num(expected), schema),
    ):
        np.testing.assert_array_equal(inputs.matrix, expected)


def test_an_absent_column_is_not_taken_for_a_gap(files):
    schema = files.fit(GAPPY.to_csv(index=False), label="y", missing="indicator").schema
    for inputs in (
        files.predict("site,age\na,50\n", schema, absent="mean"),
        read_instances([{"site": "a", "age": 50}], schema, absent="mean"),
    ):
        np.testing.assert_array_equal(inputs.matrix, [[NAN, NAN, 1, 0, 0, 0, 50]])


@pytest.mark.parametrize("layout", [sparse.csr_array, sparse.csc_array])
def test_a_sparse_matrix_gets_sparse_indicators(files, layout):
    content = saved(sparse.save_npz, layout(np.array([[NAN, 1], [2, 0], [0, 3]])))
    table = files.fit(content, labels=np.array([0, 1, 1]), missing="indicator")
    for matrix in (table.matrix, files.predict(content, table.schema).matrix):
        np.testing.assert_array_equal(matrix.toarray(), [[NAN, 1, 1], [2, 0, 0], [0, 0, 3]])


def test_rows_with_gaps_can_be_dropped_with_all_that_belongs_to_them(files):
    frame = GAPPY.assign(w=range(1, 7), base=range(6), who=list("pqqrst"))
    roles = {"weights": "w", "offset": "base", "subject": "who"}
    table = files.fit(frame.to_csv(index=False), label="y", missing="drop", **roles)
    assert table.matrix[:, -1].tolist() == [61, 72, 50]
    assert (table.labels.tolist(), table.weights.tolist()) == ([0, 1, 0], [1, 5, 6])
    assert (table.offset.tolist(), table.subjects.tolist()) == ([0, 4, 5], [0, 1, 2])
    assert "Dropped 3 rows" in said(table)


@pytest.mark.parametrize(("gone", "code"), [(Y == 1, "one_class"), (Y >= 0, "missing_values")])
def test_dropping_must_leave_both_classes(files, gone, code):
    matrix = np.c_[np.where(gone, NAN, 1), FRAME.age]
    assert files.refusal(matrix, labels=Y, missing="drop").code == code


def test_gaps_that_go_with_the_label_are_named_in_one_line(files):
    random = np.random.default_rng(0)
    labels, matrix = random.integers(0, 2, 400), random.normal(size=(400, 300))
    matrix[random.random(matrix.shape) < 0.1] = NAN
    matrix[(random.random((400, 300)) < 0.5) & (labels[:, None] == 1) & (np.arange(300) < 20)] = NAN
    (line,) = [it for it in files.fit(matrix, labels).warnings if "`missing=indicator`" in it]
    assert "and 15 more go with the label" in line
    assert "go with" not in said(files.fit(matrix, labels, missing="indicator"))


@pytest.mark.parametrize(("rows", "share", "gaps"), [(40, 0.5, 0.3), (1000, 0.01, 0.003)])
def test_chance_gaps_get_no_such_warning_however_wide_the_table(files, rows, share, gaps):
    random = np.random.default_rng(1)
    for _ in range(5):
        matrix = np.where(random.random((rows, 2000)) < gaps, NAN, 1).astype("f4")
        assert "go with" not in said(files.fit(matrix, np.arange(rows) < share * rows))
