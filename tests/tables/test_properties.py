import contextlib
import csv
import gzip
import io
import math

import numpy as np
import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import sparse

from core.errors import SlabserveError
from core.tables.cells.parsing import CellReader
from core.tables.cells.passes import select
from core.tables.cells.rounding import Rounder
from core.tables.cells.spelling import number, read_cell
from core.tables.options import FormatOptions, Limits
from core.tables.source import Source
from core.tables.table import Request
from core.tables.text.delimited import DelimitedGrid
from core.tables.text.lines import Text
from core.tables.text.long_rows import LongRow
from tests.tables.samples import CSV, FRAME, X, Y, parquet, saved, with_column

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)
finite = st.floats(allow_nan=False, allow_infinity=False)
singles = st.floats(-(2.0**60), 2.0**60, width=32, allow_subnormal=False)
numberish = st.text("0123456789.,-+eE_ %tnNAfalsru[]\u2212", max_size=7)


@seeded
@given(finite, st.sampled_from(["{!r}", "{:.17e}", "{:+.17G}", "{:,}"]))
def test_a_written_number_is_read_exactly(value, layout):
    cell = layout.format(value)
    assert number(cell) == value
    assert CellReader(()).read([cell])[0][0] == value


@settings(seeded, max_examples=300)
@given(st.lists(numberish | st.text(max_size=4), min_size=1, max_size=8))
def test_the_fast_parser_agrees_with_the_careful_one(cells):
    reader = CellReader(())
    numbers, codes = reader.read(cells)
    for i, expected in enumerate(map(read_cell, cells)):
        if isinstance(expected, str):
            assert (math.isnan(numbers[i]), reader.vocabulary[codes[i]]) == (True, expected)
        else:
            np.testing.assert_equal(numbers[i], expected)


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
    request = Request(FormatOptions(delimiter=delimiter), Limits())
    grid = DelimitedGrid(Text(Source(files.save(stream.getvalue()), Limits()), request), request)
    assert [cells for _, cells in grid.rows(1)] == rows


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


@seeded
@given(st.integers(0, 2**32), st.integers(1, 9), st.integers(1, 9))
def test_rounding_does_not_depend_on_the_blocks_and_keeps_each_columns_spread(seed, height, width):
    random = np.random.default_rng(seed)
    exact = random.normal(size=(9, 9)) + 10.0 ** random.integers(-2, 13, 9)
    exact[random.random((9, 9)) < 0.2] = np.nan
    results = []
    for rows, columns in ((9, 9), (height, width)):
        rounder, out = Rounder(9), np.empty((9, 9), np.float32)
        for i in range(0, 9, rows):
            for j in range(0, 9, columns):
                part = np.s_[i : i + rows, j : j + columns]
                rounder.round(exact[part], out[part], i, j)
        results.append((rounder.finish(out), out))
    np.testing.assert_equal(*results)
    origin, out = results[0]
    restored = out + (0 if origin is None else origin)
    np.testing.assert_allclose(restored, exact, rtol=0, atol=1e-4)


@seeded
@given(
    st.sets(st.integers(0, 5), min_size=1),
    st.lists(st.integers(0, 4), min_size=1, max_size=7),
    st.sampled_from("CF"),
)
def test_selecting_in_place_equals_indexing(rows, columns, order):
    values, rows = np.arange(30.0).reshape(6, 5), sorted(rows)
    chosen = select(values.copy(order), np.array(rows), np.array(columns))
    np.testing.assert_array_equal(chosen, values[rows][:, columns])


INTACT = [
    CSV.encode(),
    with_column('"site"', ['"a b"', "c", "d"] * 2).replace(",", ";").encode("utf-16"),
    gzip.compress(CSV.encode(), mtime=0),
    b"0 1:2.5 3:1\n1 2:4\n" * 3,
    saved(np.save, X.astype("f4")),
    saved(np.save, FRAME.to_records()),
    saved(np.savez, X=X, y=Y),
    saved(sparse.save_npz, sparse.csr_array(X), compressed=False),
    parquet(pa.table({"v": X.tolist(), "w": list("aabbcc"), "y": Y})),
    FRAME.to_parquet(),
    saved(FRAME.to_excel),
]


@settings(seeded, max_examples=400)
@given(
    st.sampled_from(range(len(INTACT))),
    st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3)), min_size=1, max_size=3
    ),
    st.booleans(),
)
def test_a_damaged_file_gives_a_sound_table_or_a_refusal(files, which, edits, transpose):
    content = bytearray(INTACT[which])
    for place, length, new in edits:
        at = int(place * len(content))
        content[at : at + length] = new
    with contextlib.suppress(SlabserveError):
        table = files.fit(bytes(content), labels=Y, transpose=transpose)
        assert table.matrix.shape == (len(table.labels), table.schema.n_features)
        inputs = files.predict(bytes(content), table.schema, transpose=transpose)
        assert inputs.matrix.shape[1] == table.schema.n_features
