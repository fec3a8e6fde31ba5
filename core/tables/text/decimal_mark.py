"""Whether a file's numbers have a decimal point or a decimal comma."""

import re
from collections.abc import Collection, Iterable
from itertools import pairwise

from core.errors import InvalidInputError
from core.tables.cells.spelling import decimal_evidence
from core.tables.names import shown
from core.tables.options import DECIMALS
from core.tables.table import ReadRequest
from core.tables.text.preview import RawRows

_MOST_CELLS = 3000
_CHOICES = re.compile(r"[1-9],[1-9]\d?")


def first_guess(cells: Iterable[str], raw: RawRows, request: ReadRequest) -> str | None:
    """From the first rows' cells. None while nothing has shown the mark."""
    if request.options.decimal:
        return DECIMALS[request.options.decimal]
    found = _by_evidence(cells, raw)
    if found["."] or (found[","] and not _may_be_choices(found[","], raw)):
        commas = 0 if _may_be_choices(found[","], raw) else len(found[","])
        return "," if commas > len(found["."]) else "."
    doubtful, usual = found["?"], _usual(raw, request)
    if found[","]:
        return _settled(doubtful[0], usual) if doubtful else ","
    if any("." in cell for cell in doubtful) and usual:
        return usual
    if raw.delimiter == ";" and doubtful and all("." in cell for cell in doubtful):
        raise _ambiguous(doubtful[0])
    return None


def is_comma_after_all(
    cells: Iterable[str], commas: dict[str, str], raw: RawRows, request: ReadRequest
) -> bool:
    """Where the first `cells` left it open. `commas` are as in `CellReader`, of the whole file."""
    usual = _usual(raw, request)
    doubtful = [commas["?"]] if "?" in commas and not raw.typed else []
    if "," in commas:
        if _may_be_choices([commas[","]], raw):
            doubtful += _by_evidence(cells, raw)["?"]
            return not doubtful or _settled(doubtful[0], usual) == ","
        return True
    if doubtful and (usual or raw.delimiter != ","):
        return _settled(doubtful[0], usual) == ","
    return False


def _by_evidence(cells: Iterable[str], raw: RawRows) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {"": [], ".": [], ",": [], "?": []}
    for cell in list(dict.fromkeys(cells))[:_MOST_CELLS]:
        if "," in cell or not raw.typed:
            found[decimal_evidence(cell)].append(cell)
    return found


def _may_be_choices(cells: Collection[str], raw: RawRows) -> bool:
    """As a survey lists the boxes that were ticked, 1,3. That proves nothing of other cells."""
    pairs = (pair for cell in cells for pair in pairwise(cell.split(",")))
    return (
        raw.delimiter == ","
        and all(map(_CHOICES.fullmatch, cells))
        and all(int(low) < int(high) <= 20 for low, high in pairs)
    )


def _usual(raw: RawRows, request: ReadRequest) -> str | None:
    """The training file's mark, if this file is of the same kind."""
    return request.usual.decimal if raw.delimiter == request.usual.delimiter else None


def _settled(cell: str, usual: str | None) -> str:
    if usual is None:
        raise _ambiguous(cell)
    return usual


def _ambiguous(cell: str) -> InvalidInputError:
    return InvalidInputError(
        "ambiguous_decimal",
        f"The mark in {shown(cell)} may be a decimal mark or may group thousands, and no other "
        "cell shows which. Set `decimal=point` or `decimal=comma`.",
    )
