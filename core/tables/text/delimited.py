"""Lines of delimited text to rows of cells."""

import csv
import re
from collections.abc import Generator, Iterator
from itertools import chain, islice

from core.errors import InvalidInputError
from core.tables.cells.spelling import SWAP_MARKS
from core.tables.names import shown
from core.tables.options import DELIMITERS, QUOTES, Dialect
from core.tables.table import ReadRequest
from core.tables.text.dialect import (
    NO_DELIMITER,
    count_cells,
    guess_delimiter,
    guess_quote,
    mask_quoted,
    sample_lines,
    split_at_spaces,
)
from core.tables.text.lines import Text
from core.tables.text.long_rows import LongRow

ESCAPED_QUOTE = '\\"'
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}
_ANNOUNCED = re.compile(r'"?sep=(.)"?[,;\t]*\n')  # Excel's way to name the delimiter


class DelimitedRows:
    """The rows of a delimited text file."""

    typed = False

    def __init__(self, text: Text, request: ReadRequest, *, escaped: bool = False) -> None:
        self._text, self._limits = text, request.limits
        self._turned = request.options.transpose
        self._escaped = escaped and request.options.quote in (None, "double")
        self.n_lines, self.n_filled = text.n_lines, text.n_filled
        self.first_line = (request.options.skip_rows or 0) + 1
        with text.open() as lines:
            announced = _ANNOUNCED.fullmatch(lines.readline(100))
        if announced:
            self.first_line = max(self.first_line, 2)
        with text.open() as lines:
            sample = sample_lines(islice(self._standard(lines), self.first_line - 1, None))
        quote, given = request.options.quote, request.options.delimiter
        self._quote = QUOTES[quote] if quote else guess_quote(sample, request.usual.quote)
        if given:
            self.delimiter = DELIMITERS.get(given, given)
        elif announced and announced[1] != self._quote:
            self.delimiter = announced[1]
        else:
            self.delimiter = guess_delimiter(
                sample, self._quote, request.labels, request.usual.delimiter
            )
        escape = "\\" if self._escaped else None
        self.dialect = Dialect(text.encoding, self.delimiter, self._quote, escape=escape)
        d, q = re.escape(self.delimiter), re.escape(self._quote or NO_DELIMITER)
        self._needless = re.compile(f"(?:[^{q}]*+(?<![^{d}]){q}[^{q}{d}]*+{q}(?![^{d}]))*+[^{q}]*+")
        apart = _NAMES.get(self.delimiter, shown(self.delimiter))
        shape = "in one column" if self.delimiter == NO_DELIMITER else f"separated by {apart}"
        self.notes = [f"Read as {text.encoding.removesuffix('-sig')} text, {shape}."]
        self.notes += [f"Read {ESCAPED_QUOTE} as a quotation mark within a cell."] * self._escaped
        self.warnings = text.warnings

    def rows(
        self, start: int, *, swap: bool = False, width: int | None = None
    ) -> Generator[tuple[int, list[str] | LongRow]]:
        """Each row from line `start` on, with its line number. An empty line has no cells."""
        delimiter, quote = self.delimiter, self._quote
        swap_lines = swap and delimiter != ","
        side = "rows" if self._turned else "columns"
        most = getattr(self._limits, side) + 1  # one may hold names
        with self._text.open() as stream:
            lines = islice(enumerate(self._standard(stream), 1), start - 1, None)
            for number, line in lines:
                line = line.rstrip("\n").lstrip("\ufeff")
                if swap_lines:
                    line = line.translate(SWAP_MARKS)
                if len(line) > most and (delimiter == " " or line.count(delimiter) >= most):
                    self._limits.check(
                        **{side: count_cells(mask_quoted(line, quote), delimiter) - 1}
                    )
                quoted = bool(quote) and quote in line
                if quoted and delimiter != " " and (bare := self._without_quotes(line)):
                    line, quoted = bare, False
                if len(line) > 2000 and not quoted and swap == swap_lines:
                    uneven = delimiter == " " and ("  " in f" {line} " or "\t" in line)
                    if not uneven and (row := LongRow.of(line, delimiter)):
                        yield number, row
                        continue
                if quoted:
                    cells = self._quoted(number, line, lines)
                elif delimiter == " ":
                    cells = split_at_spaces(line)
                    if cells and width and len(cells) < width == line.count(" ") + 1:
                        cells = line.split(" ")  # pandas writes a missing cell as nothing
                else:
                    cells = line.split(delimiter) if delimiter in line or line.strip() else []
                if swap and not swap_lines:
                    cells = [cell.translate(SWAP_MARKS) for cell in cells]
                yield number, cells

    def _standard(self, lines: Iterator[str]) -> Iterator[str]:
        """With each escaped quotation mark doubled instead. R leaves other backslashes alone."""
        return (it.replace(ESCAPED_QUOTE, '""') for it in lines) if self._escaped else lines

    def _without_quotes(self, line: str) -> str | None:
        """The line without its quotes, if they are around whole cells and protect nothing."""
        delimiter, quote = self.delimiter, self._quote
        if len(line) > 2000 and line[0] == line[-1] == quote:  # a long header, with all quoted
            bare = line[1:-1].replace(quote + delimiter + quote, delimiter)
            if quote not in bare and len(line) - len(bare) == 2 * bare.count(delimiter) + 2:
                return bare
        bare = line.replace(quote, "")
        return bare if bare.strip() and self._needless.fullmatch(line) else None

    def _quoted(self, number: int, line: str, rest: Iterator[tuple[int, str]]) -> list[str]:
        if self.delimiter == " ":
            line = line.replace("\t", " ").strip()
        taken = [line + "\n"]

        def more() -> Iterator[str]:
            for _, following in () if line.startswith("#") else rest:
                taken.append(following)
                yield following
            if not line.startswith("#"):
                raise csv.Error

        try:
            cells = self._parse(chain(taken[:1], more()), strict=False)
            if len(taken) > 1:  # two stray quotes must not swallow the rows between them
                self._parse(iter(taken), strict=True)
        except csv.Error:
            raise InvalidInputError(
                "unclosed_quote",
                f"A quotation mark opened in line {number} is not properly closed. Mend that "
                "line, or set `quote=none` if the marks are part of the text.",
            ) from None
        return cells

    def _parse(self, lines: Iterator[str], *, strict: bool) -> list[str]:
        delimiter, quote = self.delimiter, self._quote
        return next(
            csv.reader(
                lines, delimiter=delimiter, quotechar=quote, skipinitialspace=True, strict=strict
            )
        )
