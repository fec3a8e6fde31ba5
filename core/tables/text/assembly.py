"""Raw rows of text cells to a table."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property, partial
from sys import intern

import numpy as np

from core.tables.cells.builder import TableBuilder
from core.tables.cells.identifiers import is_id_name
from core.tables.cells.spelling import MISSING, is_number
from core.tables.names import DefaultNames, counted, lookup, tidy
from core.tables.table import BLOCK_CELLS, Codes, Column, Floats, Request, Table
from core.tables.text.data_rows import DataRows
from core.tables.text.extent import Extent, ambiguous_decimal, find_extent, usual_decimal
from core.tables.text.header import is_word
from core.tables.text.long_rows import LongRow
from core.tables.text.preview import RawRows

_FEATURE_HEADINGS = ("", "gene", "genes", "probe", "feature", "name", "variable", "snp")


def read_rows(raw: RawRows, request: Request) -> Table:
    extent = find_extent(raw, request)
    reader = _Assembler(raw, extent, request)
    table = reader.read()
    commas = reader.builder.cells.commas
    doubt = extent.decimal is None and "?" in commas and not raw.typed
    usual = usual_decimal(raw, request) if doubt else None
    if extent.decimal is None and ("," in commas or usual == ","):  # the first comma came late
        del table
        extent = replace(extent, decimal=",")
        table = _Assembler(raw, extent, request).read()
    elif doubt and not usual and raw.delimiter != ",":
        raise ambiguous_decimal(commas["?"])
    table.textual = True
    table.dialect = replace(raw.dialect, decimal=extent.decimal)
    table.notes[:0] = raw.notes
    table.warnings[:0] = raw.warnings
    if extent.decimal == ",":
        table.notes.append("Commas in numbers were read as decimal marks.")
    if extent.units:
        table.warnings.append(f"Skipped line {extent.units}, which holds units rather than data.")
    if above := extent.skipped - bool(extent.header_line) - bool(extent.units):
        told = table.notes if extent.header_line else table.warnings  # it may have been data
        told.append(f"Skipped {counted(above, 'line')} above the table.")
    if extent.header_line is None:
        table.notes.append("The file has no header.")
    elif request.options.header is None and not request.options.transpose:
        names = [name for name in table.names[:100] if name]
        if all(map(is_number, names)) and not any(name in request.known for name in names):
            table.warnings.append(
                f"The numbers in line {extent.header_line} were read as column names. "
                "If they are data, set `header=false`."
            )
    return table


def _without_commas(cells: list[str] | LongRow, ignored: Sequence[int]) -> list[str] | LongRow:
    """A comma in an ignored column must not pass for the file's decimal mark."""
    if isinstance(cells, LongRow):
        if cells.delimiter == "," or "," not in "".join([*cells.first, cells.middle, *cells.last]):
            return cells
        cells = cells.cells()
    for j in ignored:
        cells[j] = cells[j].replace(",", ";")
    return cells


def _reread(
    raw: RawRows, extent: Extent, turned: bool, lead: int, columns: list[int]
) -> list[Column]:
    rows = DataRows(raw, extent, turned)
    texts: dict[int, list[str]] = {j: [] for j in columns}
    for i, (_, cells) in enumerate(rows):
        if not turned:
            cells = cells.pick(columns) if isinstance(cells, LongRow) else cells
            for j in columns:
                texts[j].append(intern(cells[j]) if cells else "")
        elif i in texts:
            texts[i] = (cells.cells() if isinstance(cells, LongRow) else cells)[lead:]
    words = ((tidy(rows.as_written(cell)) for cell in it) for it in texts.values())
    return [Column.of_words("" if word in MISSING else word for word in it) for it in words]


