"""Arrow columns to a table, one at a time. Every format with typed columns comes through here."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import filterfalse, groupby
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from core.errors import InvalidInputError
from core.tables.cells.builder import TableBuilder, empty_table
from core.tables.cells.identifiers import is_numbered_like
from core.tables.cells.spelling import MISSING, is_number
from core.tables.formats.frames.arrow_types import (
    NUMERIC,
    READABLE,
    as_numbers,
    as_text,
    is_uuid,
    kind_of,
    level_texts,
    spelled_dates,
)
from core.tables.formats.frames.orders import declared_places, ordered_fields
from core.tables.formats.frames.pandas_notes import pandas_notes
from core.tables.names import DefaultNames, shown, tidy
from core.tables.options import FormatOptions
from core.tables.source import unreadable
from core.tables.table import BLOCK_CELLS, DATES, NOTED_INDEX, Column, ReadRequest, Table
from core.tables.text.header import is_feature_heading, is_word
from core.tables.text.margins import annotations_warning, is_annotation
from core.tables.text.second_names import completed, tells_apart

_GLANCE = 200  # rows
INDEX = "__index_level_0__"  # the name for a column of row names, as in pandas' files


def frame_table(frame: Any, request: ReadRequest) -> Table:
    """From an Arrow table that is in memory."""
    reader = _Frame(frame, request)
    table = reader.read()
    table.reread = reader.spelled if reader.places else None
    return table


def samples_table(columns: dict[str, Any], request: ReadRequest) -> Table:
    """From what a matrix's file says about its samples: a list or an array for each name."""
    plain = FormatOptions(na_values=request.options.na_values)
    return frame_table(pa.table(columns), replace(request, options=plain, exact=True))


