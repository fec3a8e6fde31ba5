"""The raw rows that are data: no comments, spacers, headers or totals; never ragged."""

from collections.abc import Iterator
from contextlib import closing

from core.errors import InvalidInputError
from core.tables.cells.spelling import SWAP_MARKS, is_number
from core.tables.names import counted, listing, shown, tidy
from core.tables.text.extent import Extent
from core.tables.text.header import is_word
from core.tables.text.long_rows import LongRow
from core.tables.text.preview import DIRECTIVE, RawRows, is_comment
from core.tables.text.summaries import SPREADS, without_count


class DataRows:
    """Yields each row's line and cells: as many as the table is wide, or none if it is blank."""

    def __init__(self, raw: RawRows, extent: Extent, turned: bool) -> None:
        self._raw, self._extent, self._turned = raw, extent, turned
        self._totals = frozenset() if turned or extent.width == 1 else extent.totals
        self._summaries = extent.summaries if self._totals else frozenset()
        # In a single column, an empty line is the only way to write an empty cell.
        self.keeps_empty_lines = extent.width == 1 and not turned
        self.warnings: list[str] = []

    def __iter__(self) -> Iterator[tuple[int, list[str] | LongRow]]:
        extent, width = self._extent, self._extent.width
        waiting: list[tuple[int, list[str]]] = []  # may turn out to lie below the table's end
        comments: list[int] = []
        headers: list[int] = []  # as where several files were joined
        summed: list[tuple[int, str]] = []  # the lines and names of totals and averages
        second, after_summary = self._second_name(), False
        source = self._raw.rows(extent.data_line, swap=extent.decimal == ",", width=width)
        with closing(source):
            for line, cells in source:
                if extent.last_line is not None and line > extent.last_line:
                    break
                if extent.exact and not isinstance(cells, LongRow):
                    if any(map(str.strip, cells)):
                        yield line, self._fitted(line, cells)
                    continue
                first = cells.first if isinstance(cells, LongRow) else cells
                if len(first) > 1 and first[1].strip() == second and self._is_header(first):
                    headers.append(line)
                    continue
                if first and self._summaries:
                    name = without_count(self.as_written(first[0]).strip())
                    if name in self._summaries or (after_summary and name in SPREADS):
                        summed.append((line, name))
                        waiting.append((line, []))  # which keeps its place, as a blank row does
                        after_summary = True
                        continue
                    after_summary = False
                if isinstance(cells, LongRow):
                    if not waiting and self._is_plain(cells):
                        yield line, cells
                        continue
                    cells = cells.cells()
                plain = len(cells) == width > 1 and cells[0][:1] not in "#/ " and cells[1]
                if not plain or cells[0] in self._totals:
                    if not any(map(str.strip, cells)):
                        if cells and not waiting and not self._turned:
                            yield line, []
                        elif not self._turned and (cells or self.keeps_empty_lines):
                            waiting.append((line, []))
                        continue
                    if self._is_comment(cells):
                        comments.append(line)
                        continue
                    if self._is_footnote(cells):
                        waiting.append((line, cells))
                        continue
                    cells = self._fitted(line, cells)
                if waiting:
                    if any(row and row[0] in self._totals for _, row in waiting):
                        self._totals = frozenset()  # the word is a value of the first column
                    yield from [(at, row and self._fitted(at, row)) for at, row in waiting]
                    waiting.clear()
                yield line, cells
        if comments:
            self.warnings.append(
                f"Skipped {counted(len(comments), 'comment')} among the rows, from line "
                f"{comments[0]}."
            )
        if headers:
            self.warnings.append(
                f"Skipped {counted(len(headers), 'repeat')} of the header, from line {headers[0]}."
            )
        if summed:
            self.warnings.append(
                f"Left out {counted(len(summed), 'row')} of totals or averages, from line "
                f"{summed[0][0]}: {listing([*dict.fromkeys(name for _, name in summed)])}. If one "
                "is a sample, give it another name."
            )
        if notes := [(line, cells) for line, cells in waiting if cells]:
            self.warnings.append(
                f"Skipped {counted(len(notes), 'line')} of notes or totals below the table, from "
                f"line {notes[0][0]}: {shown(self.as_written(notes[0][1][0]))}."
            )

    def as_written(self, cell: str) -> str:
        return cell.translate(SWAP_MARKS) if self._extent.decimal == "," else cell

    def _second_name(self) -> str | None:
        """A quick sign of a repeated header; None if a row of data could equal the header."""
        names = self._extent.names
        return self.as_written(names[1]) if sum(map(is_word, names)) > 1 else None

    def _is_header(self, cells: list[str]) -> bool:
        names = self._extent.names
        return [tidy(self.as_written(cell)) for cell in cells[: len(names)]] == names

    def _is_plain(self, row: LongRow) -> bool:
        while row.size > self._extent.width and row.last and not row.last[-1].strip():
            row.last.pop()
            row.size -= 1
        first = row.first[0].strip()
        return row.size == self._extent.width and not (is_comment(first) or first in self._totals)

    def _is_comment(self, cells: list[str]) -> bool:
        """A row that is named #12 is data, as long as it has the table's width."""
        first, width = cells[0].strip(), self._extent.width
        if not is_comment(first):
            return False
        if first.startswith(DIRECTIVE):
            return True
        alone = width > 1 and not any(map(str.strip, cells[1:]))
        return len(cells) != width or alone or first.split()[0] in ("#", "##", "//")

    def _is_footnote(self, cells: list[str]) -> bool:
        first, width = tidy(cells[0]), self._extent.width
        if first in self._totals:
            return True
        if width == 1 or not is_word(first):
            return False
        if not any(map(str.strip, cells[1:])):
            return len(cells) != width or (" " in first and width > 2)
        prose = " " in first or self._raw.delimiter == " "
        return prose and len(cells) != width and not any(is_number(tidy(it)) for it in cells[:3])

    def _fitted(self, line: int, cells: list[str]) -> list[str]:
        width = self._extent.width
        if len(cells) >= width and not any(map(str.strip, cells[width:])):
            return cells[:width]
        if self._raw.typed:
            raise InvalidInputError(
                "ragged_rows",
                f"Row {line} of the sheet has a value to the right of the table's {width} "
                "columns. Clear that cell, or give its column a name.",
            )
        header = self._extent.header_line
        against = f"the header in line {header} has" if header else "the other rows have"
        raise InvalidInputError(
            "ragged_rows",
            f"The rows are ragged: line {line} has {counted(len(cells), 'cell')}, but {against} "
            f"{width:,}. Mend that row; or, if the file was misread, set `delimiter`, `quote` or "
            "`skip_rows`.",
        )
