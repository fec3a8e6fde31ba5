"""A header that is one cell short of its rows.

R's write.table gives the row names no cell in it. But a stray cell at the right looks the same, and
taking that for R's way would move every name one column on.
"""

from core.errors import InvalidInputError
from core.tables.cells.identifiers import names_samples
from core.tables.cells.spelling import number
from core.tables.names import shown
from core.tables.table import ReadRequest
from core.tables.text.header import is_word
from core.tables.text.preview import Row


def lacks_corner(first: Row, data: list[Row], width: int, request: ReadRequest) -> bool:
    row_names = [row.cells[0] for row in data if row.size == width]
    return (
        first.size == width - 1
        and request.options.row_names is not False
        and any(row.reach == width for row in data)
        and len(set(row_names)) == len(row_names)
        and (request.options.row_names or all(it.isdigit() or is_word(it) for it in row_names))
    )


def doubts(header: Row, data: list[Row], delimiter: str) -> list[str]:
    """Warnings, where the corner may not be what is lacking. Raises if it plainly is not.

    R numbers its rows unless they have names, and seldom writes such a header with commas or
    semicolons.
    """
    rows, name = [row for row in data if row.size > header.size], header.cells[0]
    is_id = names_samples(name)
    is_numbered = len(rows) > 1 and _rise([row.cells[0] for row in rows])
    under = [it for row in rows if (it := number(row.cells[1])) is not None]
    filled = [row for row in rows if row.reach > header.size]
    has_no_ids = is_id and any(it < 0 or not it.is_integer() for it in under)
    is_sparse = 2 * len(filled) < len(rows) and (is_id or not is_numbered)
    is_unlike = delimiter in (",", ";")
    if is_unlike and filled and (has_no_ids or is_sparse):
        raise InvalidInputError(
            "ragged_rows",
            f"The rows are ragged: line {filled[0].line} has a cell to the right of the header's "
            f"{header.size:,}. Give that column a name, or take it out. If it is the first column "
            "that lacks a name, set `row_names=true`.",
        )
    signs = is_unlike + (is_id and bool(under)) + (not is_numbered)
    return [
        "The header is one cell short, so the first column was taken for row names, and "
        f"{shown(name)} for the second. If the rows have a stray cell at the right instead, every "
        "column was misread. Set `row_names=true` if this is right."
    ] * (signs > 1 or has_no_ids or is_sparse)


def _rise(cells: list[str]) -> bool:
    numbers = [int(it) for it in cells if it.isdecimal() and len(it) < 20]
    return len(numbers) == len(cells) and numbers == sorted(numbers)
