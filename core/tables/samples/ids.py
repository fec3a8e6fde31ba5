"""The sample ids that a table may carry: in a column, in two, or in the format itself."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.identifiers import has_family_ids, names_row_index, names_samples, suspects
from core.tables.cells.spelling import is_date, written
from core.tables.names import listing, lookup, shown
from core.tables.table import NOTED_INDEX, Column, Table

_FIRST, _LAST = 100, 10  # columns from either end that may hold ids under any name
GLANCE = 200  # rows by which a column is judged
_MOST_GUESSES = 8  # of each kind, sure and unsure
_WHOLE = re.compile(r"(\d+)(?:\.0+)?|(\d(?:\.\d+)?e\+\d\d)")  # R writes 100000 as 1e+05
_PREFIXED, _MARK = re.compile(r"x[\W\d_]"), re.compile(r"\W")
_WORD, _NUMBER = re.compile(r"[^\W_]+"), re.compile(r"\d+")
_UNBROKEN = re.compile(r"\d{1,3}(?:,\d{3})+|[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}")
_PADDING = re.compile(r"(?<![\d.])0+(?=\d)|(?<=[^\W\d_])[ _.-]0*(?=\d)|(?<=\d)[ _.-](?=[^\W\d_])")
_INSTANT = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:")
_ALIGNMENT = re.compile(
    r"(?:.*/)?(.+?)(?:[._]?(?:sorted|aligned\.sortedbycoord\.out))?\.(?:bam|sam|cram|cel)(?:\.gz)?"
)


@dataclass(frozen=True)
class Ids:
    title: str  # as a message names them
    values: Sequence[str]  # for each row of the table; empty where it has none
    name: str = ""  # of the column
    columns: tuple[int, ...] = ()
    declared: bool = False  # a name, the format or the user says that these are the samples' ids
    leading: bool = False  # they stand where row names do
    family: bool = False  # PLINK's FID and IID together
    noted: bool = False  # an index in even steps, which may only count rows or years
    labelled: bool = False  # the value labels of a column of codes

    @cached_property
    def rows(self) -> dict[str, int]:
        """Each id's last row."""
        rows = dict(zip(self.values, range(len(self.values)), strict=True))
        rows.pop("", None)
        return rows

    @cached_property
    def count(self) -> int:
        return len(self.values) - self.values.count("")

    @property
    def order(self) -> list[int]:
        """The rows, by their ids as text."""
        return sorted(range(len(self.values)), key=self.values.__getitem__)

    @cached_property
    def numeric(self) -> bool:
        return all(map(_WHOLE.fullmatch, self.rows))

    @cached_property
    def counts_from(self) -> int | None:
        """0 or 1, if these only count the rows from there."""
        start = next(iter(self.rows), "")
        numbers = enumerate(filter(None, self.values), start == "1")
        return (
            int(start)
            if start in ("0", "1") and all(it == str(int(i)) for i, it in numbers)
            else None
        )

    @property
    def bare(self) -> bool:
        return self.counts_from is not None and not self.declared

    @property
    def sure(self) -> bool:
        """Whether these can hardly be a measurement, or another file's row numbers."""
        return self.declared or not self.numeric

    @cached_property
    def loose(self) -> dict[str, list[str]]:
        """The ids, by what is left of each after another program has respelled it."""
        groups = defaultdict(list)
        for value in self.rows:
            groups[_loosely(value)].append(value)
        return groups

    @cached_property
    def plain(self) -> dict[str, str]:
        """The ids, by their letters and numbers alone; or none, if that does not tell all apart."""
        found = {_plainly(it): it for it in self.rows}
        return found if len(found) == len(self.rows) else {}

    def words_of(self, folded: str) -> tuple[str, ...]:
        """The parts of a text that these ids may be made of: its numbers, if they are numbers."""
        return tuple((_NUMBER if self.numeric else _WORD).findall(folded))

    @cached_property
    def by_words(self) -> dict[tuple[str, ...], str]:
        return {self.words_of(it.casefold()): it for it in self.rows}


def _loosely(value: str) -> str:
    """R turns 101 into X101 and a-b into a.b, Excel 007 into 7, featureCounts s1 into s1.bam."""
    value = (_instant(value) if _INSTANT.match(value) else value).casefold()
    if "." in value and (match := _ALIGNMENT.fullmatch(value)):
        value = match[1]
    value = value[1:] if _PREFIXED.match(value) else value
    if match := _WHOLE.fullmatch(value):
        return match[1].lstrip("0") or "0" if match[1] else f"{float(match[2]):.0f}"
    return _MARK.sub(".", value)


def _plainly(value: str) -> str:
    """S001, s-1 and S 1 are alike; so are 10,001 and 10001, and a UUID with or without dashes."""
    if _UNBROKEN.fullmatch(value := value.casefold()):
        value = value.replace(",", "").replace("-", "")
    return _PADDING.sub("", value)


def _instant(value: str) -> str:
    """One spelling for each: in UTC if it has a zone, and else without a time of midnight."""
    try:
        moment = datetime.fromisoformat(value)
        return (
            (moment.astimezone(UTC) if moment.tzinfo else moment)
            .isoformat()
            .removesuffix("T00:00:00")
        )
    except (ValueError, OverflowError):
        return value


