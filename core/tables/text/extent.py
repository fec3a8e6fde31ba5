"""Where among raw rows the table starts, how wide it is, and which decimal mark it uses."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, takewhile, zip_longest

from core.errors import InvalidInputError
from core.tables.cells.builder import empty_table
from core.tables.cells.identifiers import is_numbered_like, names_samples
from core.tables.cells.spelling import MISSING, is_number
from core.tables.names import DefaultNames, lookup_all, shown
from core.tables.table import ReadRequest
from core.tables.text import decimal_mark, short_header
from core.tables.text.header import has_header, is_word
from core.tables.text.long_rows import FIRST_CELLS
from core.tables.text.preview import DIRECTIVE, RawRows, Row, preview
from core.tables.text.summaries import AVERAGES, TOTALS, are_ids
from core.tables.text.thousands import Glance, Thousands

_OLINK_FOOTERS = ("LOD", "Missing Data freq.", "Normalization")
_MOST_UNITS = 3  # rows
_DASHES = re.compile(r"[:+|]*-[-:+|]*")
_MARKED_IDS = re.compile(r"#Sample ?ID")


@dataclass(frozen=True)
class Extent:
    width: int
    data_line: int
    header_line: int | None = None
    header_shift: int = 0  # 1 if the header lacks a cell above row names; -1 if it has a lone "#"
    commented: bool = False  # the header starts with a comment mark
    upper_line: int | None = None  # just above the header, where it may group the columns
    last_line: int | None = None
    exact: bool = False  # the format says where the table is, so every row within is data
    units: tuple[int, ...] = ()  # the lines of units or descriptions below the header
    decimal: str | None = None  # None while nothing has shown it
    skipped: int = 0  # lines above the data that are not empty
    data: list[Row] = field(default_factory=list)
    names: list[str] = field(default_factory=list)  # the header's first few cells
    totals: frozenset[str] = TOTALS  # first cells that mark a last row as no data
    summaries: frozenset[str] = frozenset()  # and those that mark any row so, among ids
    doubts: list[str] = field(default_factory=list)  # warnings


def find_extent(raw: RawRows, request: ReadRequest) -> Extent:
    rows = preview(raw, request)
    if not rows:
        raise empty_table()
    sizes: Counter[int] = Counter()
    for row in reversed([row for row in rows if not row.marked] or rows):
        sizes[row.size] += min(row.filled, 3)
    width = sizes.most_common(1)[0][0]
    start = 0 if request.options.skip_rows is not None else _start(rows, width, request)
    extent = _under_marked_ids(rows, start, width, request) or _with_header(
        rows, start, width, request
    )
    if extent.header_line is None and request.options.skip_rows is None:
        # With no header below them, lines that could be data or names must not pass as a title.
        earlier = start
        while earlier and _belongs(rows[earlier - 1], width):
            earlier -= 1
        if earlier < start:
            extent = _with_header(rows, earlier, width, request)
        elif start and request.options.header is None:
            extent = _with_commented_header(extent, rows[start - 1])
    header = next((row for row in rows if row.line == extent.header_line), None)
    if header:
        _refuse_row_of_values(header, request)
        is_below = any(row.line == header.line - 1 and not row.marked for row in rows)
        upper = header.line - 1 if is_below else None
        extent = replace(extent, names=header.cells, upper_line=upper)
    if not extent.data and len(rows) == 1 and raw.n_filled == 1 and not raw.typed:
        raise InvalidInputError(
            "empty_table",
            f"The file holds no rows of data, only one line that starts {shown(rows[0].cells[0])}. "
            "Check that it was sent whole: curl needs --data-binary @path, as -d drops line ends.",
        )
    if not extent.data:
        raise empty_table()
    skipped = raw.first_line - 1 + sum(row.line < extent.data_line for row in rows)
    if header and extent.header_shift > 0 and request.options.row_names is None:
        extent = replace(extent, doubts=short_header.doubts(header, extent.data, raw.delimiter))
    decimal = decimal_mark.first_guess(
        used_cells(extent, request), thousands_in(extent, request), raw, request
    )
    return _with_totals(replace(extent, decimal=decimal, skipped=skipped), rows, request)


def _with_totals(extent: Extent, rows: list[Row], request: ReadRequest) -> Extent:
    if request.totals == "never":
        return replace(extent, totals=frozenset())
    first = extent.names[0] if extent.names and not extent.header_shift else "x0"
    levels = {it.casefold() for it in request.levels.get(first, ())}
    is_olinks = any(row.cells[0] == "OlinkID" and row.line in extent.units for row in rows)
    totals = frozenset(
        it for it in [*TOTALS, *_OLINK_FOOTERS * is_olinks] if it.casefold() not in levels
    )
    may_be_ids = extent.names and not lookup_all([first], request.categorical)
    if request.totals == "anywhere" and may_be_ids and are_ids([it.cells[0] for it in extent.data]):
        return replace(extent, totals=totals, summaries=AVERAGES)
    return replace(extent, totals=totals)


def _refuse_row_of_values(header: Row, request: ReadRequest) -> None:
    """With features in rows, the row of labels starts with a known name, as a header may."""
    name, *rest = header.cells
    values = [cell.casefold() for cell in rest if cell not in MISSING]
    named = header.known == 1 and name in request.known
    repeats = len(set(values)) <= len(values) / 2 and len(values) > 3
    if named and repeats and not (request.options.transpose or request.labels):
        raise InvalidInputError(
            "column_not_found",
            f"{shown(name)} names a row of values (line {header.line}), not a column. If features "
            "are in rows, set `transpose=true`; if not, give each column a name of its own.",
        )


def _start(rows: list[Row], width: int, request: ReadRequest) -> int:
    """The first row below any titles and comments."""
    full = max(row.filled for row in rows if row.size == width)
    fitting = [
        i
        for i, row in enumerate(rows)
        if (row.reach <= width <= row.size + 1 and row.filled > full / 2)
        or (row.size == width and not row.cells[0] and row.filled == width - 1)
    ]
    plain = [i for i in fitting if not rows[i].marked] or fitting
    if not plain:
        return 0
    # A title may happen to have as many cells as the header.
    wordy = list(takewhile(lambda i: not rows[i].numbers, plain[:10]))
    naming = [i for i in plain[:10] if rows[i].known and (i == plain[0] or not rows[i].numbers)]
    if naming and not request.options.transpose:
        return max(naming, key=lambda i: (rows[i].known, rows[i].size == width, rows[i].filled, -i))
    if 1 < len(wordy) < len(plain[:10]) and _groups_columns(
        rows[wordy[0]], rows[wordy[1]], request
    ):
        return wordy[1]
    if len(wordy) > 1 and rows[wordy[0]].size < width == rows[wordy[1]].size:
        has_numbers = len(wordy) < len(plain[:10])
        if has_numbers or _is_prose(rows[wordy[0]]):
            return wordy[1]
    if width == 1:
        times = Counter(row.cells[0].casefold() for row in rows)
        single = [i for i in wordy if times[rows[i].cells[0].casefold()] == 1]
        titles = list(takewhile(lambda i: i in single and _is_prose(rows[i]), plain))
        if titles and len(titles) < len(plain):
            following = plain[len(titles)]
            return following if following in single else titles[-1]
    return plain[0]


def _groups_columns(row: Row, below: Row, request: ReadRequest) -> bool:
    """Whether it repeats a few headings, such as a panel's, above names that all differ."""
    are_names = len({*below.cells}) == len(below.cells) >= len(row.cells)
    repeats = 2 * len({*row.cells}) < sum(map(bool, row.cells))
    return (
        are_names and repeats and not (request.options.transpose or request.options.header is False)
    )


