"""Weka's ARFF: declared attributes, then rows that are dense or sparse."""

import re
from collections.abc import Generator, Iterator
from itertools import islice

from core.errors import InvalidInputError
from core.tables.cells.builder import empty_table
from core.tables.names import shown
from core.tables.options import Dialect
from core.tables.source import Source
from core.tables.table import ReadRequest, Table
from core.tables.text.assembly import read_rows
from core.tables.text.extent import Extent
from core.tables.text.lines import Text
from core.tables.text.long_rows import LongRow

_QUOTED = r"'(?:[^'\\]|\\.)*+'" + r'|"(?:[^"\\]|\\.)*+"'
_ATTRIBUTE = re.compile(rf"(?i:@attribute)\s+({_QUOTED}|[^\s{{]+)\s*(\S.*)")
_CELL = re.compile(rf"\s*+({_QUOTED}|[^,%]*+)\s*+(,|%.*|$)")
_ENTRY = re.compile(rf"\s*+(\d{{1,9}})\s++({_QUOTED}|[^,]*+)\s*+(,|$)")
_TYPES = ("numeric", "real", "integer", "string", "date", "{")


def read(source: Source, request: ReadRequest) -> Table:
    request = request.with_options(transpose=False, header=True)
    raw = _ArffRows(Text(source, request), request)
    above = raw.n_filled - raw.n_rows
    extent = Extent(
        len(raw.names), raw.first_line + 1, raw.first_line, decimal=".", skipped=above, exact=True
    )
    table = read_rows(raw, request, extent)
    table.categories = set(raw.first_levels)
    table.unreadable |= dict.fromkeys(raw.dates, "dates or times")
    table.textual = False
    return table


class _ArffRows:
    """Raw rows, in which the line of @data stands for a header."""

    typed, delimiter = False, ","

    def __init__(self, text: Text, request: ReadRequest) -> None:
        self._text = text
        self.dialect = Dialect(text.encoding)
        self.n_lines, self.n_filled = text.n_lines, text.n_filled
        self.notes, self.warnings = ["Read as ARFF."], text.warnings
        self.names: list[str] = []
        self.dates: list[int] = []
        self.first_levels: dict[int, str] = {}  # which a sparse row leaves out, as it does 0
        lines = self._lines(1)
        for number, line in lines:
            if line.lower().startswith("@data"):
                self.first_line, self.n_rows = number, sum(1 for _ in lines)
                break
            if not line.lower().startswith("@relation"):
                self._declare(number, line)
                request.limits.check(columns=len(self.names))
        else:
            raise empty_table()
        if not self.names:
            raise empty_table()

    def rows(
        self, start: int, *, swap: bool = False, width: int | None = None
    ) -> Generator[tuple[int, list[str] | LongRow]]:
        for number, line in self._lines(start):
            if number == self.first_line:
                yield number, list(self.names)
                continue
            if re.search(r",\s*\{[^{}\s]*\}$", line):
                raise _malformed(number, line, "has a weight in braces: make that an attribute")
            cells = self._sparse(number, line) if line.startswith("{") else _cells(number, line)
            if len(cells) != len(self.names):
                cause = f"has {len(cells):,} values for {len(self.names):,} attributes"
                raise _malformed(number, line, cause)
            yield number, cells

    def _lines(self, start: int) -> Iterator[tuple[int, str]]:
        with self._text.open() as lines:
            for number, line in islice(enumerate(lines, 1), start - 1, None):
                if (line := line.strip()) and not line.startswith("%"):
                    yield number, line

    def _declare(self, number: int, line: str) -> None:
        match = _ATTRIBUTE.fullmatch(line)
        if not match or not match[2].lower().startswith(_TYPES):
            raise _malformed(number, line, "declares no numeric, nominal, string or date attribute")
        if match[2].startswith("{"):
            self.first_levels[len(self.names)] = _cells(number, match[2][1:].rpartition("}")[0])[0]
        elif match[2].lower().startswith("date"):
            self.dates.append(len(self.names))
        self.names.append(_unquoted(match[1]))

    def _sparse(self, number: int, line: str) -> list[str]:
        cells = ["0"] * len(self.names)
        for j, level in self.first_levels.items():
            cells[j] = level
        entries, brace, _ = line[1:].rpartition("}")
        entries, at = entries.strip(), 0
        while at < len(entries) or not brace:
            match = _ENTRY.match(entries, at)
            if not match or int(match[1]) >= len(cells):
                raise _malformed(number, line, "is no sparse row of these attributes")
            cells[int(match[1])], at = _unquoted(match[2]), match.end()
        return cells


def _cells(number: int, line: str) -> list[str]:
    if not re.search("['\"%]", line):
        return line.split(",") if "," in line else line.split() or [""]
    cells, at = [], 0
    while match := _CELL.match(line, at):
        cells.append(_unquoted(match[1]))
        if match[2] != ",":
            return cells
        at = match.end()
    raise _malformed(number, line, "has text after a closing quote")


def _unquoted(cell: str) -> str:
    cell = cell.strip()
    return re.sub(r"\\(.)", r"\1", cell[1:-1]) if re.fullmatch(_QUOTED, cell) else cell


def _malformed(number: int, line: str, cause: str) -> InvalidInputError:
    return InvalidInputError(
        "unreadable_file", f"Line {number} of the ARFF file, {shown(line)}, {cause}."
    )
