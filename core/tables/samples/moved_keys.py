"""Signs that rows which are matched by position are in another order: columns of any names, in the
data and in a sheet, that hold the same distinct values in other rows.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from heapq import nsmallest
from itertools import count, islice, product

import numpy as np

from core.tables.cells.identifiers import names_row_index
from core.tables.cells.spelling import is_date
from core.tables.names import lookup_all
from core.tables.samples.ids import GLANCE, Ids, ids_in
from core.tables.samples.pairing import Pairing
from core.tables.table import DATES, Table

FEWEST_ROWS = 5
_MOST_DATES = 3  # columns of each file
_MOST_MARKED = 20_000  # rows, in which a date is sought under another spelling


def moved_key_warnings(
    data: Table, sheet: Table, pairings: list[Pairing], roles: Collection[str], title: str
) -> list[str]:
    """`pairings` are of the columns that may be ids. Those in `roles` have another use."""
    if any(it.ours.leading and it.is_reordered for it in pairings):
        return [
            f"Samples: the data and the {title} have the same row numbers in a different order. "
            "Rows were matched by position: set `match=id` if the numbers are ids."
        ]
    if any(it.is_renumbered for it in pairings):
        return [
            f"Samples: the data and the {title} number their rows in different orders, one from 0 "
            "and one from 1. Rows were matched by position: if the numbers are ids, make them "
            "alike and set `match=id`."
        ]
    others = [*_of_dates(data, sheet, roles), *_of_first_columns(data, sheet)]
    keys = [it for it in pairings + others if _may_be_key(it)]
    if any(it.is_abreast and it.ours.counts_from is None for it in keys):
        return []
    return [
        f"Samples: the {title} was matched by position, although the data's {it.ours.title} has "
        f"the values of its {it.theirs.title} "
        + ("shifted to other rows" if it.is_shifted else "in a different order")
        + ". Check that the rows are in one order, or name those columns as the ids."
        for it in keys
        if not it.is_abreast
    ][:1]


def _may_be_key(pairing: Pairing) -> bool:
    """A sheet's bare row numbers would match any rank."""
    is_bare = pairing.theirs.bare and not (pairing.theirs.name or pairing.ours.leading)
    are_noted = pairing.ours.noted or pairing.theirs.noted
    is_matched = pairing.is_one_to_one and pairing.shared >= FEWEST_ROWS
    return is_matched and not (is_bare or are_noted or pairing.only_counts)


def _of_dates(data: Table, sheet: Table, roles: Collection[str]) -> Iterator[Pairing]:
    """Nothing if two are the same. Comparing spellings is slow, so some dates must match first."""
    theirs = _dates(sheet, roles)
    pairs = list(product(_dates(data, roles) if theirs else (), theirs))
    if any(own.values == other.values for own, other in pairs):
        return
    for own, other in pairs:
        earliest = (replace(it, values=nsmallest(GLANCE, it.values)) for it in (own, other))
        if Pairing(*earliest).shared:
            yield Pairing(own, other)
        elif _marks(own.values[0]) in map(_marks, other.values[:_MOST_MARKED]):
            yield Pairing(_by_marks(own), _by_marks(other))


def _marks(date: str) -> str:
    """What any spelling in digits has in common. It is the same for 1 February and 2 January."""
    return " ".join(sorted(filter(None, (it[-2:].lstrip("0") for it in re.findall(r"\d+", date)))))


def _by_marks(dates: Ids) -> Ids:
    """Those with the same marks are told apart by their turn."""
    turns = defaultdict[str, Iterator[int]](count)
    marks = map(_marks, dates.values)
    return replace(dates, values=[it and f"{it}/{next(turns[it])}" for it in marks])


def _dates(table: Table, roles: Collection[str]) -> list[Ids]:
    rows = table.filled_rows()[:GLANCE]

    def are_distinct_dates(j: int) -> bool:
        if j in table.unreadable:
            return table.unreadable[j] == DATES
        cells, places = table.column(j).take(rows).distinct()
        return 0 < len(cells) == (places >= 0).sum() and is_date(str(cells[-1]))

    columns = sorted({*table.worded, *table.unreadable} - {*lookup_all(table.names, roles)})
    return ids_in(table, [*islice(filter(are_distinct_dates, columns), _MOST_DATES)])


def _of_first_columns(data: Table, sheet: Table) -> Iterator[Pairing]:
    """After any row names. Codes such as 1.2 are not taken for ids by their looks."""
    if data.sparse or sheet.sparse or sheet.n_columns < 2:
        return
    j, k = (int(it.n_columns > 1 and names_row_index(it.names[0])) for it in (data, sheet))
    own, other = (it.column(at).numbers[it.filled_rows()] for it, at in ((data, j), (sheet, k)))
    if len(own) != len(other) or np.allclose(own, other, 1e-6, 0, equal_nan=True):
        return
    if np.allclose(np.sort(own), np.sort(other), 1e-6, 0, equal_nan=True):
        yield Pairing(*ids_in(data, [j]), *ids_in(sheet, [k]))
