"""Columns of one name in the data and in a sheet, where no ids were found.

Dates, or codes such as 1.2, are not taken for ids by their looks. But any column that both files
have can show that their rows are in different orders.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice

from core.errors import InvalidInputError
from core.tables.cells.spelling import is_date
from core.tables.names import shown
from core.tables.samples.ids import Ids, ids_in
from core.tables.samples.pairing import Pairing, examples
from core.tables.table import Table

_MOST_TRIED, _MOST_NAMES = 8, 1000  # columns; and names of a sheet
_FEWEST_ROWS = 5
_MOST = 0.9  # of the shorter file's values, which the other must have too


def by_shared_column(
    data: Table, sheet: Table, roles: Collection[str], title: str
) -> Pairing | None:
    """By dates, if position will not do. Other signs of that get an error, or a warning.

    The columns in `roles` have another use.
    """
    doubts = []
    for ours, theirs in islice(_shared(data, sheet, roles), _MOST_TRIED):
        pairing = Pairing(ours, theirs)
        if not (ours.rows and theirs.rows):
            is_unread = ours.columns[0] in data.unreadable or theirs.columns[0] in sheet.unreadable
            doubts += [f"their {ours.title} could not be compared"] * is_unread
            continue
        fewer = min(len(ours.rows), len(theirs.rows))
        are_dates = any(is_date(next(iter(it.rows))) for it in (ours, theirs))
        if pairing.in_step or min(ours.count, theirs.count) < _FEWEST_ROWS:
            continue
        if pairing.unique and pairing.shared >= _MOST * fewer:
            if are_dates and not _may_be_shifted(pairing):
                return pairing
            if are_dates:
                doubts.append(f"only {pairing.shared:,} of the dates in their {ours.title} agree")
                continue
            raise InvalidInputError(
                "ambiguous_ids",
                f"The data and the {title} both have a {ours.title} of distinct values, in "
                f"different rows. If they are ids, give {shown(ours.name)} as `id_column`. If the "
                "rows are in one order all the same, set `match=position`.",
            )
        if Counter(pairing.partners) == Counter(theirs.values):
            doubts.append(f"their {ours.title} has the same values in a different order")
        elif are_dates and pairing.unique:
            doubts.append(examples(pairing, title))
    data.warnings += [
        f"Samples: the {title} was matched by position, although {it}. Check that the rows are in "
        "one order."
        for it in doubts[:1]
    ]
    return None


def _may_be_shifted(pairing: Pairing) -> bool:
    """As many rows, in the same order: each label may be of the day after its row."""
    rows = pairing.rows[pairing.rows >= 0]
    return pairing.ours.count == pairing.theirs.count and bool((rows[1:] > rows[:-1]).all())


def _key(table: Table, j: int) -> str:
    name = table.names[j]
    return "" if name.startswith("__index_level_") else name.casefold()


def _shared(data: Table, sheet: Table, roles: Collection[str]) -> Iterator[tuple[Ids, Ids]]:
    """Of columns without a name, only typed dates: row names and numbers have their own rules."""
    if not (data.named and sheet.named) or data.sparse or sheet.sparse:
        return
    theirs = {_key(sheet, k): k for k in range(min(sheet.n_columns, _MOST_NAMES))}
    for name in roles:
        theirs.pop(name.casefold(), None)
    for j in range(data.n_columns):
        if (k := theirs.pop(_key(data, j), None)) is not None:
            (ours,), (other,) = ids_in(data, [j]), ids_in(sheet, [k])
            if ours.name or ours.columns[0] in data.unreadable or k in sheet.unreadable:
                yield ours, other
