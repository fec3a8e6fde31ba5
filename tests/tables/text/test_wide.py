"""Rows of thousands of cells take their own path through the parser."""

import csv
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from core.tables.options import Limits, ReadOptions
from core.tables.study.training import read_training
from tests.tables.writers import Y, said

WIDE = np.random.default_rng(0).standard_normal((6, 9000)).astype(np.float32)
FRAME = pd.DataFrame(WIDE.astype(float)).add_prefix("g").assign(y=Y)
HEADER, *LINES = FRAME.to_csv(index=False).splitlines()


def with_cell(cell):
    cells = LINES[3].split(",")
    cells[5000] = cell
    return "\n".join([HEADER, *LINES[:3], ",".join(cells), *LINES[4:]])


@pytest.mark.parametrize(
    "form",
    [
        {"index": False},
        {"sep": "\t"},
        {"sep": " ", "index": False},
        {"sep": ";", "decimal": ","},
        {"decimal": ",", "index": False},
        {"quoting": csv.QUOTE_NONNUMERIC},
        {"quoting": csv.QUOTE_ALL},
        {"index": False, "lineterminator": ",\n"},
    ],
)
def test_a_wide_file_reads_bit_for_bit_in_each_form(files, form):
    table = files.fit("A title\n" + FRAME.to_csv(**form), label="y")
    np.testing.assert_array_equal(table.matrix, WIDE)
    assert table.schema.feature_names == list(FRAME)[:-1]


def test_a_transposed_file_with_many_samples_reads_bit_for_bit(files):
    frame = pd.DataFrame(WIDE.astype(float), index=list("abcdef")).add_prefix("s")
    table = files.fit(frame.to_csv(), labels=np.arange(9000) % 2, transpose=True)
    np.testing.assert_array_equal(table.matrix, WIDE.T)


@pytest.mark.parametrize("cell", ["true", "oops", "[1]", "{}", "1_0", "1 2"])
def test_a_stray_word_in_a_long_row_is_found(files, cell):
    assert (
        "row 4 (line 5 of the file), column 'g5000'"
        in files.refusal(with_cell(cell), label="y").detail
    )


@pytest.mark.parametrize(("cell", "value"), [("", np.nan), ("null", np.nan), ("+.5", 0.5)])
def test_an_odd_cell_in_a_long_row_shifts_no_other(files, cell, value):
    expected = WIDE.copy()
    expected[3, 5000] = value
    np.testing.assert_array_equal(files.fit(with_cell(cell), label="y").matrix, expected)


def test_a_ragged_long_row_is_refused(files):
    assert files.refusal(with_cell("1,2"), label="y").code == "ragged_rows"


def test_an_id_in_the_middle_of_a_wide_table_is_left_out(files):
    frame = FRAME.assign(g4000=[11, 25, 31, 47, 52, 68]).rename(columns={"g4000": "sample_id"})
    table = files.fit(frame.to_csv(index=False), label="y")
    np.testing.assert_array_equal(table.matrix, np.delete(WIDE, 4000, axis=1))
    assert "'sample_id'" in said(table)


def test_a_float32_array_is_mapped_and_neither_copied_nor_changed(files):
    matrix = np.random.default_rng(1).standard_normal((40, 100_000), np.float32)
    path, labels = files.save(matrix), files.save(np.arange(40) % 2)
    tracemalloc.start()
    read_training(path, ReadOptions(), Limits(), labels=labels)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < matrix.nbytes / 2
    fewer = read_training(path, ReadOptions(ignore=("x0",)), Limits(), labels=labels)
    np.testing.assert_array_equal(fewer.matrix, matrix[:, 1:])
    np.testing.assert_array_equal(np.load(path), matrix)
