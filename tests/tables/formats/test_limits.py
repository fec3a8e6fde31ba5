import gzip
import tracemalloc

import numpy as np
import openpyxl
import pyarrow as pa
import pytest
from scipy import sparse

from core.errors import TooLargeError
from core.tables.options import Limits
from tests.tables.writers import CSV, FRAME, X, Y, archive, npy_header, parquet, saved, with_column

WITH_LABELS = np.c_[X, Y]
FORMS = {
    "csv": (CSV, "y"),
    "xlsx": (saved(FRAME.to_excel, index=False), "y"),
    "parquet": (FRAME.to_parquet(), "y"),
    "list": (parquet(pa.table({"v": X.tolist(), "y": Y})), "y"),
    "npy": (WITH_LABELS, "x3"),
    "npz": (saved(np.savez, X=WITH_LABELS), "x3"),
    "sparse": (saved(sparse.save_npz, sparse.csr_array(WITH_LABELS + 2)), "x3"),
    "svmlight": ("0 1:1 2:1 3:1 4:1\n1 1:2 2:1 3:1 4:1\n" * 3, None),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("limit", "size"), [("rows", 6), ("columns", 4), ("cells", 24)])
def test_each_limit_holds_exactly_in_each_format(files, form, limit, size):
    content, label = FORMS[form]
    assert len(files.fit(content, label=label, limits=Limits(**{limit: size})).labels) == 6
    error = files.refusal(content, label=label, limits=Limits(**{limit: size - 1}))
    assert isinstance(error, TooLargeError)
    assert limit in error.detail


def far_cell(reference):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active[reference] = 1
    return saved(book.save)


ZEROS = b"0,1\n" * 5_000_000
CLAIMS = {
    "npy": lambda: npy_header((10**6, 10**6)),
    "npy in npz": lambda: archive({"X.npy": npy_header((10**6, 10**6))}),
    "npy of long strings": lambda: archive({"X.npy": npy_header((1000, 1000), "<U100000")}),
    "sparse shape": lambda: saved(sparse.save_npz, sparse.coo_array((10**12, 2))),
    "sparse entries": lambda: archive(
        {
            "format.npy": saved(np.save, np.array("csr")),
            "shape.npy": saved(np.save, np.array([2, 2])),
            "data.npy": npy_header((10**11,)),
        }
    ),
    "svmlight index": lambda: "1 1:1\n0 99999999999999:1\n",
    "last cell of a sheet": lambda: far_cell("XFD1048576"),
    "far cell of a sheet": lambda: far_cell("ZZ100000"),
    "gzip": lambda: gzip.compress(ZEROS, 1),
    "zip": lambda: archive({"a.csv": ZEROS}),
    "parquet of nulls": lambda: parquet(pa.table({"a": pa.nulls(21_000_000, pa.int8())})),
}


@pytest.mark.parametrize("claim", CLAIMS)
def test_a_small_file_that_claims_a_huge_table_is_refused_before_the_memory_is_taken(files, claim):
    content = CLAIMS[claim]()
    tracemalloc.start()
    error = files.refusal(content, labels=Y, limits=Limits(decompressed_bytes=10**6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert isinstance(error, TooLargeError)
    assert peak < 20e6


def test_indicators_count_towards_the_limit_on_columns(files):
    content = with_column("site", "aabcde")
    assert files.refusal(content, label="y", limits=Limits(columns=6)).code == "table_too_large"


def test_the_default_limits_admit_a_thousand_by_a_million(files):
    assert "cut short" in files.refusal(npy_header((1000, 10**6)), labels=Y).detail
