"""A category with a declared order gets a trend beside its indicators."""

import io
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from core.errors import InvalidInputError
from core.tables.predicting.instances import read_instances
from slabserve._client import frames
from tests.tables.other_programs import h5ad, stat_file
from tests.tables.r_objects import r_frame, r_vector
from tests.tables.writers import Y, said, saved

ORDER = ["none", "mild", "moderate", "severe"]  # no row is moderate
CELLS = ["severe", "none", "mild", None, "none", "severe"]
PLACES = [4, 1, 2, np.nan, 1, 4]
NAMES = ["pain=mild", "pain=none", "pain=severe", "pain:trend", "age"]
AGE = [31.5, 40, 52, 47, 66, 58]
FRAME = pd.DataFrame({"pain": pd.Categorical(CELLS, ORDER, ordered=True), "age": AGE})
FEATHER = saved(FRAME.to_feather)
ENUM = pl.DataFrame({"pain": pl.Series(CELLS, dtype=pl.Enum(ORDER)), "age": AGE})


def sent(frame):
    stream = io.BytesIO()
    frames.write(frame, stream, transposed=False, with_ids=False)
    return stream.getvalue()


def spss(measure):
    labels = {"pain": {10 * place: word for place, word in enumerate(ORDER, 1)}}
    frame = FRAME.assign(pain=10 * np.array(PLACES))
    return stat_file("sav", frame, variable_value_labels=labels, variable_measure={"pain": measure})


FILES = {
    "Feather": FEATHER,
    "Parquet": FRAME.to_parquet(),
    "Parquet in groups": FRAME.to_parquet(row_group_size=1),
    "pandas from the client": sent(FRAME),
    "polars from the client": sent(ENUM),
    "SPSS": spss("ordinal"),
    "RDS": r_frame(
        pain=r_vector([4, 1, 2, None, 1, 4], levels=ORDER, class_=["ordered", "factor"]),
        age=r_vector(AGE),
    ),
}


@pytest.mark.parametrize("form", FILES)
def test_the_trend_is_the_place_in_the_declared_order(files, form):
    table = files.fit(FILES[form], Y)
    assert table.schema.feature_names == NAMES
    np.testing.assert_array_equal(table.matrix[:, 3], PLACES)
    assert "'none', 'mild', 'severe', and a trend in that order" in table.notes[-1]
    for content in (FILES[form], FRAME.to_csv(index=False)):
        np.testing.assert_array_equal(files.predict(content, table.schema).matrix, table.matrix)


@pytest.mark.parametrize("form", FILES)
def test_levels_gives_what_an_unordered_column_does(files, form):
    table = files.fit(FILES[form], Y, ordered="levels")
    plain = files.fit(FRAME.astype({"pain": object}).to_parquet(), Y)
    assert replace(table.schema, codebooks={}) == plain.schema
    np.testing.assert_array_equal(table.matrix, plain.matrix)


def test_two_levels_and_nominal_columns_get_no_trend(files):
    two = FRAME.assign(pain=FRAME["pain"].where(FRAME["pain"] != "mild"))
    unordered = FRAME.assign(pain=FRAME["pain"].cat.as_unordered())
    for content in (sent(two), sent(unordered), unordered.to_parquet(), spss("nominal")):
        assert not files.fit(content, Y).schema.trends


@pytest.mark.parametrize(
    ("column", "places"),
    [
        (pd.Categorical([9, 1, 2, 2, 1, 9], [2, 9, 5, 1], ordered=True), [2, 4, 1, 1, 4, 2]),
        (pd.Categorical([0.5, 1, 2, 2, 1, 1], [2, 1, 0.5], ordered=True), [3, 2, 1, 1, 2, 2]),
        (pd.cut([1, 7, 70, 200, 7, 1], [0, 5, 10, 100, 500]), [1, 2, 3, 4, 2, 1]),
        (pd.Categorical(list("bBacca"), list("cbBa"), ordered=True), [2, 2, 4, 1, 1, 4]),
    ],
    ids=["whole numbers", "fractions", "intervals", "merged spellings"],
)
def test_the_client_keeps_the_order_of_any_kind_of_level(files, column, places):
    assert files.fit(sent(FRAME.assign(pain=column)), Y).matrix[:, -2].tolist() == places