class ArrowReader(ABC):
    def __init__(self, schema: Any, rows: int, request: ReadRequest) -> None:
        self._notes = notes = pandas_notes(schema, rows)
        self._stored = len(schema)  # fields; one more may be a named index that pandas only noted
        if notes.steps_name not in ("", *schema.names) and not request.options.transpose:
            schema = schema.append(pa.field(notes.steps_name, pa.int64()))
        self._schema, self._rows, self._request = schema, rows, request
        self._fields, types = schema.names, schema.types
        shape = (rows, len(types))
        request.limits.check_shape(*(shape[::-1] if request.options.transpose else shape))
        if min(shape) <= 0:
            raise empty_table()
        kinds = {it: kind_of(it) for it in set(types)}
        self._kinds = [kinds[it] for it in types]
        self._uuids = [
            j for j, it in enumerate(types if any(map(is_uuid, kinds)) else ()) if is_uuid(it)
        ]
        for j in () if request.options.transpose else request.ignored_columns(self._fields):
            self._kinds[j] = "lists" if self._kinds[j] == "list" else self._kinds[j]
        self._indexes = self._among(notes.indexes) | {*range(self._stored, len(types))}
        self._indexes |= {j for j, it in enumerate(self._fields) if it.startswith("__index_level_")}
        self._ordered = ordered_fields(schema, self._among(notes.ordered))
        self._categories = self._among(notes.categories)
        self._categories |= {j for j, kind in enumerate(self._kinds) if kind == "category"}
        self.places: dict[int, int] = {}  # a column of the table -> its field

    @abstractmethod
    def _stored_column(self, j: int) -> Any:
        """Field j, as a chunked array."""

    @abstractmethod
    def _list_cells(self, j: int) -> int:
        """How many values the lists of field j hold together."""

    @abstractmethod
    def _batches(self, j: int, width: int) -> Iterator[Any]:
        """The lists of field j, which are about this long, some rows at a time."""

    def _keeps_dictionary(self, j: int) -> bool:
        """Whether the levels of field j come from the file, and not from a look at its rows."""
        return True

    def _column(self, j: int) -> Any:
        if j == self._stored:
            return pa.chunked_array([np.array(self._notes.steps, np.int64)])
        column = self._stored_column(j)
        if j in self._uuids:
            return pa.chunked_array([list(map(as_text, column.to_pylist()))], pa.string())
        return column

    def _among(self, names: frozenset[str]) -> set[int]:
        return {j for j, it in enumerate(self._fields if names else ()) if it in names}

    def spelled(self, columns: list[int]) -> list[Column | None]:
        """As `Table.reread`, once `places` is known."""
        return [self._spelled(self.places[j]) if j in self.places else None for j in columns]

    def _spelled(self, j: int) -> Column:
        column = self._column(j)
        if self._kinds[j] == DATES:
            return spelled_dates(column)
        if self._kinds[j] in ("text", "category") or pa.types.is_integer(column.type):
            texts, places = self._words(j, column)
            words = ("" if word in MISSING else word for word in map(tidy, texts))
            return Column.of_words(words).take(places)
        return Column(as_numbers(column, self._kinds[j]), np.zeros(self._rows, np.int32), ("",))

    def read(self) -> Table:
        request, kinds = self._request, self._kinds
        turned = request.options.transpose
        lists = {j: self._list_width(j) for j, kind in enumerate(kinds) if kind == "list"}
        fields = list(range(len(kinds)))
        names: Sequence[str]
        notes = list[str]()
        if turned:
            ignored = request.ignored_columns(self._fields)
            naming = [j for j in fields if j in self._indexes or kinds[j] in ("text", "category")]
            naming = self._without_samples(naming)
            fields = [j for j in fields if j not in naming and kinds[j] in READABLE]
            fields = [j for j in fields if not (is_annotation(self._fields[j]) or j in ignored)]
            names = self._row_names(naming, fields, notes) if naming else DefaultNames(self._rows)
        else:
            names = self._column_names(lists)
        widths = np.array([lists.get(j, 1) for j in fields], np.int64)
        starts = dict(zip(fields, (np.cumsum(widths) - widths).tolist(), strict=True))
        builder = TableBuilder((self._rows, int(widths.sum())), request, "C" if lists else "F")
        builder.keep_precise(request.precise_columns(names))
        numeric = (j for j in fields if kinds[j] in NUMERIC)
        for is_boolean, run in groupby(numeric, lambda j: kinds[j] == "boolean"):
            self._read_numbers(builder, list(run), starts, is_boolean=is_boolean)
        for j in fields:
            if kinds[j] in ("text", "category"):
                self._read_words(builder, j, starts[j])
            elif kinds[j] == "list":
                self._read_list(builder, j, starts[j], lists[j])
            elif kinds[j] not in NUMERIC:
                builder.put(0, starts[j], np.full((self._rows, 1), np.nan))
        table = builder.finish(names)
        table.named = not isinstance(names, DefaultNames)
        table.notes += notes
        if turned and not lists:
            table.ids["header"] = [tidy(self._fields[j]) for j in fields]
            table.margins = [self._fields[j] for j in sorted({*range(len(kinds))} - {*fields})]
            used = {*fields, *naming[:1], *self._indexes, *ignored}
            if others := [it for j, it in enumerate(self._fields) if j not in used]:
                table.warnings.append(annotations_warning(others))
        if not turned:
            table.booleans = {starts[j] for j in fields if kinds[j] == "boolean"}
            table.indexes = {starts[j] for j in self._indexes}
            table.categories = {starts[j] for j in self._categories}
            table.orders = {
                starts[j]: declared_places(
                    self._schema.field(j),
                    self._column(j),
                    keeps_dictionary=self._keeps_dictionary(j),
                )
                for j in self._ordered
                if kinds[j] in ("number", "text", "category")
            }
            table.unreadable = {starts[j]: kinds[j] for j in fields if kinds[j] not in READABLE}
            table.annotations = {starts[j] for j in self._uuids}
            table.noted_index = starts.get(self._stored)
            table.dated = {starts[j] for j in self._among(self._notes.periods)}
            spelled = (j for j in fields if kinds[j] in (*READABLE, DATES) and j not in lists)
            self.places = {starts[j]: j for j in spelled}
            steps, name = self._notes.steps, self._notes.steps_name
            if not name and steps.start > self._rows:  # too high for row numbers
                table.ids[NOTED_INDEX] = list(map(str, steps))
            if len(lists) == 1:
                ((j, width),) = lists.items()
                table.vector = range(starts[j], starts[j] + width)
        return table

    def _read_numbers(
        self, builder: TableBuilder, fields: list[int], starts: dict[int, int], *, is_boolean: bool
    ) -> None:
        block = np.empty((max(1, BLOCK_CELLS // self._rows), self._rows))
        first = count = 0
        for j in fields:
            if count and (count == len(block) or starts[j] != first + count):
                builder.put(0, first, block[:count].T, is_boolean=is_boolean)
                count = 0
            first = first if count else starts[j]
            block[count] = as_numbers(self._column(j), self._kinds[j])
            count += 1
        if count:
            builder.put(0, first, block[:count].T, is_boolean=is_boolean)

    def _words(self, j: int, column: Any) -> tuple[list[str], Any]:
        """The distinct texts, the last of them empty, and each row's place among them."""
        texts: list[str] = []
        places = []
        for chunk in column.chunks:
            if pa.types.is_integer(chunk.type):
                chunk = chunk.dictionary_encode()
            elif not pa.types.is_dictionary(chunk.type):
                chunk = chunk.cast(pa.large_binary()).dictionary_encode()
            indices = chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()
            places.append(np.where(indices < 0, -1, indices + len(texts)))
            texts += level_texts(self._schema.field(j), chunk.dictionary)
        return [*texts, ""], np.concatenate(places)

    def _read_words(self, builder: TableBuilder, j: int, start: int) -> None:
        texts, places = self._words(j, self._column(j))
        numbers, codes = builder.cells.read(texts)
        places = places[:, None]
        builder.put(0, start, numbers[places], None if codes is None else codes[places])

    def _list_width(self, j: int) -> int:
        cells = self._list_cells(j)
        self._request.limits.check(cells=cells, columns=cells // self._rows)
        for lists in self._batches(j, max(1, cells // self._rows)):
            if (width := pc.max(pc.list_value_length(lists)).as_py()) is not None:
                side = "rows" if self._request.options.transpose else "columns"
                self._request.limits.check(**{side: width})
                return max(int(width), 1)
        return 1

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
                builder.put(row, start, block, is_boolean=kind_of(items.type) == "boolean")
            row += len(lists)
        if row != self._rows:
            raise unreadable("its columns differ in length")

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

    def _texts(self, j: int, most: int | None = None) -> list[str]:
        return [tidy(as_text(value)) for value in self._column(j)[:most].to_pylist()]

    def _without_samples(self, worded: list[int]) -> list[int]:
        """With features in rows, one label or one stray word makes a sample's column text."""
        numeric = [
            j for j, it in enumerate(self._kinds) if it in NUMERIC and j not in self._indexes
        ]

        def is_sample(j: int) -> bool:
            if j in self._indexes or is_feature_heading(self._fields[j]):
                return False
            cells = self._texts(j, _GLANCE)
            if sum(map(is_number, cells)) <= sum(map(is_word, cells)):
                return False
            if not numeric:
                return bool(j or self._indexes)
            ends = (self._fields[it] for it in (numeric[0], numeric[-1]))
            return numeric[0] < j < numeric[-1] or is_numbered_like(self._fields[j], ends)

        return list(filterfalse(is_sample, worded))

    def _row_names(self, naming: list[int], samples: list[int], notes: list[str]) -> list[str]:
        texts = self._texts
        first = next((j for j in naming if self._kinds[j] in ("text", "category")), naming[0])
        left = (j for j in range(min(samples, default=0)) if self._kinds[j] in ("text", "number"))
        keys = (j for j in left if j != first and tells_apart(self._fields[j], texts(j, _GLANCE)))
        if (second := next(keys, None)) is None:
            return texts(first)
        return completed(texts(first), texts(second), self._request.known, notes)


class _Frame(ArrowReader):
    def __init__(self, frame: Any, request: ReadRequest) -> None:
        super().__init__(frame.schema, frame.num_rows, request)
        self._frame = frame

    def _stored_column(self, j: int) -> Any:
        return self._frame.column(j)

    def _list_cells(self, j: int) -> int:
        return int(pc.sum(pc.list_value_length(self._column(j))).as_py() or 0)

    def _batches(self, j: int, width: int) -> Iterator[Any]:
        size = max(1, BLOCK_CELLS // width)
        for chunk in self._column(j).chunks:
            yield from (chunk.slice(start, size) for start in range(0, len(chunk), size))
