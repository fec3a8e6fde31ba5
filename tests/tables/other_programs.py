"""The formats of other programs, written as those programs write them."""

import io
import tarfile
import tempfile
import warnings
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pyreadstat
import rdata
import xlwt
from scipy import sparse
from scipy.io import mmwrite

from tests.tables.writers import NAMES, X, Y, saved, text

IDS = [f"s-{i}" for i in range(6)]
STATUS = np.where(Y, "case", "control").tolist()
SHEET = pd.DataFrame({"run": IDS, "status": STATUS})[::-1].to_csv(index=False)


def on_disk(write):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write(str(path := Path(folder, "file")))
        return path.read_bytes()


def stat_file(kind, frame, **settings):
    return on_disk(lambda path: getattr(pyreadstat, f"write_{kind}")(frame, path, **settings))


def r_file(kind, content, **settings):
    def plain(item):
        if isinstance(item, dict):
            return {name: plain(it) for name, it in item.items()}
        if isinstance(item, pd.DataFrame) and not isinstance(item.index, pd.RangeIndex):
            return item.set_axis(item.index.astype(object))
        return item

    return on_disk(lambda path: getattr(rdata, f"write_{kind}")(path, plain(content), **settings))


def r_matrix(matrix, *dimnames):
    """As saveRDS writes a matrix with names, which the library cannot."""

    def words(*numbers):
        return np.array(numbers, ">i4").tobytes()

    def chars(name):
        return words(0x40009, len(name)) + name.encode()

    def attribute(name):
        return words(0x402, 1) + chars(name)

    sides = b"".join(words(16, len(it)) + b"".join(map(chars, it)) for it in dimnames)
    values = words(0x20E, matrix.size) + matrix.astype(">f8").tobytes("F")
    shape = attribute("dim") + words(13, 2, *matrix.shape)
    names = attribute("dimnames") + words(19, 2) + sides + words(254)
    return b"X\n" + words(2, 0x40300, 0x20300) + values + shape + names


def xls(frame):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([list(frame), *frame.to_numpy(object).tolist()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    return saved(book.save)


def h5ad(matrix=X, change=None):
    stream = io.BytesIO()
    with h5py.File(stream, "w") as file:
        if sparse.issparse(matrix):
            group = file.create_group("X")
            group.attrs.update({"encoding-type": f"{matrix.format}_matrix", "shape": matrix.shape})
            for part in ("data", "indices", "indptr"):
                group.create_dataset(part, data=getattr(matrix, part), compression="gzip")
        else:
            file.create_dataset("X", data=matrix, chunks=(4, 2))
        for name, index, order in (("obs", IDS, ["status", "n", "ok"]), ("var", NAMES, [])):
            file.create_group(name).attrs.update({"_index": "_index", "column-order": order})
            file[f"{name}/_index"] = np.array(index, h5py.string_dtype())
        file["obs/status/codes"] = (1 - Y).astype("i1")
        file["obs/status/categories"] = np.array(["case", "control"], h5py.string_dtype())
        file["obs/n/values"], file["obs/n/mask"] = np.arange(6), np.arange(6) == 2
        file["obs/ok"] = Y == 1
        if change:
            change(file)
    return stream.getvalue()


def mtx(matrix):
    return saved(mmwrite, matrix)


def in_rows(head, before=lambda name: [name], after=()):
    """The table with a feature in each row, apart by tabs."""
    rows = [[*before(name), *map(str, it), *after] for name, it in zip(NAMES, X.T, strict=True)]
    return text(*("\t".join(row) for row in [head, *rows]))


def tar(members, mode="w:gz"):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode=mode) as packed:
        for name, content in members.items():
            entry = tarfile.TarInfo(name)
            if isinstance(content, Path):
                entry.type, entry.linkname, content = tarfile.SYMTYPE, str(content), b""
            content = content.encode() if isinstance(content, str) else content
            entry.size = len(content)
            packed.addfile(entry, io.BytesIO(content))
    return stream.getvalue()


def tabbed(name, cells):
    return "\t".join([name, *(f'"{cell}"' for cell in cells)])


TEN_X = {
    "barcodes.tsv": text(*IDS),
    "matrix.mtx": mtx(sparse.coo_array(X.T)),
    "features.tsv": text(*(f"{name}\t{name.upper()}\tGene Expression" for name in NAMES)),
}
GCT = "#1.2\n3\t6\n" + in_rows(["Name", "Description", *IDS], lambda name: [name, "na"])
GCT_3 = "#1.3\n3\t6\t1\t1\n" + in_rows(["id", "entrez", *IDS], lambda name: [name, "7"]).replace(
    "\n", "\n" + "\t".join(["status", "na", *STATUS]) + "\n", 1
)
CLS = text("6 2 1", "# control case", " ".join(map(str, Y)))
FEATURE_COUNTS = "# Program:featureCounts v2.0.6\n" + in_rows(
    ["Geneid", "Chr", "Start", "End", "Strand", "Length", *(f"out/{it}.sorted.bam" for it in IDS)],
    lambda name: [name, "1", "11;90", "70;120", "+", "89"],
)
GEO = (
    text(
        '!Series_title\t"Trial, of a drug"',
        "",
        tabbed("!Sample_title", IDS),
        tabbed("!Sample_geo_accession", [f"GSM{i}" for i in range(6)]),
        tabbed(
            "!Sample_characteristics_ch1", ["bmi: 21.5", *(f"status: {it}" for it in STATUS[1:])]
        ),
        tabbed("!Sample_characteristics_ch1", [f"status: {STATUS[0]}", *["bmi: 30"] * 4, ""]),
        "!series_matrix_table_begin",
    )
    + in_rows(['"ID_REF"', *(f'"GSM{i}"' for i in range(6))], lambda name: [f'"{name}"'])
    + "!series_matrix_table_end\n"
)
TRAW = in_rows(
    ["CHR", "SNP", "(C)M", "POS", "COUNTED", "ALT", *(f"F_{it}" for it in IDS)],
    lambda name: ["1", name, "0", "100", "A", "G"],
)
ARFF_HEAD = text(
    "% A trial, with a comment",
    "@RELATION trial",
    *(f"@attribute '{name}' REAL" for name in NAMES),
    "@attribute status {control, 'case'}",
    "@data",
)
ARFF = ARFF_HEAD + text(
    *(f"{a}, {b},{c},'{y}' % ok" for (a, b, c), y in zip(X, STATUS, strict=True))
)
SPARSE_ARFF = ARFF_HEAD + text(
    *(
        "{" + ", ".join([f"{j} {it}" for j, it in enumerate(row) if it] + ["3 case"] * y) + "}"
        for row, y in zip(X, Y, strict=True)
    )
)
