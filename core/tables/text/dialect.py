"""Guessing a text file's delimiter and quotation mark from its first lines."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from core.tables.cells.spelling import is_number
from core.tables.names import tidy

_CANDIDATES = "\t;,| "  # a tie goes to the earlier, which is less often part of a cell
NO_DELIMITER = "\0"  # which Text has shown not to occur
_SINGLY_QUOTED = re.compile(r"(?:^|[,;\t ])'[^']+'(?:$|[,;\t ])")
_DOUBLY_QUOTED = re.compile(r'(?:^|[,;\t ])"[^"]+"(?:$|[,;\t ])')
_DECIMAL_COMMA = re.compile(r"\s*[-+]?\d+(,\d+)?\s*")


def sample_lines(lines: Iterator[str]) -> list[str]:
    """The first lines that are neither empty nor comments; the comments, if there is no other."""
    sample: list[str] = []
    comments: list[str] = []
    size = 0
    for line in islice(lines, 100_000):
        if line[:100].lstrip('\ufeff" ').startswith("#") and not line.startswith("#N/A"):
            comments = [*comments[-4:], line.rstrip("\n")]
        elif line.strip():
            sample.append(line.rstrip("\n"))
            size += len(line) if len(line) > 1000 else 0
            if len(sample) == 100 or (size > 2**20 and sum(len(it) > 1000 for it in sample) > 2):
                break
    return sample if len(sample) > len(comments) / 5 else sample + comments


def guess_quote(sample: list[str], usual: str | None) -> str:
    """The usual mark holds, unless cells in double quotes show that this file differs."""
    starts = [line[:1000] for line in sample]
    if usual in ("'", "") and not any(map(_DOUBLY_QUOTED.search, starts[: None if usual else 1])):
        return usual or ""
    single = any(_SINGLY_QUOTED.search(line) and line.startswith("'") for line in starts) or all(
        _SINGLY_QUOTED.search(line) for line in starts[1:] or [""]
    )
    return "'" if single and not any('"' in line for line in starts) else '"'


def guess_delimiter(sample: list[str], quote: str, labels: bool, usual: str | None) -> str:
    """The mark that cuts the most lines into equally many cells, and those into numbers.

    A few lines may have equally many spaces by chance, so those yield to a mark that cuts all lines
    alike, if it is the `usual` one or makes more cells.
    """
    if len(sample) > 2 and not is_number(tidy(sample[0])) and "," not in sample[0]:
        named_column = all(_DECIMAL_COMMA.fullmatch(line) for line in sample[1:])
        if named_column and len(sample[0].split()) == 1:
            return NO_DELIMITER
    unquoted = [mask_quoted(line, quote) for line in sample]
    scores, even = {NO_DELIMITER: 0.0}, dict[str | None, int]()
    for mark in _CANDIDATES:
        # Splitting at spaces splits at tabs too, and would also cut the names that hold a space.
        settled = max(scores.values()) > 1.9 or scores.get("\t", 0) > 1
        if mark == " " and (settled or (labels and _are_phrases(sample))):
            continue
        if mark == "," and any(_commas_are_decimal(unquoted, it) for it in scores if it in "\t;"):
            continue
        counts = [
            count_cells(line, mark) if mark in line or mark == " " else 1 for line in unquoted
        ]
        tally = Counter(reversed(counts))  # a tie goes to the lower lines, which are data
        width = max(tally, key=lambda count: tally[count] * min(count, 2), default=1)
        lines = [line[:400] for line, count in zip(sample, counts, strict=True) if count == width]
        cells = [cell for line in lines[-10:] for cell in _rough_cells(line, mark, quote) if cell]
        numeric = sum(map(is_number, cells)) / max(len(cells), 1)
        is_outdone = usual in even or (numeric < 0.5 and max(even.values(), default=0) > width)
        if mark == " " and is_outdone:
            continue
        if width > 1 and len(lines) == len(sample):
            even[mark] = width
        if width > 1 and (numeric or mark != " " or len(lines) == len(sample)):
            scores[mark] = len(lines) / len(sample) + numeric - (0.05 if mark == " " else 0)
    return max(scores, key=lambda mark: scores[mark])


def _commas_are_decimal(lines: list[str], mark: str) -> bool:
    """Whether the mark cuts the first and the last lines, and leaves commas only in numbers."""
    rows = [line.split(mark, 100)[:100] for line in (lines[0], *lines[-10:])]
    held = [cell for cells in rows for cell in cells if "," in cell]
    return min(map(len, rows)) > 1 and all(map(_DECIMAL_COMMA.fullmatch, held))


def _are_phrases(sample: list[str]) -> bool:
    """Whether the lines repeat as labels do, so that "not sick" is one cell and not two."""
    distinct = {line.strip().casefold() for line in sample[1:]}
    return len(sample) > 3 and len(distinct) <= max(2, len(sample) / 3)


def mask_quoted(line: str, quote: str) -> str:
    """The line with a stand-in for each quoted cell."""
    if not quote or quote not in line:
        return line
    pieces, inside = [], 0
    for i in range(0, len(line), 2**16):  # so that a long line is never held as separate cells
        parts = line[i : i + 2**16].split(quote)
        pieces.append("q" * inside + "q".join(parts[inside::2]))
        inside = (inside + len(parts) - 1) % 2
    return "".join(pieces)


def count_cells(line: str, mark: str) -> int:
    if mark != " ":
        return line.count(mark) + 1
    if " " not in line and "\t" not in line:
        return 1
    # In pieces, so that a line past the limit is never held as separate cells.
    pieces = (line[max(i - 1, 0) : i + 2**16] for i in range(0, len(line), 2**16))
    return sum(
        len(split_at_spaces(it)) - (i > 0 and it[0] not in " \t") for i, it in enumerate(pieces)
    )


def _rough_cells(line: str, mark: str, quote: str) -> list[str]:
    if quote and quote in line:
        cells = next(csv.reader([line], delimiter=mark, quotechar=quote, skipinitialspace=True))
    else:
        cells = split_at_spaces(line) if mark == " " else line.split(mark)
    return [tidy(cell) for cell in cells]


def split_at_spaces(line: str) -> list[str]:
    """Split at runs of spaces and tabs, but not at the no-break space that groups digits."""
    return line.split() if line.isascii() else re.findall(r"[^ \t]+", line)
