import datetime
import gzip
import pickle
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from core.errors import InvalidInputError
from tests.tables.writers import (
    FRAME,
    NAMES,
    X,
    Y,
    archive,
    assert_clean,
    npy_header,
    parquet,
    said,
    saved,
    text,
    workbook,
)

DEFAULTS = ["x0", "x1", "x2"]
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]


def svmlight(base, rows=X, labels=Y):
    pairs = (" ".join(f"{j + base}:{it}" for j, it in enumerate(row) if it) for row in rows)
    return text(*(f"{2 * label - 1:+d} {it}" for label, it in zip(labels, pairs, strict=True)))


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8", "g", "U10", "S10"])
def test_an_array_of_any_type_and_order_reads_alike(files, dtype, order):
    assert_clean(files.fit(X.astype(dtype, order), labels=Y), DEFAULTS)
    assert_clean(files.fit(X.T.astype(dtype, order), labels=Y, transpose=True), DEFAULTS)


@pytest.mark.parametrize("dtype", ["?", "i1", ">i2", "u4", ">i8", "u8", "f2"])
def test_integers_booleans_and_halves_keep_their_values(files, dtype):
    np.testing.assert_array_equal(files.fit((X > 1).astype(dtype), labels=Y).matrix, X > 1)


def test_an_array_of_records_has_named_columns(files):
    assert_clean(files.fit(FRAME.to_records(index=False), label="y"))


def test_a_column_of_an_array_can_be_the_label(files):
    assert_clean(files.fit(np.c_[Y, X].astype("f4"), label="x0"), ["x1", "x2", "x3"])


class Tripwire:
    def __reduce__(self):
        return pytest.fail, ("a pickle was opened",)


def test_pickles_are_never_opened(files):
    objects = np.array([[Tripwire()]], object)
    for content in (objects, saved(np.savez, X=objects, y=Y), pickle.dumps(Tripwire())):
        assert "pickle" in files.refusal(content, labels=Y).detail


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (X.astype(complex), "complex"),
        (X.reshape(6, 3, 1), "3 dimensions"),
        (np.array(1.0), "0 dimensions"),
        (X[:0], "no rows"),
        (saved(np.save, X)[:-1], "cut short"),
        (saved(np.savez, a=X, b=X, c=X), "as X"),
        (FRAME.to_parquet()[:-20], "cut short"),
    ],
)
def test_an_unusable_binary_file_is_refused_with_the_cause(files, content, cause):
    assert cause in files.refusal(content, labels=Y).detail


def test_an_npz_file_brings_its_own_labels_and_names(files):
    assert_clean(files.fit(saved(np.savez_compressed, X=X, y=Y)), DEFAULTS)
    assert_clean(files.fit(saved(np.savez, X, Y)), DEFAULTS)
    assert_clean(files.fit(saved(np.savez, X=X, y=Y[:, None], feature_names=NAMES)))
    assert_clean(files.fit(saved(np.savez, X=X.T, y=Y), transpose=True), DEFAULTS)
    assert files.refusal(saved(np.savez, X=X, y=Y[1:])).code == "length_mismatch"


def test_binary_formats_may_be_gzipped(files):
    assert_clean(files.fit(gzip.compress(FRAME.to_parquet()), label="y"))
    assert_clean(files.fit(gzip.compress(saved(np.save, X.astype("f4"))), labels=Y), DEFAULTS)


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "bsr", "dia"])
def test_a_sparse_matrix_stays_sparse(files, layout):
    table = files.fit(saved(sparse.save_npz, sparse.coo_array(X).asformat(layout)), labels=Y)
    assert table.matrix.format in ("csr", "csc")
    assert_clean(table, DEFAULTS)


def test_duplicate_sparse_entries_are_summed_without_overflow(files):
    matrix = sparse.coo_array((np.int8([100, 100, 1]), ([0, 0, 1], [0, 0, 0])), (2, 1))
    table = files.fit(saved(sparse.save_npz, matrix), labels=np.array([0, 1]))
    assert table.matrix.data.tolist() == [200, 1]


