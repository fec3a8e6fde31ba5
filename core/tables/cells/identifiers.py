"""Columns that name or number the rows, and so must not become features."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from core.tables.table import Column, Floats, Indices, Table

_DIGITS = re.compile(r"\d+")
_UNIT = "patient|sample|subj|subject|usubj|pt|person|participant|case|row|record|user|customer|obs"
_ID = re.compile(
    rf"(?i:(?:^|[\W_])id$|^id[_ .]\D|^(?:{_UNIT})_?id$|^(?:uuid|identifier)$)|[a-z](?:ID|Id)$"
)
# What pandas, R and readr call a first column that came without a name.
_UNNAMED = re.compile(r"|Unnamed: 0(\.\d+)?|\.\.\.1|__index_level_\d+__|(?i:row\.?_?names?)")
# These are ids only if no two rows share a value.
_SERIAL = re.compile(
    rf"(?:(?:{_UNIT}|serial|s|sl|sr|id)[\W_]*(?:no|nr|num|number|#|index|code)|{_UNIT})\.?"
    r"|(?:index|idx|level_0|no|nr|num|number|key|name|mrn|seqn|[efip]id|#)\.?",
    re.IGNORECASE,
)
# These name someone who may well have several rows.
_SUBJECT = re.compile(
    r"(?:patient|subj|subject|person|participant|donor|individual|animal|mouse|rat|user|customer)"
    r"(?:[\W_]*(?:id|no|nr|num|number|#|code))?\.?|mrn|seqn|[eip]id",
    re.IGNORECASE,
)
_SAMPLE = re.compile(
    r"#?(?:sample|specimen)(?:[\W_]*(?:id|name|no|nr|num|number|code))?|#iid", re.I
)
# These are ids only if they count the rows.
_COUNTER = re.compile(r"X|X\.?1|V1|n|N|i|rn|column_?[01]")
# Any other first column that counts many rows is an index too, unless it is named as a measure.
_MEASURE = re.compile(r"(?i:time|day|week|month|year|age|dose|rank|signal)s?|[a-z]|.*\d")
_DATE = re.compile(r"(?i:(?:^|[\W_])(?:date|dob)(?:$|[\W_]))|[a-z]Date$")
_ENDINGS = ("id", "ID", "Id", "index", "date", "Date")
_EDGE = 3  # columns from either end that are looked at, whatever their name


def is_id_name(name: str) -> bool:
    return bool(_ID.search(name))


def is_subject_name(name: str) -> bool:
    return is_id_name(name) or bool(_SUBJECT.fullmatch(name))


def names_samples(name: str) -> bool:
    """Whether whole numbers under this name are the samples' own ids, even if they count up."""
    return (is_subject_name(name) or bool(_SAMPLE.fullmatch(name))) and not names_row_index(name)


def names_row_index(name: str) -> bool:
    return bool(_UNNAMED.fullmatch(name)) or name.casefold() in ("index", "rowid", "row_id")


def has_family_ids(table: Table) -> bool:
    """Whether the table starts with PLINK's FID and IID."""
    return [name.upper().lstrip("#") for name in table.names[:2]] == ["FID", "IID"]


def is_dominated(places: Indices) -> bool:
    """Whether one value fills over a third of the rows, as no subject's id does, but 0 may."""
    return bool(3 * np.bincount(places + 1)[1:].max(initial=0) > len(places))


def suspects(table: Table) -> set[int]:
    """The columns worth a closer look; in a wide table, there is no time for all."""
    if not table.named:
        return table.indexes | ({0} if table.textual else set())
    width = table.n_columns
    if width <= 1000:
        patterns = (
            _ID.search,
            _DATE.search,
            _UNNAMED.fullmatch,
            _SERIAL.fullmatch,
            _SUBJECT.fullmatch,
        )
        found = {j for j, it in enumerate(table.names) if any(test(it) for test in patterns)}
    else:
        joined = "\0".join(table.names) + "\0"
        found = {min(j, width - 1) for it in _ENDINGS for j in _ending_with(joined, it)}
    edges = {j % width for j in range(-_EDGE, _EDGE)}
    return table.indexes | found | edges


def _ending_with(joined: str, ending: str) -> Iterator[int]:
    """Which of the names end so. Searching them as one string is far quicker than asking each."""
    j = start = 0
    for match in re.finditer(ending + "\0", joined):
        j, start = j + joined.count("\0", start, match.start()), match.start()
        yield j


def identifies(table: Table, j: int, rows: Indices) -> str | None:
    """Why the column is no feature, or None if it may be one."""
    name = table.names[j] if table.named else None
    if j in table.indexes or (
        name is not None and (name or not any(table.names[:j])) and _UNNAMED.fullmatch(name)
    ):
        return "holds the row names"
    if j < 2 and has_family_ids(table):
        return "is an id"
    column = table.column(j).take(rows)
    if name is None:
        return "holds the row names" if j == 0 and names_rows(column, table, rows) else None
    if column.codes.any():
        few = len(column.distinct()[0]) <= min(10, len(column) - 1)
        return (
            "is an id" if (is_subject_name(name) or _SERIAL.fullmatch(name)) and not few else None
        )
    numbers = column.numbers[~np.isnan(column.numbers)]
    if not numbers.size or (numbers != np.round(numbers)).any():
        return None
    distinct = len(np.unique(numbers))
    if is_id_name(name) and distinct > min(2, len(column) - 1):
        return "is an id"
    if _SUBJECT.fullmatch(name) and distinct > min(10, len(column) - 1) and numbers.min() >= 0:
        return None if is_dominated(column.distinct()[1]) else "is an id"
    if (not name or _SERIAL.fullmatch(name)) and distinct == len(column) > 2:
        return "is an id or an index"
    long_count = len(column) >= 20 and table.n_columns > 2 and not _MEASURE.fullmatch(name)
    if j == 0 and (long_count or _COUNTER.fullmatch(name)) and counts_rows(table, j):
        return "numbers the rows"
    if _DATE.search(name) and _are_packed_dates(numbers):
        return "holds dates"
    return None


def names_rows(column: Column, table: Table, rows: Indices) -> bool:
    """Whether a first column without a name holds distinct words, or counts the rows."""
    if not column.codes.any():
        return counts_rows(table, 0)
    return len(set(column.codes.tolist()) - {0}) == len(rows) > 2


def counts_rows(table: Table, j: int) -> bool:
    numbers = table.column(j).numbers[table.filled_rows()]
    return len(numbers) >= 5 and numbers[0] in (0, 1) and bool((np.diff(numbers) == 1).all())


def _are_packed_dates(numbers: Floats) -> bool:
    """Whether these read as 20240131, or as the day counts that spreadsheets keep dates in."""
    packed = (numbers > 18000000) & (numbers < 22000000) & (numbers // 100 % 100 <= 12)
    return bool(packed.all() or ((numbers > 10000) & (numbers < 70000)).all())


def is_numbered_like(name: str, others: Iterable[str]) -> bool:
    """As S1 is like S2."""
    own = _DIGITS.sub("0", name)
    return "0" in own and any(own == _DIGITS.sub("0", it) for it in others)
