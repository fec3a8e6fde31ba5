"""The formats of genomics and of statistics packages."""

import gzip
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy import sparse

from core.errors import TooLargeError
from core.tables.options import Limits
from tests.tables.other_programs import (
    ARFF,
    ARFF_HEAD,
    CLS,
    FEATURE_COUNTS,
    GCT,
    GCT_3,
    GEO,
    IDS,
    SHEET,
    SPARSE_ARFF,
    STATUS,
    TEN_X,
    TRAW,
    h5ad,
    in_rows,
    mtx,
    r_file,
    r_matrix,
    stat_file,
    tar,
    xls,
)
from tests.tables.writers import CSV, FRAME, NAMES, X, Y, archive, assert_clean, said, saved, text

NAMED = FRAME[NAMES].assign(sample=IDS)
INDEXED = FRAME[NAMES].set_axis(IDS)
PACKED = {
    f"run/{name}.gz": gzip.compress(it if isinstance(it, bytes) else it.encode())
    for name, it in TEN_X.items()
}
# Each has the samples' ids, and is fitted with a sheet in another order.
WITH_IDS = {
    "featureCounts": FEATURE_COUNTS,
    "featureCounts from Windows": FEATURE_COUNTS.replace("\n", "\r\n").encode("utf-16"),
    "GCT": GCT,
    "GCT 1.3": GCT_3 + " \n\n",
    "GEO": gzip.compress(GEO.encode()),
    "traw": TRAW,
    "dense h5ad": h5ad(),
    "csr h5ad": h5ad(sparse.csr_array(X)),
    "csc h5ad": gzip.compress(h5ad(sparse.csc_array(X))),
    "10x": TEN_X,
    "10x in a tar": tar(PACKED),
    "10x in a zip": archive(PACKED | {"__MACOSX/._run": "x"}),
    "10x from Windows": TEN_X | {"matrix.mtx": TEN_X["matrix.mtx"].decode().encode("utf-16")},
    "mtx by samples": {"m": mtx(X), "genes.csv": text("gene", *NAMES), "cells.txt": text(*IDS)},
    "mtx by lengths": {"m": mtx(sparse.coo_array(X)), "a": text(*NAMES), "b": text(*IDS)},
    "Stata": stat_file("dta", NAMED),
    "old Stata": stat_file("dta", NAMED, version=10),
    "SPSS": stat_file("sav", NAMED, compress=True),
    "SAS transport": stat_file("xport", NAMED),
    "RDS": r_file("rds", INDEXED),
    "RData": r_file("rda", {"n": np.arange(3.0), "trial": INDEXED}, compression="xz"),
    "Feather": saved(INDEXED.reset_index(names="sample").to_feather, compression="zstd"),
    "xls": xls(NAMED),
    "npz": saved(np.savez, X=X, columns=NAMES, ids=IDS),
}


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


@pytest.mark.parametrize("form", WITH_IDS)
def test_each_format_is_joined_fitted_and_predicted_from(files, form):
    table = files.fit(WITH_IDS[form], labels=SHEET)
    assert_clean(table)
    assert sparse.issparse(table.matrix) == any(it in form for it in ("cs", "10x", "lengths"))
    inputs = files.predict(WITH_IDS[form], table.schema)
    np.testing.assert_array_equal(dense(inputs.matrix), X)
    assert len(set(inputs.ids)) == 6


@pytest.mark.parametrize("form", ["featureCounts", "GCT", "GEO", "traw", "dense h5ad", "10x"])
def test_a_format_that_fixes_its_orientation_ignores_transpose(files, form):
    assert_clean(files.fit(WITH_IDS[form], labels=SHEET, transpose=True))


@pytest.mark.parametrize("form", WITH_IDS)
@pytest.mark.parametrize(("limit", "size"), [("rows", 5), ("columns", 2), ("cells", 16)])
def test_each_limit_holds_in_each_format(files, form, limit, size):
    error = files.refusal(WITH_IDS[form], labels=Y[:2], limits=Limits(**{limit: size}))
    assert isinstance(error, TooLargeError)
    assert "labels file" not in error.detail