def _is_prose(row: Row) -> bool:
    return bool(re.search(r"\w:?\s\w|:$", row.cells[0])) and is_word(row.cells[0])


def _belongs(row: Row, width: int) -> bool:
    """Whether a row above a table without a header may be a part of it, damaged or sparse."""
    if row.marked:
        return row.size == width > 1 and row.numbers >= width / 2 and " " not in row.cells[0]
    if row.filled == 1 and row.size != width:
        return bool(row.numbers)
    if row.known and row.size >= width / 2:
        return True
    return not _is_prose(row) and (row.size >= width / 2 or row.numbers >= row.filled / 2)


def _under_marked_ids(
    rows: list[Row], start: int, width: int, request: ReadRequest
) -> Extent | None:
    """QIIME's header starts with #SampleID, and further comments may follow it."""
    first, options = rows[start], request.options
    if options.header is False or options.transpose or first.known or names_samples(first.cells[0]):
        return None
    if not first.numbers and any(row.numbers for row in rows[start : start + 2]):
        return None
    for at, row in enumerate(rows[:start]):
        is_expected = any(it.known for it in rows[at + 1 : start] if it.size == width)
        if (
            row.size == row.filled == width
            and _MARKED_IDS.fullmatch(row.cells[0])
            and not is_expected
        ):
            data = [it for it in rows[start:] if not it.marked]
            return Extent(width, first.line, row.line, commented=True, data=data)
    return None