def test_numbers_in_parquet_are_taken_to_rise(files):
    frame = FRAME.assign(pain=pd.Categorical([30, 5, 10, 10, 5, 30], ordered=True))
    assert files.fit(frame.to_parquet(), Y).matrix[:, 3].tolist() == [3, 1, 2, 2, 1, 3]


def test_an_order_that_the_file_lost_is_not_made_up(files):
    other = FRAME.assign(pain=FRAME["pain"].cat.reorder_categories(ORDER[::-1]))
    both = pa.concat_tables(map(pa.Table.from_pandas, (FRAME[:3], other[3:])))
    groups = saved(lambda file: pq.write_table(both, file, row_group_size=3))
    for content in (FRAME.to_parquet(use_dictionary=False), groups):
        table = files.fit(content, Y)
        assert not table.schema.trends
        assert "does not keep the order" in said(table)


def test_an_ordered_column_of_a_sheet_joins_a_sparse_matrix(files):
    def add(file):
        file["obs"].attrs["column-order"] = ["status", "pain"]
        file["obs/pain/codes"] = FRAME["pain"].cat.codes.to_numpy()
        file["obs/pain/categories"] = np.array(ORDER, h5py.string_dtype())
        file["obs/pain"].attrs["ordered"] = True

    content = h5ad(sparse.csr_array(np.eye(6, 3)), add)
    table = files.fit(content, label="status", always="pain")
    assert table.always.tolist() == [3, 4, 5, 6]
    for matrix in (table.matrix, files.predict(content, table.schema).matrix):
        np.testing.assert_array_equal(matrix.toarray()[:, -1], PLACES)


def test_the_trend_has_a_name_of_its_own_and_shares_its_columns(files):
    assert files.fit(FEATHER, Y, always="pain:trend").always.tolist() == [3]
    assert files.fit(FEATHER, Y, always="pain").always.tolist() == [0, 1, 2, 3]
    assert files.fit(FEATHER, Y, "pain,3\nage,2\n").prior_odds.tolist() == [3, 3, 3, 3, 2]
    assert files.fit(FEATHER, Y, "pain:trend,0\nage,2\n").prior_odds.tolist() == [1, 1, 1, 0, 2]


def test_a_gap_or_an_unseen_level_is_missing_in_the_trend_too(files):
    table = files.fit(FEATHER, Y, missing="indicator")
    assert table.schema.feature_names[3:5] == ["pain:trend", "pain:missing"]
    assert "1 missing cell in 1 column" in said(table)
    rows = [["mild", 40], [None, 40], ["moderate", 40]]
    expected = [[1, 0, 0, 2, 0, 40], *[[np.nan] * 4 + [1, 40]] * 2]
    text = "pain,age\nmild,40\n,40\nmoderate,40\n"
    for inputs in (read_instances(rows, table.schema), files.predict(text, table.schema)):
        np.testing.assert_array_equal(inputs.matrix, expected)
        assert "2 missing cells" in inputs.warnings[-1]


@pytest.mark.parametrize("given", [[], [np.nan], [4]], ids=["left out", "missing", "right"])
def test_ready_made_features_get_the_trend_of_their_indicators(files, given):
    schema = files.fit(FEATHER, Y).schema
    rows = np.array([[0, 0, 1, *given, 50], [0, 0, 0, *given, 60.0]])
    expected = [[0, 0, 1, 4, 50], [0, 0, 0, np.nan, 60]]
    for inputs in (
        read_instances(rows, schema),
        read_instances(rows.tolist(), schema),
        files.predict(rows, schema),
    ):
        np.testing.assert_array_equal(inputs.matrix, expected)
        assert "1 missing cell" in inputs.warnings[-1]
    packed = saved(sparse.save_npz, sparse.csr_array(rows))
    np.testing.assert_array_equal(files.predict(packed, schema).matrix.toarray(), expected)


@pytest.mark.parametrize("row", [[0, 0, 1, 50, 1], [7, 0, 0, 1, 50]], ids=["label", "id"])
def test_a_stray_column_is_not_taken_for_a_trend(files, row):
    schema = files.fit(FEATHER, Y).schema
    with pytest.raises(InvalidInputError, match="stray column"):
        read_instances([row], schema)
    with pytest.raises(InvalidInputError, match="stray column"):
        files.predict(np.array([row, row], float), schema)