@pytest.mark.parametrize(
    "content", [GEO, GCT_3, h5ad(), h5ad(sparse.csr_array(X)), ARFF, SPARSE_ARFF]
)
def test_labels_may_come_from_what_the_file_says_of_its_samples(files, content):
    table = files.fit(content, label="status")
    assert_clean(table)
    assert (table.schema.classes, table.warnings) == (("control", "case"), [])


@pytest.mark.parametrize(
    ("content", "name", "values"),
    [(GEO, "bmi", [21.5, 30, 30, 30, 30, np.nan]), (h5ad(), "n", [0, 1, np.nan, 3, 4, 5])],
)
def test_such_a_column_can_be_a_covariate_at_fit_and_predict(files, content, name, values):
    table = files.fit(content, label="status", always=name)
    for matrix in (table.matrix, files.predict(content, table.schema).matrix):
        np.testing.assert_array_equal(matrix, np.c_[X, values])


@pytest.mark.parametrize("sheet", [GEO, h5ad()])
def test_such_a_file_can_be_the_labels_of_another(files, sheet):
    table = files.fit(INDEXED[::-1].to_csv(), labels=sheet, labels_column="status")
    np.testing.assert_array_equal(table.labels, Y[::-1])


@pytest.mark.parametrize("cells", [Y, STATUS, np.where(Y, "B", "A")])
def test_cls_codes_stand_for_the_classes_that_it_names(files, cells):
    labels = text("6 2 1", "# control case", " ".join(map(str, cells)))
    for table in (files.fit(GCT, labels), files.fit({"b.cls": labels, "a.gct": GCT})):
        assert_clean(table)
        assert table.schema.classes == ("control", "case")


@pytest.mark.parametrize(
    "content",
    [
        in_rows(["gene", "chrom", "start", "symbol", *IDS], lambda it: [it, "1", "5", it.upper()]),
        in_rows(["#OTU ID", *IDS, "taxonomy"], after=["Bacteria; Firmicutes"]),
        in_rows(["probe", *IDS, "remark"], after=["checked"]),
        FRAME[NAMES].set_axis(IDS).T.assign(Length=900).to_parquet(),
    ],
)
def test_columns_that_describe_the_features_are_no_samples(files, content):
    table = files.fit(content, labels=Y, transpose=True)
    assert_clean(table)
    assert "describe the features" in said(table)


def test_the_features_names_may_stand_last_and_a_total_is_pointed_out(files):
    frame = pd.DataFrame(X.T, columns=IDS).assign(gene=["age", "dose", "Total"])
    table = files.fit(frame.to_csv(index=False), labels=SHEET, transpose=True)
    assert_clean(table, frame.gene)
    assert "'Total', was used as a feature" in said(table)


def test_saying_where_the_table_starts_reads_any_text_as_a_plain_table(files):
    content = ARFF_HEAD + FRAME.to_csv(index=False, header=False)
    assert_clean(files.fit(content, label="x3", skip_rows=7), ["x0", "x1", "x2"])


def test_a_header_of_sample_numbers_is_no_feature(files):
    counts = np.random.default_rng(0).integers(100, 130, (3, 12))
    numbers, labels = np.arange(101, 113), np.arange(12) % 2
    sheet = pd.DataFrame({"sample": numbers, "y": labels}).to_csv(index=False)
    for corner, order, given in (
        ("Gene Symbol", np.arange(12)[::-1], labels[::-1]),
        ("what", np.arange(12), labels),
        ("what", np.arange(12)[::-1], sheet),
    ):
        content = pd.DataFrame(counts, NAMES, numbers[order]).to_csv(index_label=corner)
        table = files.fit(content, labels=given, transpose=True)
        np.testing.assert_array_equal(table.matrix, counts.T)
        np.testing.assert_array_equal(table.labels, labels[order])


