"""A file's raw rows of text cells, and a summary of the first ones to guess from."""

from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Protocol

from core.tables.cells.spelling import MISSING, is_number
from core.tables.names import tidy
from core.tables.options import Dialect
from core.tables.table import ReadRequest
from core.tables.text.long_rows import FIRST_CELLS, LAST_CELLS, LongRow

DIRECTIVE = "#q2:"  # starts a comment of QIIME's that is as wide as the table


class RawRows(Protocol):
    """Rows of cells as text, from a delimited file or a worksheet."""

    typed: bool  # numbers were stored as numbers, and show a point whatever the user saw
    delimiter: str
    dialect: Dialect
    first_line: int
    n_lines: int
    n_filled: int
    notes: list[str]
    warnings: list[str]

    def rows(
        self, start: int, *, swap: bool = False, width: int | None = None
    ) -> Generator[tuple[int, list[str] | LongRow]]:
        """With `swap`, points and commas are exchanged, which turns decimal commas to points."""


@dataclass(frozen=True)
class Row:
    """As much of a row as guessing needs."""

    line: int
    after: int  # where the blank rows just above it start, or else its own line
    size: int
    reach: int  # up to the last cell that is not empty
    filled: int  # roughly, in a long row
    cells: list[str]  # the first few
    known: int  # how many cells, at either end, are names that the caller expects

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))

    @property
    def marked(self) -> bool:
        return is_comment(self.cells[0])


def is_comment(first_cell: str) -> bool:
    return first_cell.startswith(("#", "//")) and first_cell not in MISSING


def preview(raw: RawRows, request: ReadRequest) -> list[Row]:
    rows: list[Row] = []
    plain = wide = cells_seen = after = 0
    with closing(raw.rows(raw.first_line)) as source:
        for line, cells in islice(source, 100_000):
            after = after or line
            row = _summary(line, after, cells, request)
            if not row.filled:
                continue
            rows.append(row)
            after = 0
            plain += not row.marked
            wide += row.filled > 1000
            cells_seen += row.size
            if plain == 200 or (wide > 3 and cells_seen > 200_000):
                break
    return rows


def _summary(line: int, after: int, cells: list[str] | LongRow, request: ReadRequest) -> Row:
    unseen = empty = 0
    if isinstance(cells, LongRow):
        unseen, empty = cells.size, cells.middle[: 2**16].count(2 * cells.delimiter)
        cells = cells.first + cells.last
        unseen -= len(cells)
    seen, beyond = [tidy(cell) for cell in cells[:FIRST_CELLS]], cells[FIRST_CELLS:]
    filled = len(cells) + unseen - empty - seen.count("") - beyond.count("")
    reach = next((j for j in range(len(cells), 0, -1) if cells[j - 1].strip()), 0)
    known = sum(cell in request.known for cell in {*seen, *map(tidy, beyond[-LAST_CELLS:])})
    return Row(line, after, len(cells) + unseen, reach + unseen, filled, seen, known)