class _Assembler:
    """One pass over the rows of data, in blocks."""

    def __init__(self, raw: RawRows, extent: Extent, request: Request) -> None:
        self._raw, self._extent, self._request = raw, extent, request
        self._turned = request.options.transpose
        self._lead = self._name_columns() if self._turned else 0
        self._width = extent.width - self._lead
        self._rows = DataRows(raw, extent, self._turned)
        height = max(raw.n_filled - extent.skipped, 1)
        shape = (self._width, height) if self._turned else (height, self._width)
        request.limits.check_shape(*shape)
        # Room for every line, of which only the pages that get filled take memory.
        room = raw.n_lines if self._rows.keeps_empty_lines or raw.typed else raw.n_filled
        roomy = replace(request.limits, rows=2**62, columns=2**62, cells=2**62)
        self.builder = TableBuilder((room, self._width), replace(request, limits=roomy), "C")
        self.builder.cells.swapped = extent.decimal == ","
        self._lines = np.empty(room, np.int64)
        self._blank = np.zeros(room, np.bool_)
        self._percentages = np.zeros(self._width, np.int64)

    def read(self) -> Table:
        extent, request, builder = self._extent, self._request, self.builder
        ignored: Sequence[int] = []
        if (request.precise or request.ignored) and not (self._turned and self._lead):
            count = len(self._lines) if self._turned else self._width
            named = extent.header_line is not None and not self._turned
            columns = self._header if named else DefaultNames(count)
            builder.keep_precise(request.precise_columns(columns))
            ignored = [] if self._turned else request.ignored_columns(columns)
        names: list[str] = []
        block: list[str] = []
        height = 0
        for line, cells in self._rows:
            self._lines[height] = line
            if not cells:
                self._blank[height], cells = True, [""] * extent.width
            first = cells.first if isinstance(cells, LongRow) else cells
            if self._lead:
                names.append(tidy(self._rows.as_written(first[0])))
                if any(lookup(names[-1:], name) for name in request.precise):
                    builder.keep_precise([height])
                del first[: self._lead]
                ignored = range(self._width if request.ignored_columns(names[-1:]) else 0)
            if ignored and extent.decimal is None:
                cells = _without_commas(cells, ignored)
            if isinstance(cells, LongRow):
                cells.size -= self._lead
                self._flush(block, height)
                self._store(*cells.read(builder.cells), height + 1)
            else:
                block += cells
            height += 1
            if len(block) >= BLOCK_CELLS:
                self._flush(block, height)
        self._flush(block, height)
        if self._turned:
            table = builder.finish(names or DefaultNames(height))
            table.named = bool(names)
            if self._lead > 1:
                table.warnings.append(
                    f"The first column names the features; {counted(self._lead - 1, 'column')} "
                    "of text after it were left out."
                )
        else:
            named = extent.header_line is not None
            table = builder.finish(self._header if named else DefaultNames(self._width), height)
            table.named, table.lines = named, self._lines[:height]
            table.blank = self._blank[:height] if self._blank.any() else None
            self._note_mixed_percentages(table)
        table.warnings += self._rows.warnings
        table.reread = partial(_reread, self._raw, extent, self._turned, self._lead)
        return table

    def _flush(self, block: list[str], end: int) -> None:
        if block:
            self._store(*self.builder.cells.read(block), end)
            block.clear()

    def _store(self, numbers: Floats, codes: Codes | None, end: int) -> None:
        """Store whole rows, the last of them just above row `end`."""
        shape = (len(numbers) // self._width, self._width)
        np.add.at(self._percentages, self.builder.cells.percentages % self._width, 1)
        codes = None if codes is None else codes.reshape(shape)
        self.builder.put(end - shape[0], 0, numbers.reshape(shape), codes)

    @cached_property
    def _header(self) -> list[str]:
        extent = self._extent
        assert extent.header_line is not None
        with closing(self._raw.rows(extent.header_line)) as rows:
            _, row = next(rows)
        names = row.cells() if isinstance(row, LongRow) else row
        if extent.commented:
            names[0] = names[0].strip().lstrip("#/")
        if extent.header_shift:
            names[: extent.header_shift < 0] = [""] * (extent.header_shift > 0)
        del names[extent.width :]
        return list(map(str.strip if "".join(names).isascii() else tidy, names))

    def _name_columns(self) -> int:
        """With features in rows: how many columns, from the left, name and describe them."""
        extent, forced = self._extent, self._request.options.row_names
        if forced is False or extent.width == 1:
            return 0
        columns = list(zip(*(row.cells[:12] for row in extent.data), strict=False))
        wordy = [sum(map(is_word, it)) > sum(map(is_number, it)) for it in columns]
        if wordy[0] and not all(wordy):
            return wordy.index(False)
        corner = self._header[0] if extent.header_line else None
        headed = corner is not None and (is_id_name(corner) or corner.lower() in _FEATURE_HEADINGS)
        distinct = len(set(columns[0])) == len(columns[0])
        # Whole numbers beside measurements are ids, as genes have in some catalogues.
        others = [cell for it in columns[1:] for cell in it]
        numbered = (
            all(map(str.isdigit, columns[0]))
            and len(columns[0]) > 3
            and (sum(map(str.isdigit, others)) < len(others) / 4)
        )
        return int(bool(forced or headed or (distinct and (wordy[0] or numbered))))

    def _note_mixed_percentages(self, table: Table) -> None:
        """Beside 12%, a plain 13 may mean 13% or 1300%."""
        for j in np.flatnonzero(self._percentages).tolist():
            numbers = table.column(j).numbers
            if np.count_nonzero(np.abs(numbers) > 0) > self._percentages[j]:
                table.unreadable[j] = "both percentages and plain numbers"
