"""Parquet, read one column at a time on the calling thread."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from core.errors import InvalidInputError
from core.tables.cells.builder import TableBuilder, empty_table
from core.tables.formats.frames.arrow_types import (
    NUMERIC,
    READABLE,
    as_numbers,
    as_text,
    kind_of,
    leaf_count,
    pandas_columns,
)
from core.tables.names import DefaultNames, shown, tidy
from core.tables.source import Source, unreadable
from core.tables.table import BLOCK_CELLS, Column, Request, Table

_FOOTER_GROWTH = 16  # Arrow holds a footer in about this many times its bytes


def warm_up() -> None:
    pa.chunked_array([[0.0]]).to_numpy()  # the first call imports pandas, where that is installed


def read(source: Source, request: Request) -> Table:
    with source.unpacked() as path:
        return _read_file(path, request)


def _read_file(path: Path, request: Request) -> Table:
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
    try:
        with _open(path) as file:
            table = _ParquetReader(path, file, request).read()
    except (pa.ArrowException, OSError, UnicodeError) as fault:
        if isinstance(fault, MemoryError):
            raise
        raise unreadable("the Parquet file is damaged, or uses what cannot be read") from fault
    table.notes.append("Read as Parquet.")
    return table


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


class _ParquetReader:
    def __init__(self, path: Path, file: Any, request: Request) -> None:
        self._path, self._file, self._request = path, file, request
        meta, limits = file.metadata, request.limits
        self._groups = [meta.row_group(i) for i in range(meta.num_row_groups)]
        self._rows = max(meta.num_rows, sum(group.num_rows for group in self._groups))
        shape = (self._rows, meta.num_columns)
        limits.check_shape(*(shape[::-1] if request.options.transpose else shape))
        limits.check(decompressed_bytes=sum(group.total_byte_size for group in self._groups))
        if min(shape) <= 0:
            raise empty_table()
        schema = file.schema_arrow
        self._fields, types = schema.names, schema.types
        kinds = {it: kind_of(it) for it in set(types)}
        self._kinds = [kinds[it] for it in types]
        for j in () if request.options.transpose else request.ignored_columns(self._fields):
            self._kinds[j] = "lists" if self._kinds[j] == "list" else self._kinds[j]
        self._indexes, self._categories = pandas_columns(schema, self._fields)
        self._categories |= {j for j, kind in enumerate(self._kinds) if kind == "category"}
        # Where each field starts among the file's leaf columns.
        leaves = {it: leaf_count(it) for it in kinds}
        self._leaf = np.cumsum([0, *(leaves[it] for it in types)])

    def read(self) -> Table:
        request, kinds = self._request, self._kinds
        turned = request.options.transpose
        lists = {j: self._list_width(j) for j, kind in enumerate(kinds) if kind == "list"}
        fields = list(range(len(kinds)))
        names: Sequence[str]
        if turned:
            naming = [j for j in fields if j in self._indexes or kinds[j] in ("text", "category")]
            fields = [j for j in fields if j not in naming and kinds[j] in READABLE]
            names = self._row_names(naming) if naming else DefaultNames(self._rows)
        else:
            names = self._column_names(lists)
        widths = np.array([lists.get(j, 1) for j in fields], np.int64)
        starts = dict(zip(fields, (np.cumsum(widths) - widths).tolist(), strict=True))
        builder = TableBuilder((self._rows, int(widths.sum())), request, "C" if lists else "F")
        builder.keep_precise(request.precise_columns(names))
        self._read_numbers(builder, [j for j in fields if kinds[j] in NUMERIC], starts)
        for j in fields:
            if kinds[j] in ("text", "category"):
                self._read_words(builder, j, starts[j])
            elif kinds[j] == "list":
                self._read_list(builder, j, starts[j], lists[j])
            elif kinds[j] not in NUMERIC:
                builder.put(0, starts[j], np.full((self._rows, 1), np.nan))
        table = builder.finish(names)
        table.named = not isinstance(names, DefaultNames)
        if not turned:
            table.booleans = {starts[j] for j in fields if kinds[j] == "boolean"}
            table.indexes = {starts[j] for j in self._indexes}
            table.categories = {starts[j] for j in self._categories}
            table.unreadable = {starts[j]: kinds[j] for j in fields if kinds[j] not in READABLE}
            texts = {starts[j]: j for j in fields if kinds[j] in ("text", "category")}
            for at, j in texts.items():
                if not np.isnan(table.column(at).numbers).all():
                    words, places = self._words(j)
                    table.spelled[at] = Column.of_words(map(tidy, words)).take(places)
            if len(lists) == 1:
                ((j, width),) = lists.items()
                table.vector = range(starts[j], starts[j] + width)
        return table

    def _column(self, j: int) -> Any:
        if self._kinds[j] == "text" and self._rows > 10_000:  # repeated words are not spelled out
            leaf = int(self._leaf[j])
            with _open(self._path, metadata=self._file.metadata, read_dictionary=[leaf]) as file:
                column = file.read_column(j)
        else:
            column = self._file.read_column(j)
        if len(column) != self._rows:
            raise unreadable("the Parquet file's columns differ in length")
        return column

    def _read_numbers(
        self, builder: TableBuilder, fields: list[int], starts: dict[int, int]
    ) -> None:
        block = np.empty((max(1, BLOCK_CELLS // self._rows), self._rows))
        first = count = 0
        for j in fields:
            if count and (count == len(block) or starts[j] != first + count):
                builder.put(0, first, block[:count].T)
                count = 0
            first = first if count else starts[j]
            block[count] = as_numbers(self._column(j), self._kinds[j])
            count += 1
        if count:
            builder.put(0, first, block[:count].T)

    def _words(self, j: int) -> tuple[list[str], Any]:
        """The distinct texts, the last of them empty, and each row's place among them."""
        texts: list[str] = []
        places = []
        for chunk in self._column(j).chunks:
            if not pa.types.is_dictionary(chunk.type):
                chunk = chunk.cast(pa.large_binary()).dictionary_encode()
            indices = chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()
            places.append(np.where(indices < 0, -1, indices + len(texts)))
            texts += map(as_text, chunk.dictionary.to_pylist())
        return [*texts, ""], np.concatenate(places)

    def _read_words(self, builder: TableBuilder, j: int, start: int) -> None:
        texts, places = self._words(j)
        numbers, codes = builder.cells.read(texts)
        places = places[:, None]
        builder.put(0, start, numbers[places], None if codes is None else codes[places])

    def _list_width(self, j: int) -> int:
        leaf = int(self._leaf[j])
        cells = sum(group.column(leaf).num_values for group in self._groups)
        self._request.limits.check(cells=cells, columns=cells // self._rows)
        for lists in self._batches(j, max(1, cells // self._rows)):
            if (width := pc.max(pc.list_value_length(lists)).as_py()) is not None:
                side = "rows" if self._request.options.transpose else "columns"
                self._request.limits.check(**{side: width})
                return max(int(width), 1)
        return 1

    def _batches(self, j: int, width: int) -> Any:
        groups, leaves = list(range(len(self._groups))), [int(self._leaf[j])]
        size = max(1, BLOCK_CELLS // width)
        batches = self._file.iter_batches(size, groups, leaves, use_threads=False)
        return (batch.column(0) for batch in batches)

    def _read_list(self, builder: TableBuilder, j: int, start: int, width: int) -> None:
        row = 0
        for lists in self._batches(j, width):
            lengths = pc.list_value_length(lists).fill_null(-1).to_numpy()
            if (odd := np.flatnonzero((lengths >= 0) & (lengths != width))).size:
                raise InvalidInputError(
                    "ragged_rows",
                    f"In column {shown(self._fields[j])}, the list in row {row + odd[0] + 1} has "
                    f"{lengths[odd[0]]} values where others have {width}. Give all one length.",
                )
            block = np.full((len(lists), width), np.nan)
            items = lists.flatten()
            block[lengths >= 0] = as_numbers(items, kind_of(items.type)).reshape(-1, width)
            if row + len(lists) <= self._rows:
                builder.put(row, start, block)
            row += len(lists)
        if row != self._rows:
            raise unreadable("the Parquet file's columns differ in length")

    def _column_names(self, lists: dict[int, int]) -> Sequence[str]:
        names = [tidy(name) for name in self._fields]
        plain = len(lists) == 1 and not any(it in DefaultNames(sum(lists.values())) for it in names)
        if plain and len(names) == 1:
            return DefaultNames(lists[0])
        self._request.limits.check(columns=sum(lists.values()))
        for j, width in sorted(lists.items(), reverse=True):
            parts = DefaultNames(width) if plain else (f"{names[j]}[{i}]" for i in range(width))
            names[j : j + 1] = parts
        return names

    def _row_names(self, naming: list[int]) -> list[str]:
        j = next((j for j in naming if self._kinds[j] in ("text", "category")), naming[0])
        return [tidy(as_text(value)) for value in self._column(j).to_pylist()]
