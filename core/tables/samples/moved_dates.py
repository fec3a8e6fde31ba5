"""The columns of two files that hold the same distinct dates, however each spells them."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from heapq import nsmallest
from itertools import count, islice, product

import numpy as np

from core.tables.cells.spelling import is_date
from core.tables.names import lookup_all
from core.tables.samples.ids import GLANCE, Ids, ids_in, near_the_ends
from core.tables.samples.pairing import MOST, Pairing
from core.tables.table import DATES, Floats, Table

_MOST_DATES = 3  # columns of each file
_MOST_MARKED = 20_000  # rows, in which a date is sought under another spelling
# What is left of a date that has lost its type: days, as R, as Stata and SAS, and as Excel count
# them; or seconds.
_EPOCHS = (*np.array(["1970", "1960", "1899-12-30"], "datetime64[D]"), np.datetime64(0, "s"))
_YEARS = np.array(["1980", "2050"], "datetime64[D]")  # earlier, any small numbers would do


def pairings_of_dates(data: Table, sheet: Table, roles: Collection[str]) -> Iterator[Pairing]:
    """Nothing if two are the same. Comparing spellings is slow, so some dates must match first."""
    dates = _dates(sheet, roles)
    theirs = dates + _counted_dates(sheet, roles)
    pairs = list(product(_dates(data, roles) if theirs else (), theirs))
    pairs += product(_counted_dates(data, roles) if dates else (), dates)
    if any(own.values == other.values for own, other in pairs):
        return
    for own, other in pairs:
        earliest = (replace(it, values=nsmallest(GLANCE, it.values)) for it in (own, other))
        if Pairing(*earliest).shared:
            yield Pairing(own, other)
        elif _marks(own.values[0]) in map(_marks, other.values[:_MOST_MARKED]):
            yield Pairing(_by_marks(own), _by_marks(other))


def are_alike_by_row(dates: Pairing) -> bool:
    """Whether nearly all of the first rows have one date in both files, in any spelling."""
    ours, theirs = (it.values[:_MOST_MARKED] for it in (dates.ours, dates.theirs))
    alike = [
        _marks(it) == _marks(other) for it, other in zip(ours, theirs, strict=False) if it and other
    ]
    return sum(alike) >= MOST * len(alike)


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


def _counted_dates(table: Table, roles: Collection[str]) -> list[Ids]:
    """The dates that columns of distinct whole numbers may stand for."""
    rows, found = table.filled_rows()[:GLANCE], list[Ids]()
    others = {*table.worded, *table.unreadable, *lookup_all(table.names, roles)}
    for j in sorted(near_the_ends(table) - others) if table.dense else ():
        if len(found) >= _MOST_DATES:
            break
        numbers = table.column(j).numbers
        glanced = numbers[rows][np.isfinite(numbers[rows])]
        if len(np.unique(glanced)) <= len(rows) / 2 or (glanced != glanced.round()).any():
            continue
        for epoch in _EPOCHS:
            low, high = (_YEARS - epoch).astype(np.int64)
            if low <= np.nanmin(numbers) and np.nanmax(numbers) <= high:
                found.append(_since(epoch, numbers, *ids_in(table, [j])))
    return found


def _since(epoch: np.datetime64, numbers: Floats, counts: Ids) -> Ids:
    """The `numbers` of seconds may have been rounded."""
    cells = zip(counts.values, numbers.tolist(), strict=True)
    steps = np.array([float(text) if text.isdecimal() else number for text, number in cells])
    dates = np.datetime_as_string(epoch + np.nan_to_num(steps).astype(np.int64))
    return replace(counts, values=np.where(np.isnan(steps), "", dates).tolist())
