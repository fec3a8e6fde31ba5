"""The names in a table's header, which may take two rows: IL6 and TNF, each above Pre and Post."""

from collections import Counter
from contextlib import closing

from core.tables.names import tidy
from core.tables.table import ReadRequest
from core.tables.text.extent import Extent
from core.tables.text.long_rows import LongRow
from core.tables.text.preview import RawRows


def headings(raw: RawRows, extent: Extent, request: ReadRequest) -> list[str]:
    """Empty if the table has no header."""
    if extent.header_line is None:
        return []
    names = _cells(raw, extent.header_line)
    if extent.commented:
        names[0] = names[0].strip().lstrip("#/")
    if extent.header_shift:
        names[: extent.header_shift < 0] = [""] * (extent.header_shift > 0)
    names = _tidied(names, extent.width)
    if extent.exact or extent.header_shift or request.options.transpose:
        return names
    for line in filter(None, (extent.upper_line, *extent.units[:1])):
        other = _tidied(_cells(raw, line), extent.width)
        whole = _joined(other, names) if line == extent.upper_line else _joined(names, other)
        names = _completed(names, whole, request)
    return names


def _cells(raw: RawRows, line: int) -> list[str]:
    with closing(raw.rows(line)) as rows:
        _, row = next(rows)
    return row.cells() if isinstance(row, LongRow) else row


def _tidied(names: list[str], width: int) -> list[str]:
    names = names if len(names) == width else (names + [""] * width)[:width]
    return list(map(str.strip if "".join(names).isascii() else tidy, names))


def _joined(upper: list[str], lower: list[str]) -> list[str]:
    """An upper heading holds for the empty cells at its right, as a merged cell's does."""
    spread = list(upper)
    for j in range(1, len(spread)):
        spread[j] = spread[j] or spread[j - 1]
    pairs = zip(spread, lower, strict=True)
    return [" ".join(filter(None, dict.fromkeys(pair))) for pair in pairs]


def _completed(names: list[str], whole: list[str], request: ReadRequest) -> list[str]:
    """A whole name is taken where it is expected, or tells apart columns that share a name."""
    repeated = {it for it, times in Counter(names).items() if it and times > 1}
    times, known, ignored = Counter(names + whole), request.known, {*request.ignored_columns(names)}
    return [
        long
        if times[long] == 1
        and not (own in known or j in ignored)
        and (own in repeated or long in known)
        else own
        for j, (own, long) in enumerate(zip(names, whole, strict=True))
    ]
