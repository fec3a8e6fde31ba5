"""A worksheet of an xlsx or xls workbook as raw rows of cells."""

import re
from collections import defaultdict
from collections.abc import Generator, Iterator
from datetime import date, time, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

from python_calamine import (
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from core.errors import InvalidInputError, TooLargeError
from core.tables.cells.builder import empty_table
from core.tables.cells.spelling import SWAP_MARKS, is_number, written
from core.tables.formats.frames.hidden_cells import Hidden, file_of
from core.tables.names import listing, lookup, shown, tidy
from core.tables.options import Dialect, Limits
from core.tables.source import Source, library_faults
from core.tables.table import ReadRequest, Table
from core.tables.text.assembly import read_rows

_FILLED_CELL = re.compile(rb"""[<:]c\s(?:[^<>]*\s)?r=["']([A-Za-z]+)(\d{1,12})["'][^<>]*(?<!/)>""")
_UNCOMPUTED = re.compile(rb"</(?:\w+:)?f>(?:<(?:\w+:)?v ?/>|<v></v>)?</(?:\w+:)?c>")
_CONTENTS = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
_CELL_COST = 16  # the workbook library holds a cell in about this many times float32's bytes


def read(source: Source, request: ReadRequest) -> Table:
    with source.unpacked() as path:
        raw = WorksheetRows(path, source.members() if source.is_zip() else [], request)
    return read_rows(raw, request)


class WorksheetRows:
    """The rows of one worksheet, numbered as the spreadsheet numbers them."""

    typed = True
    delimiter = ""
    dialect = Dialect()

    def __init__(self, path: Path, members: list[str], request: ReadRequest) -> None:
        self.warnings: list[str] = []
        parts = {it: Source(path, request.limits, "zip", it) for it in members}
        hidden = {
            found[1]: self._measure(part, request.limits)
            for member, part in parts.items()
            if (found := re.search(r"sheets/([^/]+)$", member))
        }
        with (
            library_faults("workbook"),
            path.open("rb") as stream,
            CalamineWorkbook.from_filelike(stream) as workbook,
        ):
            self._sheet = self._choose(workbook, request)
        if self._sheet.start is None or self._sheet.end is None:
            raise empty_table()
        if parts.keys() >= {*_CONTENTS}:
            own = file_of(self._sheet.name, *(parts[it].head(2**20) for it in _CONTENTS))
            if own in hidden:
                self.warnings += hidden[own].warnings(self._sheet.start, self._sheet.end)
        self.first_line = (request.options.skip_rows or 0) + 1
        self.n_lines = self._sheet.end[0] + 1
        self.n_filled = self.n_lines - self._sheet.start[0]
        self.notes = [f"Read the sheet {shown(self._sheet.name)} of a workbook."]

    def rows(
        self, start: int, *, swap: bool = False, width: int | None = None
    ) -> Generator[tuple[int, list[str]]]:
        for line, row in islice(enumerate(_unmerged(self._sheet), 1), start - 1, None):
            if swap:
                row = [it.translate(SWAP_MARKS) if isinstance(it, str) else it for it in row]
            yield line, [_text(cell) for cell in row]

    def _measure(self, sheet: Source, limits: Limits) -> Hidden:
        """The library allocates the rectangle around all cells, so that is checked first."""
        rows = columns = filled = uncomputed = 0
        rest, hidden = b"", Hidden()
        for chunk in sheet.chunks():
            text, _, rest = (rest[-1000:] + chunk).rpartition(b"</row>")
            text += rest  # a cell that is seen twice changes no maximum
            hidden.find_in(text)
            cells = _FILLED_CELL.findall(text)
            uncomputed += len(_UNCOMPUTED.findall(text))
            if cells:
                letters, numbers = map(set, zip(*cells, strict=True))
                rows = max(rows, *map(int, numbers))
                columns = max(columns, *map(_column_number, letters))
                filled += len(cells)
            if rows * columns > max(limits.cells // _CELL_COST, 10**6):
                limits.check(cells=rows * columns)
                raise _too_large(rows, columns, "That is too large for a workbook: save it as CSV.")
        if rows * columns > max(50 * filled, 5 * 10**6):
            raise _too_large(rows, columns, "Nearly all of it is empty: clear the far cells.")
        if uncomputed and not self.warnings:
            self.warnings.append(
                "The workbook has formulas without a stored result, which read as missing. "
                "Open it in a spreadsheet program and save it to have them worked out."
            )
        return hidden

    def _choose(self, workbook: CalamineWorkbook, request: ReadRequest) -> CalamineSheet:
        sheets = [it for it in workbook.sheets_metadata if it.typ == SheetTypeEnum.WorkSheet]
        names = [it.name for it in sheets]
        if request.options.sheet is not None:
            found = lookup([tidy(name) for name in names], request.options.sheet)
            if not found:
                raise InvalidInputError(
                    "sheet_not_found",
                    f"The workbook has no sheet {shown(request.options.sheet)}. "
                    f"Set `sheet` to one of {listing(names, 10)}.",
                )
            return workbook.get_sheet_by_name(names[found[0]])
        names = [it.name for it in sheets if it.visible == SheetVisibleEnum.Visible] or names
        best: tuple[tuple[bool, ...], CalamineSheet] | None = None
        filled = []
        for name in names:
            sheet = workbook.get_sheet_by_name(name)
            if sheet.start is not None:
                filled.append(name)
                promise = _promise(sheet, request)
                best = (promise, sheet) if best is None or promise > best[0] else best
        if best is None:
            raise empty_table()
        if len(filled) > 1:
            self.warnings.append(
                f"Of the sheets {listing(filled)}, only {shown(best[1].name)} was read. "
                "Choose another with `sheet`."
            )
        return best[1]


def _unmerged(sheet: CalamineSheet) -> Iterator[list[Any]]:
    """The rows, in which cells that are merged down a column all have the value that they show."""
    left = sheet.start[1] if sheet.start else 0
    starting: defaultdict[int, list[tuple[int, int]]] = defaultdict(list)
    for (top, column), (bottom, last) in sheet.merged_cell_ranges or ():
        if column == last >= left:
            starting[top].append((column - left, bottom))
    spans: dict[int, tuple[int, Any]] = {}  # column -> the last row and the value
    for i, row in enumerate(sheet.iter_rows()):
        spans = {j: span for j, span in spans.items() if span[0] >= i}
        spans |= {j: (bottom, row[j]) for j, bottom in starting.get(i, ()) if j < len(row)}
        for j, (_, value) in spans.items():
            row[j] = value
        yield row


def _promise(sheet: CalamineSheet, request: ReadRequest) -> tuple[bool, ...]:
    """How much a sheet looks like the data, and not like a cover page or a code book."""
    rows = [[tidy(_text(cell)) for cell in row] for row in sheet.to_python(nrows=20)]
    known = any(cell in request.known for row in rows for cell in row)
    numeric = sum(any(map(is_number, row[:50])) for row in rows)
    return known and numeric > 0, numeric > len(rows) / 2, numeric > 0, known


def _text(cell: str | float | date | time | timedelta) -> str:
    if isinstance(cell, str):
        return cell
    return written(cell) if isinstance(cell, float) else str(cell)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def _too_large(rows: int, columns: int, remedy: str) -> TooLargeError:
    return TooLargeError(
        "table_too_large", f"A sheet's cells span {rows:,} rows and {columns:,} columns. {remedy}"
    )
