"""AnnData's h5ad: the matrix `X`, its features' names from `var`, and its samples from `obs`."""

import math
from typing import Any

import h5py
import numpy as np
import pyarrow as pa

from core.tables.cells.builder import dense_table
from core.tables.cells.sparse import compressed_matrix, sparse_table
from core.tables.formats.frames.arrow import samples_table
from core.tables.formats.frames.arrow_types import as_text
from core.tables.names import tidy
from core.tables.options import Limits
from core.tables.source import Source, library_faults, unreadable
from core.tables.table import ReadRequest, Table

# Those built into h5py. For any other, HDF5 would look for a plugin to run.
_FILTERS = {
    h5py.h5z.FILTER_DEFLATE,
    h5py.h5z.FILTER_SHUFFLE,
    h5py.h5z.FILTER_FLETCHER32,
    h5py.h5z.FILTER_LZF,
}
_STRING_BYTES = 64  # beyond its characters
_STRINGS_AT_ONCE = 1024  # many entries may point at one long string


def read(source: Source, request: ReadRequest) -> Table:
    request = request.with_options(transpose=False)
    with (
        source.unpacked() as path,
        library_faults("h5ad file"),
        h5py.File(path, "r", locking=False) as file,
    ):
        table = _AnnData(file, request.limits).read(request)
    table.notes.append("Read as h5ad.")
    return table


class _AnnData:
    """Every object is reached through `_get`, which stays within the file and the limits."""

    def __init__(self, file: Any, limits: Limits) -> None:
        self._file, self._limits, self._bytes = file, limits, 0

    def read(self, request: ReadRequest) -> Table:
        obs, var = self._get(self._file, "obs"), self._get(self._file, "var")
        if not (isinstance(obs, h5py.Group) and isinstance(var, h5py.Group)):
            raise unreadable(
                "it is an HDF5 file, but no h5ad of AnnData 0.7 or later",
                "Load it with scanpy or anndata and call write_h5ad, or export it as Parquet",
            )
        ids = self._index(obs, "rows")
        order = [as_text(name) for name in obs.attrs["column-order"]]
        self._limits.check_shape(len(ids), len(order))
        columns = {name: self._column(obs, name, len(ids)) for name in order}
        samples = samples_table(columns, request) if columns else None
        if request.labels and samples:
            table = samples
        else:
            table = self._matrix(len(ids), self._index(var, "columns"), request)
            table.samples = samples
        table.ids = {"obs index": ids}
        return table

    def _matrix(self, rows: int, names: list[str], request: ReadRequest) -> Table:
        matrix, shape = self._get(self._file, "X"), (rows, len(names))
        if matrix is None:
            raise unreadable("the h5ad file has no matrix X", "Set adata.X to the layer to use")
        if isinstance(matrix, h5py.Dataset):
            if matrix.shape != shape or matrix.dtype.kind not in "biuf":
                raise ValueError
            return dense_table(matrix, request, names)
        data, indices, indptr = (self._get(matrix, it) for it in ("data", "indices", "indptr"))
        self._limits.check(cells=data.size)
        layout = {"csr_matrix": "csr", "csc_matrix": "csc"}[as_text(matrix.attrs["encoding-type"])]
        if tuple(matrix.attrs["shape"]) != shape or data.dtype.kind not in "biuf":
            raise ValueError
        parts = (self._numbers(data), self._numbers(indices), self._numbers(indptr))
        return sparse_table(compressed_matrix(layout, parts, shape), request, names)

    def _index(self, frame: Any, limit: str) -> list[str]:
        name = as_text(frame.attrs["_index"])
        item = self._get(frame, name)
        if isinstance(item, h5py.Group):
            item = self._get(item, "values") or self._get(item, "codes")
        self._limits.check(**{limit: item.size})
        return [tidy(as_text(it)) for it in self._column(frame, name, item.size).to_pylist()]

    def _column(self, frame: Any, name: str, rows: int) -> Any:
        item, levels, mask = self._get(frame, name), None, None
        described = item
        if isinstance(item, h5py.Group):
            levels, mask = self._get(item, "categories"), self._get(item, "mask")
            item = self._get(item, "values" if levels is None else "codes")
        elif (older := self._get(frame, "__categories")) is not None:
            levels = described = self._get(older, name)
        if isinstance(levels, h5py.Group):
            levels = self._get(levels, "values")
        if not isinstance(item, h5py.Dataset) or item.shape != (rows,):
            return pa.nulls(rows, pa.struct([]))
        values = self._values(item)
        if levels is not None:
            return pa.DictionaryArray.from_arrays(
                pa.array(values, mask=values < 0),
                self._values(levels),
                ordered=bool(described.attrs.get("ordered", False)),
            )
        return pa.array(values, mask=None if mask is None else self._numbers(mask).astype(bool))

    def _values(self, dataset: Any) -> Any:
        if not h5py.check_string_dtype(dataset.dtype):
            return self._numbers(dataset)
        self._take(dataset.size * _STRING_BYTES)
        (length,), texts = dataset.shape, list[str]()
        for start in range(0, length, _STRINGS_AT_ONCE):
            part = dataset[start : start + _STRINGS_AT_ONCE].tolist()
            self._take(sum(map(len, part)))
            texts += map(as_text, part)
        return texts

    def _numbers(self, dataset: Any) -> Any:
        if dataset.dtype.kind not in "biuf" or dataset.ndim != 1:
            raise ValueError
        values = dataset[()]
        return values.astype(
            np.float32 if values.dtype.char == "e" else values.dtype.newbyteorder("="), copy=False
        )

    def _get(self, group: Any, name: str) -> Any:
        """None if there is no such member. A path, unlike a member's name, could cross a link."""
        if "/" in name or (link := group.get(name, getlink=True)) is None:
            return None
        item = group[name] if isinstance(link, h5py.HardLink) else None
        is_dataset = isinstance(item, h5py.Dataset)
        if item is None or (is_dataset and (item.external or item.is_virtual)):
            raise unreadable("it has links, which are never followed", "Write it with write_h5ad")
        if is_dataset:
            plan = item.id.get_create_plist()
            if any(plan.get_filter(i)[0] not in _FILTERS for i in range(plan.get_nfilters())):
                raise unreadable(
                    "its compression needs a plugin", 'Write it with compression="gzip"'
                )
            chunk = math.prod(item.chunks or ()) * item.dtype.itemsize
            self._limits.check(decompressed_bytes=chunk)
            self._take(item.size * item.dtype.itemsize)
        return item

    def _take(self, size: int) -> None:
        self._bytes += size
        self._limits.check(decompressed_bytes=self._bytes)
