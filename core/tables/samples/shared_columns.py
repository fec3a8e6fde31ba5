"""Columns of one name in the data and in a sheet, where no ids were found.

Dates, or codes such as 1.2, are not taken for ids by their looks. But any column that both files
have can show that their rows are in different orders.
"""

from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.spelling import is_date
from core.tables.names import is_index_name, shown
from core.tables.samples.ids import ids_in
from core.tables.samples.moved_dates import are_alike_by_row
from core.tables.samples.moved_keys import FEWEST_ROWS
from core.tables.samples.pairing import MOST, Pairing, examples
from core.tables.table import DATES, Table

_MOST_TRIED, _MOST_NAMES = 8, 1000  # columns; and names of a sheet
_GLANCE = 4096


def by_shared_column(
    data: Table, sheet: Table, roles: Collection[str], title: str
) -> tuple[Pairing | None, list[str]]:
    """By dates, if position will not do. Other signs of that raise, or are returned as a warning.

    The columns in `roles` have another use.
    """
    doubts = list[str]()
    for j, k in namesakes(data, sheet, roles):
        if _agree_at_a_glance(data, j, sheet, k):
            continue
        (ours,), (theirs,) = ids_in(data, [j]), ids_in(sheet, [k])
        are_typed = DATES in (data.unreadable.get(j), sheet.unreadable.get(k))
        if not (ours.name or are_typed):  # row names and numbers have rules of their own
            continue
        if not (ours.rows and theirs.rows):
            doubts += [f"their {ours.title} could not be compared"] * are_typed
        elif min(ours.count, theirs.count) >= FEWEST_ROWS:
            if (pairing := Pairing(ours, theirs)).is_abreast:
                continue
            if _is_key(pairing, title):
                return pairing, []
            doubts += _doubts(pairing, title)
    return None, [
        f"Samples: the {title} was matched by position, although {it}. Check that the rows are in "
        "one order."
        for it in doubts[:1]
    ]


def _is_key(pairing: Pairing, title: str) -> bool:
    """Whether its values are distinct, and plainly in other rows. Then they must be dates."""
    if not pairing.is_one_to_one or pairing.is_shifted:
        return False
    if _are_dates(pairing):
        return True
    ours = pairing.ours
    raise InvalidInputError(
        "ambiguous_ids",
        f"The data and the {title} both have a {ours.title} of distinct values, in different rows. "
        f"If they are ids, give {shown(ours.name)} as `id_column`. If the rows are in one order "
        "all the same, set `match=position`.",
    )


def _doubts(pairing: Pairing, title: str) -> list[str]:
    if Counter(pairing.partners) == Counter(pairing.theirs.values):
        return [f"their {pairing.ours.title} has the same values in a different order"]
    if pairing.unique and pairing.is_shifted:
        return [f"the values of their {pairing.ours.title} are shifted against each other"]
    if not _are_dates(pairing) or (not pairing.unique and are_alike_by_row(pairing)):
        return []
    if pairing.shared >= MOST * min(len(pairing.ours.rows), len(pairing.theirs.rows)):
        return [f"their {pairing.ours.title} has much the same dates in other rows"]
    return [examples(pairing, title)]


def _are_dates(pairing: Pairing) -> bool:
    return any(is_date(next(iter(it.rows))) for it in (pairing.ours, pairing.theirs))


def _agree_at_a_glance(data: Table, j: int, sheet: Table, k: int) -> bool:
    """In the rows that both have a value in. Spelling out a tall column takes seconds."""
    rows = [it.filled_rows() for it in (data, sheet)]
    if len(rows[0]) != len(rows[1]):
        return False
    step = len(rows[0]) // _GLANCE + 1
    ours, theirs = data.column(j).take(rows[0][::step]), sheet.column(k).take(rows[1][::step])
    words = [
        np.array([it.vocabulary[code] for code in it.codes.tolist()], object)
        for it in (ours, theirs)
    ]
    agrees = np.isclose(ours.numbers, theirs.numbers, 1e-6, 0, equal_nan=True) & (
        words[0] == words[1]
    )
    is_given = ours.present & theirs.present
    return bool(is_given.any() and agrees[is_given].all())


def namesakes(data: Table, sheet: Table, roles: Collection[str]) -> Iterator[tuple[int, int]]:
    """The first few, by their places in each."""
    return islice(_all_namesakes(data, sheet, roles), _MOST_TRIED)


def _all_namesakes(data: Table, sheet: Table, roles: Collection[str]) -> Iterator[tuple[int, int]]:
    if not (data.named and sheet.named) or data.sparse or sheet.sparse:
        return
    theirs = {_key(sheet, k): k for k in range(min(sheet.n_columns, _MOST_NAMES))}
    for name in roles:
        theirs.pop(name.casefold(), None)
    for j in range(data.n_columns):
        if (k := theirs.pop(_key(data, j), None)) is not None:
            yield j, k


def _key(table: Table, j: int) -> str:
    name = table.names[j]
    return "" if is_index_name(name) else name.casefold()
