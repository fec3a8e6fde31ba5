"""Tables that were joined, turned, or grouped with merged cells."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

from core.errors import InvalidInputError
from tests.tables.writers import FRAME, HEADER, LINES, NAMES, X, Y, assert_clean, said, saved, text


@pytest.mark.parametrize("style", [{}, {"index": False}, {"sep": ";", "decimal": ","}])
def test_files_joined_end_to_end_read_as_one(files, style):
    joined = FRAME[:3].to_csv(**style) + FRAME[3:].to_csv(**style)
    table = files.fit(joined, label="y")
    assert_clean(table)
    assert "1 repeat of the header, from line 5" in said(table)
    np.testing.assert_array_equal(files.predict(joined, table.schema).matrix, X)


def test_a_wide_header_may_be_repeated_too(files):
    wide = pd.DataFrame(np.tile(X, 400)).add_prefix("g.").assign(y=Y)
    table = files.fit(wide[:3].to_csv(index=False) + wide[3:].to_csv(index=False), label="y")
    np.testing.assert_array_equal(table.matrix, np.tile(X, 400))


def test_a_row_that_equals_a_header_of_numbers_is_data(files):
    table = files.fit(text("0,1", "0,1", "2,0", "3,1"), label="1", header=True)
    assert table.matrix.tolist() == [[0], [2], [3]]


@pytest.mark.parametrize("place", [0, 1, 3])
@pytest.mark.parametrize("header", [True, False])
@pytest.mark.parametrize("labels", [Y, np.where(Y, "case", "control")])
def test_a_row_of_labels_asks_for_transpose_wherever_it_stands(files, place, header, labels):
    frame = FRAME[NAMES].set_axis(list("abcdef"))
    frame.insert(place, "y", labels)
    turned = frame.T.to_csv(header=header)
    assert "`transpose=true`" in files.refusal(turned, label="y").detail
    assert_clean(files.fit(turned, label="y", transpose=True))


@pytest.mark.parametrize("corner", [{}, {"startrow": 2, "startcol": 1}])
def test_a_cell_merged_down_a_column_counts_in_each_of_its_rows(files, corner):
    grouped = FRAME.assign(site=list("aabbba")).set_index(["site", "age"])
    table = files.fit(saved(grouped.to_excel, **corner), label="y")
    assert list(table.schema.feature_names) == ["site=b", *NAMES]
    np.testing.assert_array_equal(table.matrix, np.column_stack([[0, 0, 1, 1, 1, 0], X]))


def test_names_merged_over_two_header_rows_join_those_below_a_heading(files):
    book = openpyxl.Workbook()
    for row in (["age", "Treatment", None, "y"], HEADER.split(",")):
        book.active.append(row)
    for line in LINES:
        book.active.append([float(cell) for cell in line.split(",")])
    for cells in ("A1:A2", "B1:C1", "D1:D2"):
        book.active.merge_cells(cells)
    assert_clean(files.fit(saved(book.save), label="y"))


def test_a_file_that_lost_its_line_ends_names_the_likely_cause(files):
    schema = files.fit(text(HEADER, *LINES), label="y").schema
    with pytest.raises(InvalidInputError, match="--data-binary"):
        files.predict(HEADER + "".join(LINES), schema)
