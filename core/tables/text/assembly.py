"""Raw rows of text cells to a table."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from sys import intern

import numpy as np

from core.tables.cells.builder import TableBuilder
from core.tables.cells.spelling import MISSING, is_number
from core.tables.names import DefaultNames, counted, lookup, shown, tidy
from core.tables.table import BLOCK_CELLS, Codes, Column, Floats, ReadRequest, Table
from core.tables.text import decimal_mark
from core.tables.text.data_rows import DataRows
from core.tables.text.extent import Extent, find_extent, thousands_in, used_cells
from core.tables.text.header import is_feature_heading
from core.tables.text.headings import headings
from core.tables.text.long_rows import LongRow
from core.tables.text.margins import Margins, annotations_warning, find_margins
from core.tables.text.notation import currency_warnings, padded_columns
from core.tables.text.preview import RawRows
from core.tables.text.second_names import completed
from core.tables.text.summaries import TOTALS


def read_rows(
    raw: RawRows, request: ReadRequest, extent: Extent | None = None, margins: Margins | None = None
) -> Table:
    """A format that knows its table's extent or margins gives them; otherwise they are guessed."""
    extent = extent or find_extent(raw, request)
    reader = _Assembler(raw, extent, request, margins)
    table = reader.read()
    commas = reader.builder.cells.commas
    if extent.decimal is None and decimal_mark.is_comma_after_all(
        used_cells(extent, request), commas, raw, request
    ):
        del table
        extent = replace(extent, decimal=",")
        table = _Assembler(raw, extent, request, margins).read()
    table.textual = True
    has_thousands = "?" in commas and not raw.typed
    table.dialect = replace(raw.dialect, decimal=extent.decimal or ("." if has_thousands else None))
    table.notes[:0] = raw.notes
    table.warnings[:0] = [*raw.warnings, *extent.doubts]
    if extent.decimal == ",":
        table.notes.append("Commas in numbers were read as decimal marks.")
        cells, thousands = used_cells(extent, request), thousands_in(extent, request)
        table.warnings += decimal_mark.doubts(cells, thousands, commas, raw, request)
    elif has_thousands and request.usual.decimal == ".":
        cells, thousands = used_cells(extent, request), thousands_in(extent, request)
        table.warnings += decimal_mark.doubts_of_point(cells, thousands, raw, request)
    table.warnings += [
        f"Skipped line {it}, which holds units or descriptions rather than data."
        for it in extent.units
    ]
    above = extent.skipped - bool(extent.header_line) - len(extent.units)
    if above and not extent.exact:
        told = table.notes if extent.header_line else table.warnings  # it may have been data
        told.append(f"Skipped {counted(above, 'line')} above the table.")
    if extent.header_line is None:
        table.notes.append("The file has no header.")
    elif request.options.header is None:
        turned = request.options.transpose
        names = [name for name in (table.ids["header"] if turned else table.names)[:100] if name]
        headed = turned and (
            not extent.names[0] or is_feature_heading(extent.names[0]) or extent.header_shift
        )
        if all(map(is_number, names)) and not (
            headed or any(name in request.known for name in names)
        ):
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
    raw: RawRows, extent: Extent, turned: bool, margins: Margins, columns: list[int]
) -> list[Column]:
    rows = DataRows(raw, extent, turned)
    texts: dict[int, list[str]] = {j: [] for j in columns}
    for i, (_, cells) in enumerate(rows):
        if not turned:
            cells = cells.pick(columns) if isinstance(cells, LongRow) else cells
            for j in columns:
                texts[j].append(intern(cells[j]) if cells else "")
        elif i in texts:
            texts[i] = (cells.cells() if isinstance(cells, LongRow) else cells)[
                margins.left : extent.width - margins.right
            ]
    words = ((tidy(rows.as_written(cell)) for cell in it) for it in texts.values())
    return [Column.of_words("" if word in MISSING else word for word in it) for it in words]


