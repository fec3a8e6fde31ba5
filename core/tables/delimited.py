"""Lines of text to rows of cells: the delimiter and the quotes."""

import csv
import re
from collections import Counter
from collections.abc import Generator, Iterator
from itertools import chain, islice

from core.errors import InvalidInputError
from core.tables.names import shown, tidy
from core.tables.options import DELIMITERS, QUOTES
from core.tables.spelling import SWAP_MARKS, is_number
from core.tables.table import Request
from core.tables.text import Text

_CANDIDATES = "\t;,| "  # a tie goes to the earlier, which is less often part of a cell
_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", " ": "spaces"}
_NO_DELIMITER = "\0"  # which Text has shown not to occur
_ANNOUNCED = re.compile(r'"?sep=(.)"?[,;\t]*\n')  # Excel's way to name the delimiter
_SINGLY_QUOTED = re.compile(r"(?:^|[,;\t ])'[^']+'(?:$|[,;\t ])")
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+)?\s*")


class DelimitedGrid:
    """The rows of a delimited text file."""

    typed = False

    def __init__(self, text: Text, request: Request) -> None:
        self._text, self._limits = text, request.limits
        self._turned = request.options.transpose
        self.n_lines, self.n_filled = text.n_lines, text.n_filled
        self.first_line = (request.options.skip_rows or 0) + 1
        with text.open() as lines:
            announced = _ANNOUNCED.fullmatch(lines.readline(100))
        if announced:
            self.first_line = max(self.first_line, 2)
        with text.open() as lines:
            sample = _sample(islice(lines, self.first_line - 1, None))
        quote, given = request.options.quote, request.options.delimiter
        self._quote = QUOTES[quote] if quote else _guess_quote(sample)
        if given:
            self.delimiter = DELIMITERS.get(given, given)
        elif announced and announced[1] != self._quote:
            self.delimiter = announced[1]
        else:
            self.delimiter = _guess_delimiter(sample, self._quote, request.labels)
        apart = _NAMES.get(self.delimiter, shown(self.delimiter))
        shape = "in one column" if self.delimiter == _NO_DELIMITER else f"separated by {apart}"
        self.notes = [f"Read as {text.encoding.removesuffix('-sig')} text, {shape}."]
        self.warnings = text.warnings

    def rows(
        self, start: int, *, swap: bool = False, width: int | None = None
    ) -> Generator[tuple[int, list[str]]]:
        """Each row from line `start` on, with its line number. An empty line has no cells."""
        delimiter, quote = self.delimiter, self._quote
        swap_lines = swap and delimiter != ","
        side = "rows" if self._turned else "columns"
        most = getattr(self._limits, side) + 1  # one may hold names
        with self._text.open() as stream:
            lines = islice(enumerate(stream, 1), start - 1, None)
            for number, line in lines:
                line = line.rstrip("\n").lstrip("\ufeff")
                if swap_lines:
                    line = line.translate(SWAP_MARKS)
                if len(line) > most:
                    self._limits.check(**{side: _count(line, delimiter, quote) - 1})
                if quote and quote in line:
                    cells = self._quoted(number, line, lines)
                elif delimiter == " ":
                    cells = _words(line)
                    if cells and width and len(cells) < width == line.count(" ") + 1:
                        cells = line.split(" ")  # pandas writes a missing cell as nothing
                else:
                    cells = line.split(delimiter) if delimiter in line or line.strip() else []
                if swap and not swap_lines:
                    cells = [cell.translate(SWAP_MARKS) for cell in cells]
                yield number, cells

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


def _sample(lines: Iterator[str]) -> list[str]:
    """The first lines that are neither empty nor comments; the comments, if there is no other."""
    sample: list[str] = []
    comments: list[str] = []
    size = 0
    for line in islice(lines, 100_000):
        if line.lstrip('\ufeff" ').startswith("#") and not line.startswith("#N/A"):
            comments = [*comments[-4:], line.rstrip("\n")]
        elif line.strip():
            sample.append(line.rstrip("\n"))
            size += len(line) if len(line) > 1000 else 0
            if len(sample) == 100 or (size > 2**20 and sum(len(it) > 1000 for it in sample) > 2):
                break
    return sample if len(sample) > len(comments) / 5 else sample + comments


def _guess_quote(sample: list[str]) -> str:
    starts = [line[:1000] for line in sample]
    single = any(_SINGLY_QUOTED.search(line) and line.startswith("'") for line in starts) or all(
        _SINGLY_QUOTED.search(line) for line in starts[1:] or [""]
    )
    return "'" if single and not any('"' in line for line in starts) else '"'


def _guess_delimiter(sample: list[str], quote: str, labels: bool) -> str:
    """The mark that cuts the most lines into equally many cells, and those into numbers."""
    if len(sample) > 2 and not is_number(tidy(sample[0])) and "," not in sample[0]:
        named_column = all(_DECIMAL_COMMA.fullmatch(line) for line in sample[1:])
        if named_column and len(sample[0].split()) == 1:
            return _NO_DELIMITER
    scores = {_NO_DELIMITER: 0.0}
    for mark in _CANDIDATES:
        if mark == " " and (max(scores.values()) > 1.9 or (labels and _are_phrases(sample))):
            continue
        counts = [_count(line, mark, quote) for line in sample]
        tally = Counter(counts)
        width = max(tally, key=lambda count: tally[count] * min(count, 2), default=1)
        lines = [line[:400] for line, count in zip(sample, counts, strict=True) if count == width]
        cells = [cell for line in lines[-10:] for cell in _rough_cells(line, mark, quote) if cell]
        numeric = sum(map(is_number, cells)) / max(len(cells), 1)
        if width > 1 and (numeric or mark != " " or len(lines) == len(sample)):
            scores[mark] = len(lines) / len(sample) + numeric - (0.05 if mark == " " else 0)
    return max(scores, key=lambda mark: scores[mark])


def _are_phrases(sample: list[str]) -> bool:
    """Whether the lines repeat as labels do, so that "not sick" is one cell and not two."""
    distinct = {line.strip().casefold() for line in sample[1:]}
    return len(sample) > 3 and len(distinct) <= max(2, len(sample) / 3)


def _unquoted(line: str, quote: str) -> str:
    """The line with a stand-in for each quoted cell."""
    if not quote or quote not in line:
        return line
    return "q".join(line.split(quote)[::2])


def _count(line: str, mark: str, quote: str) -> int:
    line = _unquoted(line, quote)
    if mark != " ":
        return line.count(mark) + 1
    if " " not in line and "\t" not in line:
        return 1
    # In pieces, so that a line past the limit is never held as separate cells.
    pieces = (line[max(i - 1, 0) : i + 2**16] for i in range(0, len(line), 2**16))
    return sum(len(_words(it)) - (i > 0 and it[0] not in " \t") for i, it in enumerate(pieces))


def _rough_cells(line: str, mark: str, quote: str) -> list[str]:
    if quote and quote in line:
        cells = next(csv.reader([line], delimiter=mark, quotechar=quote, skipinitialspace=True))
    else:
        cells = _words(line) if mark == " " else line.split(mark)
    return [tidy(cell) for cell in cells]


def _words(line: str) -> list[str]:
    """Split at runs of spaces and tabs, but not at the no-break space that groups digits."""
    return line.split() if line.isascii() else re.findall(r"[^ \t]+", line)
