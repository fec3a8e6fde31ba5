"""How people write numbers, missing values, booleans and dates in a cell."""

import math
import re

from core.tables.names import tidy

# Missing wherever they stand.
MISSING = frozenset(
    {"", ".", "?", "NA", "na", "N/A", "n/a", "N/a", "NaN", "nan", "NAN", "-nan", "NaT", "<NA>"}
    | {"NULL", "null", "Null", "(null)", "\\N", "#N/A", "#NA", "#DIV/0!", "#NULL!", "#NUM!"}
    | {"#VALUE!", "#REF!", "#NAME?", "#NV", "1.#QNAN", "-1.#IND"}
)
# Missing among numbers, in any letter case; among words, "None" or "-" may well be a category.
_MISSING_AMONG_NUMBERS = frozenset(
    {"none", "nil", "missing", "na", "nan", "n.a.", "n.a", "n/a", "null", "undefined", "(blank)"}
    | {"-", "--", "---", "..", "...", "\u2013", "\u2014", "\u2212"}
)
BOOLEANS = {"true": True, "false": False}
CURRENCIES = "$€£¥"
SWAP_MARKS = str.maketrans(".,", ",.")

_LOOKALIKES = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(code + 0xFEE0): chr(code) for code in b"0123456789+-."}  # full-width forms
)
_NUMBER = re.compile(
    r"""(?P<sign>[-+])?(?:[$€£¥][ ]?(?P<inner>-)?)?
    (?P<digits>
        (?:[1-9]\d{0,2}(?P<group>[,' ])\d{3}(?:(?P=group)\d{3})*   # 1,234,567
          |[1-9]\d?(?:,\d\d)+,\d{3}                                # 12,34,567
          |\d+)(?:\.\d*)?
        |\.\d+)
    (?P<power>[eE][-+]?\d+|[dD][-+]\d+)?
    (?:[ ]?(?:(?P<percent>%)|[$€£¥]))?(?P<trailing>-)?""",
    re.VERBOSE | re.ASCII,
)
# Excel's accounting format: $(2), and $- for 0.
_BOOKED = re.compile(rf"[{CURRENCIES}] *(?:(\([^{CURRENCIES}]*\))|-)")
_CHOICES = re.compile(r"[1-9],(?:[2-9]|1[0-9])")
_PAIR = re.compile(r"([1-9]\d{0,8}),([1-9]\d{0,8})")
_UNGROUPED = str.maketrans("", "", ",' ")
_INFINITY = re.compile(r"[-+\u2212]?(inf|infinity|∞|1\.#inf)", re.IGNORECASE)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}\.?"
_TIME = r"\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?: ?(?:z|utc|[-+]\d\d:?\d\d))?"
_DATE = re.compile(
    rf"""(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d){{1,2}}|(?:19|20)\d\d-[01]\d
    |\d\d?\.?[- ]?{_MONTH}(?:[- ,]*\d{{2,4}})?|{_MONTH}[- ]\d{{1,4}}(?:,?[ ]\d{{4}})?)""".replace(
        "\n    ", ""
    )
    + rf"(?:,?[T ]{_TIME})?|{_TIME}",
    re.IGNORECASE,
)


def number(text: str) -> float | None:
    """The number in a tidied cell whose decimal mark is a point, or None if it holds none."""
    if text[:1].isalpha() or len(text) > 400:
        return None
    if not text.isascii():
        text = text.translate(_LOOKALIKES)
    if text.startswith('="') and text.endswith('"'):  # the two ways to stop Excel reformatting
        text = text[2:-1]
    text = text.removeprefix("'")
    if text.endswith((")", "-")) and (booked := _BOOKED.fullmatch(text)):
        text = booked[1] or "0"
    bracketed = text.startswith("(") and text.endswith(")")  # an accountant's minus
    match = _NUMBER.fullmatch(text[1:-1] if bracketed else text)
    if not match:
        return None
    signs = [
        sign for sign in (*match.group("sign", "inner", "trailing"), bracketed and "-") if sign
    ]
    if len(signs) > 1:
        return None
    digits = match["digits"].translate(_UNGROUPED)
    power = int(match["power"][1:]) if match["power"] else 0
    value = float(f"{digits}e{power - 2 if match['percent'] else power}")
    return -value if signs == ["-"] else value


def is_number(text: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return number(text) is not None or number(text.translate(SWAP_MARKS)) is not None


def is_plain_number(text: str, value: float) -> bool:
    """Whether the text is the value as programs write it, so that it says nothing more."""
    return text.replace(",", ".") in (written(value), repr(value))


def decimal_evidence(text: str) -> str:
    """The decimal mark that this cell proves; "?" if that decides its value, as in 1,234."""
    if "," not in text and "." not in text:
        return ""
    point, comma = number(text), number(text.translate(SWAP_MARKS))
    if point is None:
        return "" if comma is None else ","
    return "." if comma is None else "?"


def may_be_choices(text: str) -> bool:
    """As a survey lists two boxes that were ticked: 1,3."""
    return bool(_CHOICES.fullmatch(text)) and may_be_a_list(text)


def may_be_a_list(text: str) -> bool:
    """Of two whole numbers, in rising order: 12,15."""
    match = _PAIR.fullmatch(text)
    return bool(match and int(match[1]) < int(match[2]))


def is_missing_among_numbers(word: str) -> bool:
    return word in MISSING or word.casefold() in _MISSING_AMONG_NUMBERS


def is_infinity(word: str) -> bool:
    return bool(_INFINITY.fullmatch(word))


def is_date(word: str) -> bool:
    return len(word) < 50 and bool(_DATE.fullmatch(word))


def read_cell(text: str) -> float | str:
    """A cell with a decimal point as a number, as NaN if missing, or else as a tidied word."""
    word = tidy(text)
    if word in MISSING:
        return math.nan
    value = number(word)
    return word if value is None else value


def written(cell: float | str) -> str:
    """A cell as the name of a level or a feature: 2.0 and 2 are both "2"."""
    if isinstance(cell, str):
        return cell
    return str(int(cell)) if cell.is_integer() and abs(cell) < 2**63 else repr(cell)