def test_a_raw_file_has_plinks_phenotype_and_keeps_its_zero_genotypes(files):
    rows = [f"F {i + 11} 0 0 {1 + i % 2} {y} {i % 3}" for i, y in enumerate([1, 2, 0, -9, 2, 1])]
    content = text("FID IID PAT MAT SEX PHENOTYPE rs1_A", *rows)
    for options in ({}, {"label": "PHENOTYPE"}):
        table = files.fit(content, **options)
        assert (table.matrix[:].T.tolist(), table.labels.tolist()) == ([[0, 1, 1, 2]], [0, 1, 1, 0])
    assert files.fit(content, always="SEX").schema.feature_names == ["SEX", "rs1_A"]


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_value_labels_name_levels_and_classes_and_missing_codes_are_gaps(files, kind):
    code = "a" if kind == "dta" else 99.0
    frame = pd.DataFrame({"site": [1, 2, 3, 1, code, 3], "pain": [1, 2, 3, 4, 5, 5], "y": Y + 1})
    frame["seen"] = pd.date_range("2020-01-01", periods=6)
    labels = {"site": {1: "north", 2: "east", 3: "south"}, "pain": {5: "worst"}}
    labels["y"] = {1: "survived", 2: "died"}
    missing = {"missing_user_values" if kind == "dta" else "missing_ranges": {"site": [code]}}
    content = stat_file(kind, frame, variable_value_labels=labels, **missing)
    table = files.fit(content, label="y")
    assert table.schema.feature_names == ["site=east", "site=north", "site=south", "pain"]
    assert (table.schema.classes, table.labels.tolist()) == (("survived", "died"), Y.tolist())
    np.testing.assert_array_equal(table.matrix[3:5], [[0, 1, 0, 4], [np.nan] * 3 + [5]])
    assert "5 for 'worst'" in said(table)
    assert "'seen' was left out" in said(table)
    np.testing.assert_array_equal(files.predict(content, table.schema).matrix, table.matrix)
    for positive in ("survived", "1"):
        assert files.fit(content, label="y", positive=positive).schema.classes[1] == "survived"


def test_r_types_read_as_their_text_would(files):
    frame = pd.DataFrame(
        {
            "n": pd.array([1, None, 3, 4, 5, 6], "Int32"),
            "ok": pd.array([True, False, None, True, True, False], "boolean"),
            "site": pd.Categorical(pd.Index(["é", "b", None, "b", "é", "b"], dtype=object)),
            "y": Y.astype("i4"),
        }
    )
    ours, theirs = (
        files.fit(it, label="y") for it in (r_file("rds", frame), frame.to_csv(index=False))
    )
    assert ours.schema.feature_names == theirs.schema.feature_names
    np.testing.assert_array_equal(ours.matrix, theirs.matrix)


def test_one_of_several_r_tables_is_chosen_and_named(files):
    content = r_file("rda", {"codes": FRAME[["age"]], "trial": FRAME})
    assert "only 'trial'" in said(files.fit(content, label="y"))
    assert files.fit(content, labels=Y, sheet="codes").schema.feature_names == ["age"]


def test_an_r_matrix_may_have_features_in_rows(files):
    assert_clean(files.fit(r_matrix(X.T, NAMES, IDS), labels=SHEET, transpose=True))


def replace_x(make):
    def change(file):
        del file["X"]
        make(file)

    return h5ad(change=change)


def test_a_file_cannot_make_the_reader_open_another(files, tmp_path):
    (other := tmp_path / "other.h5").write_bytes(h5ad())
    (raw := tmp_path / "raw").write_bytes(X.tobytes())
    layout = h5py.VirtualLayout(X.shape, "f8")
    layout[:] = h5py.VirtualSource(str(other), "X", X.shape)

    def by_soft_link(file):
        file["far"], file["X"] = h5py.ExternalLink(str(other), "/"), h5py.SoftLink("/far/X")

    def by_path(file):
        file["obs/far"] = h5py.ExternalLink(str(other), "/obs")
        file["obs"].attrs["_index"] = "far/_index"

    for content in (
        replace_x(lambda file: file.update(X=h5py.ExternalLink(str(other), "X"))),
        replace_x(lambda file: file.create_dataset("X", X.shape, "f8", external=str(raw))),
        replace_x(lambda file: file.create_virtual_dataset("X", layout)),
        replace_x(
            lambda file: file.create_dataset(
                "X", X.shape, "f8", compression=32001, allow_unknown_filter=True
            )
        ),
        replace_x(by_soft_link),
        h5ad(change=by_path),
        tar({"table.csv": other}),
    ):
        assert files.refusal(content, labels=Y).code == "unreadable_file"


