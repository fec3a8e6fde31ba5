import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from core.errors import SlabserveError
from core.tables.cells.parsing import CellReader
from core.tables.options import FormatOptions, Limits
from core.tables.source import Source
from core.tables.table import ReadRequest
from core.tables.text.delimited import DelimitedRows
from core.tables.text.lines import Text
from core.tables.text.long_rows import LongRow
from tests.tables.strategies import finite, numberish, seeded, singles


@seeded
@given(st.lists(numberish | finite.map(repr), max_size=4), st.sampled_from(";\t"))
def test_a_long_row_reads_as_its_cells_do(odd, delimiter):
    cells = ["1.5"] * 600 + odd + ["-2"] * 600
    fast = LongRow.of(delimiter.join(cells), delimiter).read(CellReader(()))
    np.testing.assert_equal(fast, CellReader(()).read(cells))


@seeded
@given(
    st.lists(st.lists(st.text('ab,;"\n\t', max_size=4), min_size=2, max_size=4), min_size=1),
    st.sampled_from(",;"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_come_back_as_the_csv_module_wrote_them(files, rows, delimiter, quoting):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, quoting=quoting).writerows(rows)
    request = ReadRequest(FormatOptions(delimiter=delimiter), Limits())
    raw = DelimitedRows(Text(Source(files.save(stream.getvalue()), Limits()), request), request)
    assert [cells for _, cells in raw.rows(1)] == rows


@settings(seeded, max_examples=200)
@given(
    matrix=arrays(np.float32, st.tuples(st.integers(2, 8), st.integers(1, 5)), elements=singles),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", ",,"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Résumé of the trial", "# a, b; c"]),
    row_names=st.booleans(),
)
def test_a_table_in_any_dialect_is_read_exactly_or_called_ambiguous(
    files, matrix, marks, quoting, ending, encoding, title, row_names
):
    names = [f"é {j}" for j in range(matrix.shape[1])]
    rows = [["", *names, "y"]]
    for i, row in enumerate(matrix.tolist()):
        rows.append([f"s{i}", *(repr(it).replace(".", marks[1]) for it in row), str(i % 2)])
    stream = io.StringIO()
    stream.write(title + ending)
    writer = csv.writer(stream, delimiter=marks[0], quoting=quoting, lineterminator=ending)
    writer.writerows(row if row_names else row[1:] for row in rows)
    content, options = stream.getvalue().encode(encoding), {"label": "y"}
    try:
        table = files.fit(content, **options)
    except SlabserveError as error:
        if error.code != "ambiguous_decimal":
            raise
        table = files.fit(content, decimal=marks[1], **options)
    assert table.schema.feature_names == names
    np.testing.assert_array_equal(table.matrix, matrix)


@pytest.mark.parametrize("mark", ";\t")
@pytest.mark.parametrize("header", [True, False])
def test_a_decimal_comma_in_every_row_is_no_delimiter(files, mark, header):
    rows = [(f"{i},5", "ns"[i % 2], "pq"[i % 3 > 0], "ab"[i % 4 > 0]) for i in range(12)]
    lines = [("wage", "region", "married", "kind")] * header + rows
    table = files.fit("\n".join(map(mark.join, lines)), np.arange(12) % 2)
    assert table.matrix.shape == (12, 4)
    np.testing.assert_allclose(table.matrix[:, 0], np.arange(12) + 0.5)


def test_lists_between_semicolons_leave_commas_the_delimiter(files):
    content = "size,tags\n" + "".join(f"{i},{i % 2};x;y\n" for i in range(12))
    assert files.fit(content, np.arange(12) % 2).schema.columns == ["size", "tags"]