def test_a_sparse_matrix_is_limited_by_its_entries_and_not_its_area(files):
    matrix = sparse.eye_array(50_000, 1_000_000, format="csr")
    labels = np.r_[np.nan, np.arange(49_999) % 2]
    table = files.fit(saved(sparse.save_npz, matrix), labels=labels)
    assert (table.matrix.shape, table.matrix.nnz) == ((49_999, 1_000_000), 49_999)


@pytest.mark.parametrize(
    "damage", [{"indices": [0, 7]}, {"indices": [0, -1]}, {"indptr": [0, 5, 2]}, {"shape": [2]}]
)
def test_a_sparse_matrix_with_impossible_indices_is_refused(files, damage):
    parts = {
        "format": "csr",
        "shape": [2, 2],
        "data": [1, 2],
        "indices": [0, 1],
        "indptr": [0, 1, 2],
    }
    assert files.refusal(saved(np.savez, **parts | damage), labels=Y[:2]).code == "unreadable_file"


@pytest.mark.parametrize("base", [0, 1])
def test_svmlight_may_count_from_zero_or_one(files, base):
    content = "# a comment\n" + svmlight(base).replace("1 ", "1 qid:3 ", 1).replace("\n", " # x\n")
    table = files.fit(content)
    assert_clean(table, DEFAULTS)
    assert (table.matrix.format, table.schema.classes) == ("csr", (-1, 1))


@pytest.mark.parametrize("base", [0, 1])
def test_svmlight_is_predicted_with_the_training_files_indices(files, base):
    schema = files.fit(svmlight(base)).schema
    inputs = files.predict(svmlight(base, [[0, 2, 0], [0, 0, 0], [0, 1, 0, 9]], [1, 1, 1]), schema)
    assert inputs.matrix.toarray().tolist() == [[0, 2, 0], [0, 0, 0], [0, 1, 0]]
    assert "beyond" in said(inputs)


def test_svmlight_whose_first_index_cannot_be_known_is_not_guessed(files):
    schema = files.fit(X, labels=Y).schema
    with pytest.raises(InvalidInputError, match="`index_base`"):
        files.predict("1 1:5\n", schema)
    assert files.predict("1 1:5\n", schema, index_base=0).matrix.toarray().tolist() == [[0, 5, 0]]


@pytest.mark.parametrize("pair", ["2:abc", "2:", "x:1", "2:1:3", "2:1_0"])
def test_a_malformed_svmlight_pair_is_refused_with_its_line(files, pair):
    assert f"Line 7 has '{pair}'" in files.refusal(svmlight(1) + f"1 {pair}\n").detail


@pytest.mark.parametrize(
    "frame",
    [FRAME, FRAME.set_axis([9, 4, 7, 1, 0, 3]), FRAME.set_axis(pd.Index(X[:, 0], name="key"))],
)
def test_the_index_that_pandas_stores_is_no_feature_and_orders_nothing(files, frame):
    assert_clean(files.fit(frame.to_parquet(row_group_size=4), label="y"))
    labels = frame[["y"]].set_axis([5, 4, 3, 2, 0, 1]).to_parquet()
    assert_clean(files.fit(frame[NAMES].to_parquet(), labels=labels))


def test_parquet_types_read_as_their_text_would(files):
    columns = {
        "count": pa.array([1, None, 3, 4], pa.int8()),
        "flag": [True, False, None, True],
        "price": [Decimal("0.10"), Decimal("2.35"), None, Decimal("-7.00")],
        "site": pa.array(["b", "a", None, "b"]).dictionary_encode(),
        "digits": ["1", "2.5", "NA", "4"],
        "seen": [datetime.date(2024, 1, day) for day in range(1, 5)],
        "record": [{"a": 1, "b": 2}] * 4,
        "pair": [[1.0, 2.0], [3.0, None], None, [7.0, 8.0]],
        "y": [True, False, True, False],
    }
    table = files.fit(parquet(pa.table(columns)), label="y")
    assert table.schema.feature_names == ["count", "flag", "price", "site=b", "digits", "x0", "x1"]
    nan = np.nan
    expected = [
        [1, 1, 0.1, 1, 1, 1, 2],
        [nan, 0, 2.35, 0, 2.5, 3, nan],
        [3, nan, nan, nan, nan, nan, nan],
        [4, 1, -7, 1, 4, 7, 8],
    ]
    np.testing.assert_array_equal(table.matrix, np.float32(expected))
    assert table.schema.classes[1] is True
    assert "'seen' was left out: it holds dates" in said(table)
    assert files.predict(parquet(pa.table(columns)), table.schema).matrix[1, 2] == 2.35