def many_cells(file):
    file["obs"].attrs["_index"] = "many"
    file.create_dataset("obs/many", (10**10,), "S8", chunks=(10,))


LONG_ALTREP = (
    b"X\n\0\0\0\3\0\4\3\0\0\3\5\0\0\0\0\5UTF-8\0\0\0\xee\0\0\0\2\0\0\0\1\0\4\0\x09\0\0\0\x0e"
    b"compact_intseq\0\0\0\xfe\0\0\0\x0e\0\0\0\3"
    + np.array([2e9, 1, 1], ">f8").tobytes()
    + b"\0\0\0\xfe"
)


@pytest.mark.parametrize(
    "claim",
    [
        lambda: h5ad(change=many_cells),
        lambda: "%%MatrixMarket matrix coordinate real general\n2 2 9000000000\n",
        lambda: "%%MatrixMarket matrix array real general\n1000000 1000000\n",
        lambda: saved(pd.DataFrame({"a": np.zeros(10**6)}).to_feather, compression="zstd"),
        lambda: saved(
            lambda it: pa.feather.write_feather(
                pa.table({"a": pa.nulls(10**8)}), it, chunksize=10**8
            )
        ),
        lambda: r_file("rds", pd.DataFrame({"a": np.zeros(10**6)})),
        lambda: LONG_ALTREP,
        lambda: stat_file("dta", FRAME).replace(b"<N>\6\0\0\0", b"<N>\0\0\0\x70"),
        lambda: GCT.replace("3\t6", "900000000\t6", 1),
        lambda: tar({"a.csv": b"0,1\n" * 10**6}),
    ],
)
def test_a_small_file_that_claims_a_huge_table_is_refused(files, claim):
    error = files.refusal(claim(), labels=Y, limits=Limits(decompressed_bytes=10**6))
    assert isinstance(error, TooLargeError)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"MATLAB 5.0 MAT-file", "writematrix"),
        (b"^HEADER\n!AdatId\tGID-1\n", "SomaDataIO"),
        (b"RDA3\nA\n3\n", "saveRDS"),
        ("^SERIES = GSE1\n!Series_title = x\n", "series matrix"),
        (b"BCF\x02\x02", "plink2"),
        (r_file("rds", np.arange(3.0)), "no data frame"),
        (h5ad(change=lambda file: file.pop("obs")), "no h5ad"),
        (h5ad()[:2000], "damaged"),
        (WITH_IDS["SAS transport"][:-50], "cut short"),
        (GCT.rsplit("level", 1)[0], "states 3 features"),
        (GEO.rsplit("!series", 1)[0], "cut short"),
        (ARFF_HEAD + "1,2,case\n", "3 values for 4"),
        (ARFF_HEAD + "1,2,3,case,{2}\n", "weight"),
        (TEN_X | {"barcodes.tsv": text(*IDS[:2])}, "name files"),
        ({"a.csv": FRAME.to_csv(), "b.csv": SHEET}, "as `labels`"),
        ({"a.gct": GCT, "b.cls": CLS.replace("6 2", "7 2")}, "CLS"),
    ],
)
def test_what_is_not_read_is_named_with_a_remedy(files, content, cause):
    assert cause in files.refusal(content, labels=Y).detail


def test_a_library_is_imported_only_when_a_file_needs_it():
    script = (
        "import sys, core.tables.predicting.files, core.tables.study.training as it; it.warm_up();"
        "assert not {'h5py', 'pyreadstat', 'rdata', 'scipy.io'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[3])


def test_skipping_its_head_reads_an_adat_file(files):
    assert_clean(files.fit("^HEADER\n!AdatId\tGID-1\n" + CSV, label="y", skip_rows=2))