def _with_header(rows: list[Row], start: int, width: int, request: ReadRequest) -> Extent:
    first = rows[start]
    if (
        rows[start + 2 :]
        and _is_rule(rows[start + 1], first)
        and request.options.header is not False
    ):
        rows = [first, *rows[start + 2 :]]
        return _with_header(rows, 0, width, request.with_options(header=True))
    data = [row for row in rows[start + 1 :] if not row.marked or row.size == width]
    data = [row for row in data if not row.cells[0].startswith(DIRECTIVE)]
    short = short_header.lacks_corner(first, data, width, request)
    header = request.options.header
    if header is None:
        cells = [""] * short + first.cells[: FIRST_CELLS - short]
        known = first.known > sum(cell in request.known for cell in set(first.cells))
        header = (known and not request.options.transpose) or has_header(
            cells, [row.cells for row in data], first.line, request
        )
    if not header:
        if request.options.transpose:
            width = max(row.reach for row in [first, *data] if row is first or row.size == width)
        return Extent(width, first.line, data=[first, *data])
    # Cells after the last name count only if something stands below them.
    width = min(first.size + short, max(first.reach + short, *(row.reach for row in data), 1))
    if not request.options.transpose and (count := _count_units(data, request)):
        units, line = tuple(row.line for row in data[:count]), data[count].line
        line = data[1].after if count == 1 else line  # a blank row below several is a spacer
        return Extent(width, line, first.line, int(short), units=units, data=data[count:])
    data_line = rows[start + 1].after if data else first.line + 1
    return Extent(width, data_line, first.line, int(short), data=data)


def _is_rule(row: Row, header: Row) -> bool:
    """As databases underline a header. A sample's dashes for missing values would be alike."""
    cells = [*filter(None, row.cells)]
    if header.numbers or not cells or not all(map(_DASHES.fullmatch, cells)):
        return False
    shortest, longest = min(map(len, cells)), max(map(len, cells))
    is_framed = not (row.cells[0] or header.cells[0])
    are_as_long = [*map(len, row.cells)] == [*map(len, header.cells)]
    if shortest < longest and (are_as_long or longest > 3):
        return True
    return shortest > 3 or (shortest == 3 and (is_framed or row.size != header.size))


def _count_units(data: list[Row], request: ReadRequest) -> int:
    """Of the first rows under the header. Qualtrics has the questions there, and then their ids."""
    head = data[:-1][:_MOST_UNITS]
    for at, row in enumerate(head):
        if row.cells[0].startswith('{"ImportId":'):
            return at + 1
    for at, row in enumerate(head):
        is_varied = 2 * len({*row.cells}) > len(row.cells)  # unlike a sample's n.d., n.d., ...
        if not (_holds_units(row, data[at + 1 :], request) and (is_varied or not at)):
            return at
    return len(head)


def _holds_units(row: Row, below: list[Row], request: ReadRequest) -> bool:
    """Whether the row under the header gives units: text above numbers, and no level above text."""
    if row.numbers or is_numbered_like(row.cells[0], [it.cells[0] for it in below[:3]]):
        return False
    units, texts = [], []
    for j, cell in enumerate(row.cells):
        column = [it.cells[j] for it in below[:20] if j < len(it.cells)]
        if 2 * sum(map(is_number, column)) > len(column):
            units += [cell] * (cell not in MISSING and cell not in request.options.na_values)
        elif any(map(is_word, column)):
            texts.append(cell in column and is_word(cell))
    # Dashes alone could be a sample whose values are all missing.
    worded = sum(map(is_word, units)) > 1 or (
        len(units) > 1 and len(texts) > 1 and not row.cells[0]
    )
    return worded and not any(texts)


def _with_commented_header(extent: Extent, above: Row) -> Extent:
    """NumPy's savetxt, among others, writes the names in the last comment."""
    lone = above.cells[0] == "#" and above.size == extent.width + 1
    if not above.marked or not (lone or above.size == above.filled == extent.width):
        return extent
    if extent.width == 1 and " " in above.cells[0].lstrip("#/ "):
        return extent
    return replace(extent, header_line=above.line, header_shift=-lone, commented=True)


def used_cells(extent: Extent, request: ReadRequest) -> Iterator[str]:
    """The first rows' cells, less those in ignored columns, which must not sway a guess."""
    if request.options.transpose:
        rows = (row.cells for row in extent.data if not request.ignored_columns(row.cells[:1]))
        return chain.from_iterable(rows)
    ignored = set(request.ignored_columns(_first_names(extent)))
    return (it for row in extent.data for j, it in enumerate(row.cells) if j not in ignored)


def thousands_in(extent: Extent, request: ReadRequest) -> Thousands:
    names: Sequence[str] = _first_names(extent)
    columns: Iterable[Sequence[str]] = zip_longest(*(it.cells for it in extent.data), fillvalue="")
    if request.options.transpose:
        names, columns = [it.cells[0] for it in extent.data], (it.cells for it in extent.data)
    return Thousands(map(Glance, columns, request.may_be_measures(names[:200])))


def _first_names(extent: Extent) -> Sequence[str]:
    return [""] * (extent.header_shift > 0) + extent.names or DefaultNames(extent.width)
