"""Which rows belong to one subject, and a warning when an id shows that some do."""

import re

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.identifiers import is_dominated, is_subject_name, suspects
from core.tables.names import counted, listing, shown
from core.tables.study.kinds import refuse_unreadable
from core.tables.table import Column, Floats, Indices, Table

_MOST_TRIED = 32  # columns of a table
_FEWEST_MEASURES = 8  # rows of a subject in long form; fewer are likely visits
_OCCASION = re.compile("visit|time|date|day|week|month|year|wave|session|trial", re.IGNORECASE)


def subjects_in(table: Table, j: int, rows: Indices) -> Indices:
    """A number for each row's subject, from 0 up in the order in which they first appear."""
    refuse_unreadable(table, j, as_words=True)
    places = table.as_written(j)[0].take(rows).distinct()[1]
    if (places < 0).any():
        raise InvalidInputError(
            "invalid_subject",
            f"The value in {table.place(int(rows[places.argmin()]), j)} is missing, but with "
            "`subject` every labelled row needs one. Give a row that stands alone its own value.",
        )
    firsts = np.unique(places, return_index=True)[1]
    return np.argsort(np.argsort(firsts))[places]


def named_as_subjects(table: Table) -> list[int]:
    if not table.named or table.sparse:
        return []
    return [j for j in sorted(suspects(table)) if is_subject_name(table.names[j])]


def possible_subjects(
    table: Table, rows: Indices, named: list[int], spare: set[int], taken: set[int]
) -> dict[int, Indices]:
    """The columns whose values repeat and have no gap, with the rank of each row's.

    They are sought among the `spare` ones, and text and `named` ones, which may yet be left out.
    """
    if table.sparse or table.n_rows == 1:  # labels may come as one row
        return {}
    columns = [*sorted(spare), *table.worded, *named]
    columns = [j for j in dict.fromkeys(columns) if j not in taken and j not in table.unreadable]
    found = {}
    for j in columns[:_MOST_TRIED]:
        cells, places = table.column(j).take(rows).distinct()
        if len(cells) < len(rows) and places.min() >= 0 and not is_dominated(places):
            found[j] = places
    return found


def repeated_ids(table: Table, rows: Indices, named: list[int], taken: set[int]) -> dict[str, int]:
    """Those of the `named` columns that repeat, each with its number of distinct values."""
    named = [j for j in named if j not in taken][:10]
    # Rounding can only merge ids, so the file is asked again only about those that seem to repeat.
    seeming = [j for j in named if _subjects(table.column(j).take(rows))]
    sizes = [_subjects(column.take(rows)) for column in table.as_written(*seeming)]
    return {table.names[j]: size for j, size in zip(seeming, sizes, strict=True) if size}


def _subjects(column: Column) -> int:
    """How many values the column has, if they repeat and are like ids; else 0."""
    cells, places = column.distinct()
    whole = all(isinstance(it, str) or it.is_integer() for it in cells)
    repeats = 2 < len(cells) < np.count_nonzero(places >= 0)
    return len(cells) if whole and repeats and not is_dominated(places) else 0


def long_form_warnings(table: Table, rows: Indices, subjects: Indices, labels: Floats) -> list[str]:
    """If each subject has one label, and one row for most of the words of some column."""
    count, sizes = int(subjects.max()) + 1, np.bincount(subjects)
    if len(rows) < _FEWEST_MEASURES * count or (np.bincount(subjects, labels) % sizes).any():
        return []
    for j in (j for j in table.worded[:_MOST_TRIED] if not _OCCASION.search(table.names[j])):
        cells, places = table.column(j).take(rows).distinct()
        is_full = count * len(cells) <= 2 * len(rows) and places.min() >= 0
        if is_full and len(np.unique(subjects * len(cells) + places)) == len(rows):
            return [
                f"The table seems to be in long form: each sample has one label, and a row for "
                f"each of {len(cells):,} values of {shown(table.names[j])}. If those are different "
                "measures, this fit pools them and can find none. Pivot the table to one row for "
                "each sample, and one column for each measure."
            ]
    return []


def repeats_warning(repeated: dict[str, int], n_rows: int) -> list[str]:
    if not repeated:
        return []
    name = max(repeated, key=repeated.__getitem__)
    others = [it for it in repeated if it != name]
    return [
        f"The id {shown(name)} repeats: {counted(n_rows, 'row')} have {repeated[name]:,} values"
        + f" (and so with {listing(others)})" * bool(others)
        + ". If rows with one value are of one subject, name the column in `subject`: otherwise "
        "they count as independent, which gives false findings and flatters `cv`."
    ]
