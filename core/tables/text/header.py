"""Whether a table's first row holds names, judged against the rows below it."""

import re
from collections.abc import Sequence
from itertools import chain, dropwhile, takewhile

from core.errors import InvalidInputError
from core.tables.cells.identifiers import is_id_name
from core.tables.cells.spelling import is_infinity, is_missing_among_numbers, is_number, number
from core.tables.names import shown
from core.tables.table import ReadRequest

Cells = Sequence[str]
_FEATURE_HEADING = re.compile(
    r"#?(?:(?:\w+[ _.])?(?:symbol|name)|(?:gene|probe(?:set)?|feature|variable|snp|otu|asv|protein"
    r"|transcript|metabolite)(?:s|[ _.]?(?:id|symbol|name)s?)?|taxon|taxa)",
    re.IGNORECASE,
)
_CORNER = re.compile(r"(?:\w+[ _.])?sample[ _.]?name|sample|name|gene|feature", re.IGNORECASE)
_DIGIT = re.compile(r"\d")
_FEWEST_IN_ORDER = 8  # numbers, which rise by chance once in 40,320


def is_word(cell: str) -> bool:
    return not (is_missing_among_numbers(cell) or is_number(cell) or is_infinity(cell))


def has_header(first: Cells, data: Sequence[Cells], line: int, request: ReadRequest) -> bool:
    """Raises if the row is as much like names as like data."""
    if request.options.transpose and first[0] in request.known:
        return False
    if not request.options.transpose and _holds_known_names(first, request):
        return True
    absent = request.options.na_values
    columns = [
        [row[j] for row in data[:20] if j < len(row) and row[j] not in absent]
        for j in range(len(first))
    ]
    columns = [[cell for cell in it if not is_missing_among_numbers(cell)] for it in columns]
    numeric = [j for j, it in enumerate(columns) if it and 2 * sum(map(is_number, it)) >= len(it)]
    words = [j for j in numeric if is_word(first[j]) and first[j] not in absent]
    numbers = [j for j in numeric if is_number(first[j])]
    if len(words) > len(numbers):
        return True
    if data and (_has_corner(first, columns[0]) or _is_numbered(first, columns, numbers)):
        return True
    if data and (
        _numbers_samples(first) if request.options.transpose else _numbers_features(first, data)
    ):
        return True
    if words:
        raise InvalidInputError(
            "ambiguous_header",
            f"Line {line} holds numbers, but also {shown(first[words[0]])} in column "
            f"{words[0] + 1}, above numbers. If it is the header, set `header=true`. If not, mend "
            "that cell, or list it in `na_values`.",
        )
    if list(first) == ["0", "1", "2"] and not all(map(_is_whole, chain(*columns))):
        raise InvalidInputError(
            "ambiguous_header",
            f"Line {line} reads 0, 1, 2, which may be pandas' column names or a row of data. "
            "Set `header=true` or `header=false`.",
        )
    if numeric:
        return False
    if not data:
        return len(set(first)) == len(first) and not any(map(is_number, first))
    filled = [j for j, cell in enumerate(first) if not is_missing_among_numbers(cell)]
    below = [{row[j].casefold() for row in data if j < len(row)} for j in filled]
    recurs = [first[j].casefold() in it for j, it in zip(filled, below, strict=True)]
    return sum(recurs) < len(recurs) / 2


def is_feature_heading(cell: str) -> bool:
    return is_id_name(cell) or bool(_FEATURE_HEADING.fullmatch(cell))


def _numbers_samples(first: Cells) -> bool:
    """With features in rows: whether a name, then distinct whole numbers, head the samples."""
    numbers = list(dropwhile(is_word, first))
    if (
        len(numbers) < 2
        or len(set(numbers)) < len(numbers)
        or not all(it.isdecimal() and len(it) < 30 for it in numbers)
    ):
        return False
    if len(numbers) < len(first) and is_feature_heading(first[0]):
        return True
    return len(numbers) >= _FEWEST_IN_ORDER and numbers == sorted(numbers, key=int)


def _numbers_features(first: Cells, data: Sequence[Cells]) -> bool:
    """Whether a word unlike the row names, then numbers in an order that no row has, head them: as
    a catalogue's ids or wavelengths do.
    """
    numbers = list(dropwhile(is_word, first))
    start, rows = len(first) - len(numbers), data[:20]
    if not start or len(rows) < 3 or _DIGIT.search(first[0]) or not _are_in_order(numbers):
        return False
    return all(_DIGIT.search(row[0]) and not _are_in_order(row[start:]) for row in rows)


def _are_in_order(cells: Cells) -> bool:
    values = [it for cell in cells if (it := number(cell.replace(",", "."))) is not None]
    rising = sorted({*values})
    return len(values) == len(cells) >= _FEWEST_IN_ORDER and values in (rising, rising[::-1])


def _holds_known_names(first: Cells, request: ReadRequest) -> bool:
    known = [cell for cell in first if cell in request.known]
    if any(not is_number(cell) for cell in known):
        return True
    return len(set(first)) == len(first) and len(known) > max(1, len(first) / 2)


def _has_corner(first: Cells, below: Cells) -> bool:
    """Whether the row starts with the empty or id-like cell that stands above row names."""
    if len(first) < 2 or not all(first[1:]) or len(set(first)) < len(first):
        return False
    if first[0]:
        return is_id_name(first[0]) or bool(_CORNER.fullmatch(first[0]))
    distinct = len(set(below)) == len(below) > 0
    if distinct and all(map(is_word, below)):
        return True
    counted = list(first[1:]) == [str(j) for j in range(len(first) - 1)]
    in_order = list(below) in ([str(i + base) for i in range(len(below))] for base in (0, 1))
    return distinct and (counted or (in_order and len(below) > 2))


def _is_numbered(first: Cells, columns: Sequence[Cells], numbers: list[int]) -> bool:
    """Whether the row's numbers are names: pandas' 0, 1, 2, ... or ids above measurements."""
    fractional = [any(not _is_whole(cell) for cell in columns[j]) for j in numbers]
    run = len(list(takewhile(lambda pair: pair[1] == str(pair[0]), enumerate(first))))
    if run >= max(2, len(numbers) - 1) and numbers:
        if run >= 4:  # unless the next row counts on
            return any(fractional) or list(columns[0][:1]) != [str(run)]
        return all(fractional[:run])
    names = [first[j] for j in numbers]
    if len(names) < 5 or len(set(names)) < len(names) or not all(map(str.isdigit, names)):
        return False
    below = [cell for j in numbers for cell in columns[j]]
    return len(below) >= 3 * len(names) and sum(map(_is_whole, below)) < len(below) / 10


def _is_whole(cell: str) -> bool:
    return cell.lstrip("+-").isdigit()
