"""NumPy's npz archives: dense `X` and `y`, or a SciPy sparse matrix."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidInputError
from core.tables.cells.sparse import compressed_matrix, sparse_table
from core.tables.cells.spelling import written
from core.tables.formats.arrays import npy
from core.tables.formats.arrays.npy import ArrayHeader, read_header, read_items, strings
from core.tables.names import listing, tidy
from core.tables.options import FormatOptions
from core.tables.source import CHUNK_BYTES, Source, unreadable
from core.tables.table import ReadRequest, Table

_MATRIX_KEYS = ("X", "x", "data", "features")
_LABEL_KEYS = ("y", "Y", "labels", "label", "target")
_NAME_KEYS = ("feature_names", "columns")
_ID_KEYS = ("ids", "sample_ids", "samples", "sample_names")


def read_npz(path: Path, members: list[str], request: ReadRequest) -> Table:
    arrays = {name[:-4]: Source(path, request.limits, "zip", name) for name in members}
    label_key = next((key for key in _LABEL_KEYS if key in arrays), None)
    if request.labels and (label_key or len(arrays) == 1):
        return _with_ids(npy.read(arrays[label_key or next(iter(arrays))], request), arrays)
    if {"format", "shape", "data"} <= arrays.keys():
        table = sparse_table(_read_sparse(arrays, request), request)
        table.notes.append("Read as a SciPy sparse matrix.")
    else:
        key = next((key for key in _MATRIX_KEYS if key in arrays), None)
        if key is None and arrays.keys() == {"arr_0", "arr_1"}:  # savez(file, X, y)
            key, label_key = "arr_0", "arr_1"
        if key is None and len(arrays) > 1:
            raise InvalidInputError(
                "unreadable_file",
                f"The npz file holds the arrays {listing(list(arrays))}. Save the matrix as X "
                "and the labels as y: numpy.savez(file, X=..., y=...).",
            )
        table = npy.read(arrays[key or next(iter(arrays))], request)
    if name_key := next((key for key in _NAME_KEYS if key in arrays), None):
        _name(table, arrays[name_key], request)
    if label_key and not request.exact:
        plain = FormatOptions(na_values=request.options.na_values)
        labels = npy.read(arrays[label_key], replace(request, options=plain, exact=True))
        if min(labels.values.shape) > 1:
            raise InvalidInputError(
                "wrong_shape", f"The array {label_key} must hold one label for each sample."
            )
        table.labels = labels.column(0) if labels.n_columns == 1 else labels.first_row()
    return _with_ids(table, arrays)


def _with_ids(table: Table, arrays: dict[str, Source]) -> Table:
    for key in (key for key in _ID_KEYS if key in arrays):
        with arrays[key].open() as stream:
            header = read_header(stream)
        if header.shape == (table.n_rows,) and header.dtype.kind in "SUiu":
            ids = _load(arrays[key], table.n_rows, "rows", kinds="SUiu")
            texts = strings(ids) if ids.dtype.kind in "SU" else ids.astype(str).tolist()
            table.ids[f"index {key}"] = [tidy(text) for text in texts]
    return table


def _name(table: Table, source: Source, request: ReadRequest) -> None:
    names = _load(source, request.limits.columns, "columns", kinds="SUiu")
    if names.size != table.n_columns:
        raise InvalidInputError(
            "length_mismatch",
            f"The file has {names.size:,} feature names for {table.n_columns:,} columns. "
            "If the matrix has features in rows, set `transpose=true`.",
        )
    texts = strings(names) if names.dtype.kind in "SU" else [written(float(it)) for it in names]
    table.names, table.named = [tidy(text) for text in texts], True


def _read_sparse(arrays: dict[str, Source], request: ReadRequest) -> Any:
    from scipy import sparse

    def load(key: str) -> NDArray[Any]:
        kinds = "biuf" if key == "data" else "iu"
        most = request.limits.cells * (2 if key == "coords" else 1)
        return _load(arrays[key], most + (key == "indptr"), "cells", kinds)

    try:
        (kind,) = strings(_load(arrays["format"], 1, "cells", "SU"))
        rows, columns = shape = tuple(load("shape").tolist())
        if request.options.transpose:
            rows, columns = columns, rows
        request.limits.check(rows=rows, columns=columns)
        if kind in ("csr", "csc", "bsr"):
            return compressed_matrix(kind, (load("data"), load("indices"), load("indptr")), shape)
        if kind == "dia":
            return sparse.dia_array((load("data"), load("offsets")), shape=shape)
        places = tuple(load("coords")) if "coords" in arrays else (load("row"), load("col"))
        return sparse.coo_array((load("data"), places), shape=shape)
    except (KeyError, ValueError, TypeError, OverflowError, ZeroDivisionError) as fault:
        raise unreadable("its sparse matrix is damaged, or not two-dimensional") from fault


def _load(source: Source, most: int, limit: str, kinds: str) -> NDArray[Any]:
    """A whole array in native byte order, once its size has been checked."""
    with source.open() as stream:
        header: ArrayHeader = read_header(stream)
        if header.size > most:
            source.limits.check(**{limit: header.size})
        source.limits.check(decompressed_bytes=header.size * header.dtype.itemsize)
        if header.dtype.kind not in kinds:
            raise unreadable(f"its array {source.member} has the type {header.dtype.name}")
        dtype = np.dtype(np.float32) if header.dtype.char == "e" else header.dtype
        array = np.empty(header.size, dtype.newbyteorder("="))
        step = max(1, CHUNK_BYTES // dtype.itemsize)
        for start in range(0, header.size, step):
            count = min(step, header.size - start)
            array[start : start + count] = read_items(stream, header.dtype, count)
    return array.reshape(header.shape, order="F" if header.fortran else "C")
