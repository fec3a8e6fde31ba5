"""Whether a file's numbers have a decimal point or a decimal comma."""

from collections.abc import Iterable

from core.errors import InvalidInputError
from core.tables.cells.spelling import decimal_evidence, may_be_choices
from core.tables.names import shown
from core.tables.options import DECIMALS
from core.tables.table import ReadRequest
from core.tables.text.preview import RawRows
from core.tables.text.thousands import Thousands

_MOST_CELLS = 3000


def first_guess(
    cells: Iterable[str], thousands: Thousands, raw: RawRows, request: ReadRequest
) -> str | None:
    """From the first rows' cells. None while nothing has shown the mark."""
    if request.options.decimal:
        return DECIMALS[request.options.decimal]
    usual = _usual(raw, request)
    is_as_before = usual == "." and thousands.are_at_stake and not thousands.is_contested
    is_plain = thousands.are_plain and usual != "," and raw.delimiter != ";"
    if (is_as_before or is_plain) and not thousands.is_refuted:
        return "."
    found = _by_evidence(cells, raw)
    if found["."] or (found[","] and not _may_be_choices(found[","], raw)):
        return "," if len(found[","]) > len(found["."]) else "."
    doubtful = found["?"]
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


def doubts(
    cells: Iterable[str],
    thousands: Thousands,
    commas: dict[str, str],
    raw: RawRows,
    request: ReadRequest,
) -> list[str]:
    """Of a decimal comma that a column speaks against, or that rests on what may be lists."""
    if request.options.decimal or _usual(raw, request) == ",":
        return []
    found = _by_evidence([*commas.values(), *cells], raw)
    grouped = [it for it in found["?"] if "," in it]
    is_thin = thousands.example and (thousands.are_plain or not thousands.is_refuted)
    if not (grouped and found[","] and (is_thin or all(map(may_be_choices, found[","])))):
        return []
    return [
        f"The comma in {shown(thousands.example or grouped[0])} was read as a decimal mark, since "
        f"other cells are like {shown(found[','][0])}. If those are lists, as of ticked boxes, and "
        "it groups thousands, set `decimal=point`."
    ]


def doubts_of_point(
    cells: Iterable[str], thousands: Thousands, raw: RawRows, request: ReadRequest
) -> list[str]:
    """Where only the training file's mark speaks against what may be decimal commas."""
    if request.options.decimal or thousands.are_plain or not thousands.are_at_stake:
        return []
    found = _by_evidence(cells, raw)
    grouped = [it for it in found["?"] if "," in it]
    if found["."] or not (grouped and found[","]) or _may_be_choices(found[","], raw):
        return []
    return [
        f"The comma in {shown(grouped[0])} was read as grouping thousands, since the training file "
        f"had decimal points. If it is a decimal mark, as in {shown(found[','][0])}, set "
        "`decimal=comma`."
    ]


def _by_evidence(cells: Iterable[str], raw: RawRows) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {"": [], ".": [], ",": [], "?": []}
    for cell in list(dict.fromkeys(cells))[:_MOST_CELLS]:
        if "," in cell or not raw.typed:
            found[decimal_evidence(cell)].append(cell)
    return found


def _may_be_choices(cells: list[str], raw: RawRows) -> bool:
    """Then they prove nothing of other cells, in a file where a decimal comma would be unusual."""
    return raw.delimiter == "," and all(map(may_be_choices, cells))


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
