"""Parquet, read one column at a time on the calling thread."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from core.tables.formats.frames.arrow import ArrowReader
from core.tables.formats.frames.arrow_types import (
    leaf_count,
)
from core.tables.source import Source, unreadable
from core.tables.table import BLOCK_CELLS, Column, ReadRequest, Table

_FOOTER_GROWTH = 16  # Arrow holds a footer in about this many times its bytes


def warm_up() -> None:
    pa.chunked_array([[0.0]]).to_numpy()  # the first call imports pandas, where that is installed


def read(source: Source, request: ReadRequest) -> Table:
    with _reader(source, request) as reader:
        table = reader.read()
    table.reread = partial(_reread, source, request, reader.places) if reader.places else None
    table.notes.append("Read as Parquet.")
    return table


def _reread(
    source: Source, request: ReadRequest, places: dict[int, int], columns: list[int]
) -> list[Column | None]:
    with _reader(source, request) as reader:
        reader.places = places
        return reader.spelled(columns)


@contextmanager
def _reader(source: Source, request: ReadRequest) -> Iterator["_ParquetReader"]:
    with source.unpacked() as path:
        _check_footer(path, request)
        try:
            with _open(path) as file:
                yield _ParquetReader(path, file, request)
        except (pa.ArrowException, OSError, UnicodeError) as fault:
            if isinstance(fault, MemoryError):
                raise
            raise unreadable("the Parquet file is damaged, or uses what cannot be read") from fault


def _check_footer(path: Path, request: ReadRequest) -> None:
    with path.open("rb") as stream:
        stream.seek(-min(8, path.stat().st_size), os.SEEK_END)
        tail = stream.read()
    if tail[4:] != b"PAR1":
        raise unreadable("the Parquet file is cut short or encrypted")
    footer = int.from_bytes(tail[:4], "little")
    if footer > path.stat().st_size:
        raise unreadable("the Parquet file is damaged")
    if footer > 2**20:
        request.limits.check(decompressed_bytes=footer * _FOOTER_GROWTH)


@contextmanager
def _open(path: Path, **settings: Any) -> Iterator[Any]:
    file = pq.ParquetReader()  # ParquetFile would add a Python object for each column
    with pa.OSFile(str(path)) as stream:
        file.open(
            stream,
            pre_buffer=False,  # which would start threads
            buffer_size=2**20,
            thrift_string_size_limit=2**30,
            thrift_container_size_limit=2**24,
            **settings,
        )
        yield file


class _ParquetReader(ArrowReader):
    def __init__(self, path: Path, file: Any, request: ReadRequest) -> None:
        self._path, self._file = path, file
        meta, limits = file.metadata, request.limits
        self._groups = [meta.row_group(i) for i in range(meta.num_row_groups)]
        rows = max(meta.num_rows, sum(group.num_rows for group in self._groups))
        shape = (rows, meta.num_columns)
        limits.check_shape(*(shape[::-1] if request.options.transpose else shape))
        limits.check(decompressed_bytes=sum(group.total_byte_size for group in self._groups))
        schema = file.schema_arrow
        super().__init__(schema, rows, request)
        types = schema.types
        # Where each field starts among the file's leaf columns.
        leaves = {it: leaf_count(it) for it in set(types)}
        self._leaf = np.cumsum([0, *(leaves[it] for it in types)])

    def _stored_column(self, j: int) -> Any:
        if self._kinds[j] == "text" and self._rows > 10_000:  # repeated words are not spelled out
            leaf = int(self._leaf[j])
            with _open(self._path, metadata=self._file.metadata, read_dictionary=[leaf]) as file:
                column = file.read_column(j)
        else:
            column = self._file.read_column(j)
        if len(column) != self._rows:
            raise unreadable("the Parquet file's columns differ in length")
        return column

    def _keeps_dictionary(self, j: int) -> bool:
        chunks = (it.column(int(self._leaf[j])) for it in self._groups if it.num_rows)
        return all(it.has_dictionary_page for it in chunks)

    def _list_cells(self, j: int) -> int:
        return sum(group.column(int(self._leaf[j])).num_values for group in self._groups)

    def _batches(self, j: int, width: int) -> Iterator[Any]:
        groups, leaves = list(range(len(self._groups))), [int(self._leaf[j])]
        size = max(1, BLOCK_CELLS // width)
        batches = self._file.iter_batches(size, groups, leaves, use_threads=False)
        return (batch.column(0) for batch in batches)