class _Assembler:
    """One pass over the rows of data, in blocks."""

    def __init__(
        self, raw: RawRows, extent: Extent, request: ReadRequest, margins: Margins | None
    ) -> None:
        self._raw, self._extent, self._request = raw, extent, request
        self._turned, self._header = request.options.transpose, headings(raw, extent, request)
        if margins is None and self._turned:
            margins = find_margins(extent, self._header, request)
        self._margins = margins or Margins()
        self._width = extent.width - self._margins.left - self._margins.right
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
        self._seconds: list[str] = []  # each feature's second name

    def read(self) -> Table:
        extent, request, builder = self._extent, self._request, self.builder
        ignored: Sequence[int] = []
        if (request.precise or request.ignored) and self._margins.names is None:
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
            if self._margins.names is not None:
                names.append(self._take_name(cells))
                if any(lookup(names[-1:], name) for name in request.precise):
                    builder.keep_precise([height])
                ignored = range(self._width if request.ignored_columns(names[-1:]) else 0)
            if ignored and extent.decimal is None:
                cells = _without_commas(cells, ignored)
            if isinstance(cells, LongRow):
                cells.size = self._width
                self._flush(block, height)
                self._store(*cells.read(builder.cells), height + 1)
            else:
                block += cells
            height += 1
            if len(block) >= BLOCK_CELLS:
                self._flush(block, height)
        self._flush(block, height)
        if self._turned:
            notes = list[str]()
            given = (
                completed(names, self._seconds, request.known, notes) if self._seconds else names
            )
            table = builder.finish(given or DefaultNames(height))
            table.named = bool(names)
            self._name_samples(table)
            table.notes += notes
            if names and names[-1] in TOTALS and not request.ignored_columns(names[-1:]):
                table.warnings.append(
                    f"The last row, {shown(names[-1])}, was used as a feature. If it only adds up "
                    "the others, name it in `ignore`."
                )
        else:
            named = extent.header_line is not None
            table = builder.finish(self._header if named else DefaultNames(self._width), height)
            table.named, table.lines = named, self._lines[:height]
            table.blank = self._blank[:height] if self._blank.any() else None
            self._note_percentages(table)
            table.padded = padded_columns(extent)
        table.warnings += self._rows.warnings
        table.reread = partial(_reread, self._raw, extent, self._turned, self._margins)
        if len(builder.cells.currencies) > 1 and not self._turned:
            table.warnings += currency_warnings(table, extent, list(ignored))
        return table

    def _take_name(self, cells: list[str] | LongRow) -> str:
        """The feature's name, from a row that loses its margins."""
        margins = self._margins
        first, last = (cells.first, cells.last) if isinstance(cells, LongRow) else (cells, cells)
        name = first[margins.names or 0] if margins.left else last[-1]
        if margins.second is not None:
            self._seconds.append(tidy(self._rows.as_written(first[margins.second])))
        del last[len(last) - margins.right :], first[: margins.left]
        return tidy(self._rows.as_written(name))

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

    def _name_samples(self, table: Table) -> None:
        margins, width = self._margins, self._extent.width
        if self._header:
            table.ids["header"] = self._header[margins.left : width - margins.right]
        others = [*range(margins.left), *range(width - margins.right, width)]
        table.margins = [self._header[j] for j in others if self._header]
        ignored = self._request.ignored_columns(self._header)
        if others := [j for j in others if j != margins.names and j not in ignored]:
            titles = [self._header[j] if self._header else f"column {j + 1}" for j in others]
            told = table.notes if self._extent.exact else table.warnings
            told.append(annotations_warning(titles))

    def _note_percentages(self, table: Table) -> None:
        """Beside 12%, a plain 13 may mean 13% or 1300%."""
        for j in np.flatnonzero(self._percentages).tolist():
            numbers = table.column(j).numbers
            table.percentages.add(j)
            if np.count_nonzero(np.abs(numbers) > 0) > self._percentages[j]:
                table.unreadable[j] = "both percentages and plain numbers"
