"""A model remembers how its file was read."""

import numpy as np
import pandas as pd
import pytest

from core.tables.predicting.instances import read_instances
from core.tables.schema import Schema
from tests.tables.writers import (
    CSV,
    FRAME,
    NAMES,
    X,
    Y,
    assert_clean,
    said,
    saved,
    text,
    with_column,
)

CODES = ["250.1", "250.10", "038.9", "38.9", "V45", "250.1"]


def stored(table):
    return Schema.from_json(table.schema.to_json())


def test_missing_codes_hold_for_files_and_json(files):
    content = CSV.replace("2.75", "-999.0").replace("12.5", "refused")
    schema = stored(files.fit(content, label="y", na_values=["-999", "refused"]))
    expected = [[1, np.nan, 3]]
    for inputs in (
        files.predict("1,-999,3\n", schema),
        files.predict(np.array([[1, -999, 3.0]]), schema),
        read_instances([[1, -999, 3]], schema),
        read_instances([{"age": 1, "dose": "refused", "level": 3}], schema),
        read_instances(np.array([[1, -999, 3.0]]), schema),
    ):
        np.testing.assert_array_equal(inputs.matrix, expected)


def test_a_missing_code_of_zero_spares_the_indicators(files):
    table = files.fit(
        with_column("site", "aabbcc").replace(",0\n", ",2\n"), label="y", na_values="0"
    )
    inputs = read_instances(np.array([[0, 1, 0, 50, 0, 1]]), stored(table))
    np.testing.assert_array_equal(inputs.matrix, [[0, 1, 0, 50, np.nan, 1]])


@pytest.mark.parametrize(("encoding", "levels"), [("gbk", "北京 上海"), ("cp1250", "Łódź Brno")])
def test_the_encoding_settles_a_short_file(files, encoding, levels):
    content = with_column("city", levels.split() * 3)
    table = files.fit(content.encode(encoding), label="y", encoding=encoding)
    for written in (encoding, "utf-8"):
        inputs = files.predict(text(*content.splitlines()[:2]).encode(written), stored(table))
        np.testing.assert_array_equal(inputs.matrix, table.matrix[:1])
        assert not inputs.warnings


def test_the_quotation_mark_settles_a_single_row(files):
    lines = [f"{a},{b},'{2 * y - 1}'" for (a, b, _), y in zip(X, Y, strict=True)]
    schema = stored(files.fit(text(*lines), label="x2"))
    for row in (lines[0], lines[0].replace("'", '"')):
        np.testing.assert_array_equal(files.predict(row, schema).matrix, X[:1, :2])


@pytest.mark.parametrize(
    ("decimal", "row", "values"),
    [
        (",", "1,250;2;3", [1.25, 2, 3]),
        (",", "1.250;2;3", [1250, 2, 3]),
        (".", "1.250;2;3", [1.25, 2, 3]),
        (".", "1,250;2;3", [1250, 2, 3]),
        (",", "1.5;2;3", [1.5, 2, 3]),
        (",", "1.250,2,3", [1.25, 2, 3]),
    ],
)
def test_the_decimal_mark_settles_only_what_is_in_doubt(files, decimal, row, values):
    schema = stored(files.fit(FRAME.to_csv(index=False, sep=";", decimal=decimal), label="y"))
    assert files.predict(row, schema).matrix.tolist() == [values]


@pytest.mark.parametrize("write", ["to_csv", "to_parquet", "to_excel"])
def test_declared_codes_stay_as_written(files, write):
    content = saved(getattr(FRAME.assign(dx=CODES), write), index=False)
    table = files.fit(content, label="y", categorical="dx")
    schema = stored(table)
    assert schema.levels == {3: ("038.9", "38.9", "250.1", "250.10", "V45")}
    np.testing.assert_array_equal(files.predict(content, schema).matrix, table.matrix)
    rows = [[*row, code] for row, code in zip(X.tolist(), CODES, strict=True)]
    np.testing.assert_array_equal(read_instances(rows, schema).matrix, table.matrix)
    assert "'0250.1'" in said(read_instances([[1, 2, 3, "0250.1"]], schema))


def test_codes_that_are_plain_numbers_match_in_any_program_s_spelling(files):
    table = files.fit(
        with_column("dose2", ["0.5", "1.0", "2.0"] * 2), label="y", categorical="dose2"
    )
    assert table.schema.levels == {0: ("0.5", "1", "2")}
    for cell in (1, "1", "1.0"):
        assert read_instances([[cell, 1, 2, 3]], stored(table)).matrix[0, :3].tolist() == [0, 1, 0]


@pytest.mark.parametrize("notes", [["1,5"] * 6, ["1,250"] * 6, ["2,5", *"abcde"]])
@pytest.mark.parametrize("transpose", [False, True])
def test_an_ignored_column_does_not_sway_the_decimal_mark(files, notes, transpose):
    frame = pd.DataFrame({"a": [1.125] * 5 + [2], "notes": notes, "y": Y}, list("uvwxyz"))
    content = (frame.T if transpose else frame).to_csv(sep="\t")
    table = files.fit(content, label="y", ignore="notes", transpose=transpose)
    inputs = files.predict(content, stored(table), transpose=transpose)
    assert table.matrix.ravel().tolist() == inputs.matrix.ravel().tolist() == frame.a.tolist()


def test_an_ignored_list_column_may_be_ragged(files):
    content = FRAME.assign(visits=[[1.0] * i for i in range(6)]).to_parquet()
    table = files.fit(content, label="y", ignore="visits")
    assert_clean(table, NAMES)
    np.testing.assert_array_equal(files.predict(content, stored(table)).matrix, X)