def named_ids(table: Table, name: str, field: str) -> Ids:
    """The ids in the column that the user names."""
    if (found := find_ids(table, name)) is None:
        names = [*table.names[:8], *(table.samples.names[:8] if table.samples else ())]
        raise InvalidInputError(
            "column_not_found",
            f"`{field}` is {shown(name)}, but the file has no such column. Its columns are "
            f"{listing(names, 8)}.",
        )
    return found


def find_ids(table: Table, name: str) -> Ids | None:
    if columns := lookup(table.names, name):
        return replace(ids_in(table, columns[:1])[0], declared=True)
    found = table.samples and find_ids(table.samples, name)
    return replace(found, columns=()) if found else None


def possible_ids(table: Table, taken: Collection[int] = (), *, guess: bool = True) -> list[Ids]:
    """The likeliest first. Without `guess`, only those that a name or their place marks as ids."""
    found = []
    for title, values in table.ids.items():
        ids = Ids(title, values, leading=True, noted=title == NOTED_INDEX)
        found.append(
            replace(ids, declared=ids.counts_from != 0 and not (ids.numeric and "index" in title))
        )
    if not table.sparse:
        found += _family_ids(table) + ids_in(table, _id_like(table, taken, guess))
    if table.samples and guess:
        found += [replace(it, columns=(), leading=False) for it in possible_ids(table.samples)]
    return [it for it in found if it.rows]


def near_the_ends(table: Table) -> set[int]:
    every = range(table.n_columns)
    return {*every[:_FIRST], *every[-_LAST:]}


def _id_like(table: Table, taken: Collection[int], guess: bool) -> list[int]:
    rows = table.filled_rows()[:GLANCE]
    columns = suspects(table) | (near_the_ends(table) if guess else {0})
    marked, worded, numeric = [], [], []
    for j in sorted(columns - {*taken, *table.unreadable}):
        name = table.names[j] if table.named else ""
        if name.upper().lstrip("#") in ("FID", "PAT", "MAT"):
            continue
        if j in table.indexes or (
            table.named and (names_samples(name) or (j == 0 and names_row_index(name)))
        ):
            marked.append(j)
            continue
        cells = table.column(j).take(rows).distinct()[0]
        words = [it for it in cells if isinstance(it, str)]
        numbers = np.array([it for it in cells if not isinstance(it, str)])
        large = bool(numbers.size and numbers[0] > 2**24)  # which rounding may have merged
        if (len(cells) <= 2 < len(rows) and not large) or (numbers != numbers.round()).any():
            continue
        if words:
            varied = (
                len(cells) >= min(len(rows) / 2, 20)
                if guess
                else j == 0 and len(cells) == len(rows) > 2
            )
            worded += [j] * (varied and not any(map(is_date, words[:5])))
        elif guess and numbers.size and numbers[0] >= 0:
            numeric += [j] * (large or len(cells) >= 0.75 * len(rows))
    return marked[:_MOST_GUESSES] + worded[:_MOST_GUESSES] + numeric[:_MOST_GUESSES]


def ids_in(table: Table, columns: list[int]) -> list[Ids]:
    found = []
    for j, column in zip(columns, table.as_written(*columns), strict=True):
        name = table.names[j] if table.named and not names_row_index(table.names[j]) else ""
        title = table.title(j) if name or not (table.named or j in table.indexes) else "row names"
        leading = j == 0 or j in table.indexes
        values = _labelled(table, j) if j in table.label_numbers else texts(column)
        found.append(
            Ids(
                title,
                values,
                name,
                (j,),
                names_samples(name),
                leading,
                noted=j == table.noted_index,
            )
        )
    return found


def with_labelled(table: Table, found: list[Ids]) -> list[Ids]:
    """After ids that are codes, their labels: Stata's `encode` leaves the real ids in those."""
    coded = (it for it in found if len(it.columns) == 1 and it.columns[0] in table.value_labels)
    return found + [
        replace(it, values=_labelled(table, it.columns[0]), labelled=True) for it in coded
    ]


def _labelled(table: Table, j: int) -> list[str]:
    labels = {written(code): label for code, label in table.value_labels[j].items()}
    return [labels.get(it, it) for it in texts(*table.as_written(j))]


def _family_ids(table: Table) -> list[Ids]:
    """FID and IID, spelled as PLINK joins them. Without a header, they are the first two."""
    unnamed = table.textual and not table.named and 2 < table.n_columns < _FIRST
    if not has_family_ids(table) and not (
        unnamed and all(_has_no_fraction(table.column(j)) for j in (0, 1))
    ):
        return []
    pairs = zip(*map(texts, table.as_written(0, 1)), strict=True)
    values = [f"{family}_{person}" if person else "" for family, person in pairs]
    return [Ids("FID and IID", values, "", (0, 1), table.named, leading=True, family=True)]


def _has_no_fraction(column: Column) -> bool:
    numbers = column.numbers[np.isfinite(column.numbers)]
    return bool((numbers == numbers.round()).all())


def texts(column: Column) -> list[str]:
    if column.codes.all() and np.isnan(column.numbers).all():
        return [column.vocabulary[code] for code in column.codes.tolist()]
    cells, places = column.distinct()
    words = [*map(written, cells), ""]
    return [words[place] for place in places.tolist()]
