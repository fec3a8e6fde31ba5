"""One small table, and ways to write it."""

import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet as pq

NAMES = ["age", "dose", "level"]
X = np.array(
    [
        [61, 0.5, -1.25],
        [47, 1500.25, 0.125],
        [55, 2.75, 3.5],
        [38, 0.0, -0.75],
        [72, 12.5, 2.0],
        [50, 7.25, -4.5],
    ]
)
Y = np.array([0, 1, 1, 0, 1, 0])
FRAME = pd.DataFrame(X, columns=NAMES).assign(y=Y)
CSV = FRAME.to_csv(index=False, float_format="%g", lineterminator="\n")
HEADER, *LINES = CSV.splitlines()
LABELS = "".join(f"{label}\n" for label in Y)


def text(*lines):
    return "".join(f"{line}\n" for line in lines)


def with_column(name, cells):
    """The clean table with one more column, in front."""
    rows = (f"{cell},{line}" for cell, line in zip(cells, LINES, strict=True))
    return text(f"{name},{HEADER}", *rows)


def saved(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def parquet(table, **options):
    return saved(lambda stream: pq.write_table(table, stream, **options))


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def archive(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return stream.getvalue()


def npy_header(shape, descr="<f4"):
    """An npy file that claims this shape and holds no data."""
    header = {"descr": descr, "fortran_order": False, "shape": shape}
    return saved(np.lib.format.write_array_header_1_0, header)


def assert_clean(table, names=NAMES):
    matrix = table.matrix if isinstance(table.matrix, np.ndarray) else table.matrix.toarray()
    assert matrix.dtype == np.float32
    assert matrix.flags.c_contiguous or matrix.flags.f_contiguous
    np.testing.assert_array_equal(matrix, X)
    np.testing.assert_array_equal(table.labels, Y)
    assert list(table.schema.feature_names) == list(names)
    assert table.origin is None


def said(result):
    return " ".join(result.warnings)
