"""What the way its numbers are written says of a column: leading zeros, and signs of currency."""

import re
from collections.abc import Iterator
from itertools import islice

from core.tables.cells.spelling import CURRENCIES
from core.tables.names import listing
from core.tables.table import Table
from core.tables.text.extent import Extent

_PADDED = re.compile(r"0[0-9]")
_MOST_PRICED = 20  # columns, which are read again


def padded_columns(extent: Extent) -> dict[int, str]:
    """With an example of each. No program writes a measurement as 0389."""
    return {
        j: padded[0]
        for j, cells in _first_cells(extent)
        if len(padded := [*filter(_PADDED.match, cells)]) > 1 and len({*cells}) > 2
    }


def currency_warnings(table: Table, extent: Extent, ignored: list[int]) -> list[str]:
    priced = (j for j, cells in _first_cells(extent) if _signs(cells) and j not in ignored)
    columns = list(islice((j for j in priced if j not in table.worded), _MOST_PRICED))
    return [
        f"The {table.title(j)} has amounts in {listing(signs)}, which were read as of one unit. "
        "Convert them to one currency."
        for j, column in zip(columns, table.as_written(*columns), strict=True)
        if len(signs := _signs(tuple(column.vocabulary))) > 1
    ]


def _signs(cells: tuple[str, ...]) -> list[str]:
    text = "".join(cells)
    return [sign for sign in CURRENCIES if sign in text]


def _first_cells(extent: Extent) -> Iterator[tuple[int, tuple[str, ...]]]:
    """Of the first rows, by column."""
    rows = (row.cells for row in extent.data if row.size >= extent.width)
    return enumerate(islice(zip(*rows, strict=False), extent.width))