def test_a_pandas_categorical_of_numbers_is_categorical(files):
    frame = pd.DataFrame({"site": pd.Categorical([1, 2, 3, 1, 2, 3]), "y": Y})
    names = files.fit(frame.to_parquet(), label="y").schema.feature_names
    assert names == ["site=1", "site=2", "site=3"]


def test_words_in_a_long_parquet_file_keep_their_rows(files):
    words = np.random.default_rng(0).choice(["a", "b"], 12_000)
    table = pa.table({"s": [{"p": 1, "q": 2}] * 12_000, "w": words, "y": np.arange(12_000) % 2})
    matrix = files.fit(parquet(table, row_group_size=5000), label="y").matrix
    np.testing.assert_array_equal(matrix.ravel(), words == "b")


@pytest.mark.parametrize(
    "kind", [pa.list_(pa.float64()), pa.large_list(pa.float32()), pa.list_(pa.float64(), 3)]
)
def test_a_list_column_holds_the_vector(files, kind):
    content = parquet(pa.table({"features": pa.array(X.tolist(), kind), "y": Y}), row_group_size=4)
    assert_clean(files.fit(content, label="y"), DEFAULTS)
    named = files.fit(FRAME.to_parquet(), label="y").schema
    np.testing.assert_array_equal(files.predict(content, named).matrix, X)


def test_lists_of_different_lengths_are_refused(files):
    content = parquet(pa.table({"v": [[1, 2], [3, 4], [5]], "y": [0, 1, 0]}))
    assert "row 3" in files.refusal(content, label="y").detail


def test_a_worksheet_reads_as_the_clean_file(files):
    assert_clean(files.fit(saved(FRAME.to_excel), label="y"))
    assert_clean(files.fit(saved(FRAME.to_excel, startrow=3, startcol=2, index=False), label="y"))
    assert_clean(files.fit(workbook(data=[["Trial 7"], [], *ROWS[:3], [], *ROWS[3:]]), label="y"))
    typed = [*ROWS[:3], [55, "2,75", "3,5", 1], *ROWS[4:]]
    assert_clean(files.fit(workbook(data=typed), label="y"))


def test_an_error_in_a_worksheet_names_the_spreadsheets_own_row(files):
    content = workbook(data=[[], [], *ROWS[:3], [55, "oops", 3.5, 1], *ROWS[4:]])
    assert "(line 6 of the file), column 'dose'" in files.refusal(content, label="y").detail


def test_the_sheet_with_the_data_is_chosen_and_named(files):
    content = workbook(notes=[["y", "the outcome"]], empty=[], data=ROWS, more=ROWS[:4])
    table = files.fit(content, label="y")
    assert_clean(table)
    assert "only 'data' was read" in said(table)
    assert len(files.fit(content, label="y", sheet="more").labels) == 3
    assert "'notes'" in files.refusal(content, label="y", sheet="absent").detail


def test_dates_and_formulas_in_a_worksheet_are_reported(files):
    dated = FRAME.assign(seen=pd.date_range("2024-01-01", periods=6), twice="=2*B2")
    table = files.fit(saved(dated.to_excel), label="y")
    assert_clean(table)
    assert "'seen' was left out: it holds dates" in said(table)
    assert "formulas" in said(table)


def test_an_archive_member_that_is_cut_short_is_refused(files):
    assert "cut short" in files.refusal(archive({"X.npy": npy_header((6, 3))}), labels=Y).detail


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_warming_up_starts_no_thread_and_loads_no_compiler():
    script = """
import os, sys, numpy, scipy.linalg
before = len(os.listdir("/proc/self/task"))
import core.tables.predicting.instances
assert not {"pyarrow", "python_calamine", "scipy.sparse"} & set(sys.modules)
import core.tables.predicting.files, core.tables.study.training
core.tables.study.training.warm_up()
print(len(os.listdir("/proc/self/task")) - before, "numba" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "0 False\n"
