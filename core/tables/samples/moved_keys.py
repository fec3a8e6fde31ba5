"""Signs that rows which are matched by position are in another order: columns of any names, in the
data and in a sheet, that hold the same distinct values in other rows.
"""

from collections.abc import Collection, Iterator

import numpy as np

from core.tables.cells.identifiers import names_row_index
from core.tables.samples.ids import ids_in
from core.tables.samples.moved_dates import pairings_of_dates
from core.tables.samples.pairing import Pairing
from core.tables.table import Table

FEWEST_ROWS = 5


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
    others = [*pairings_of_dates(data, sheet, roles), *_of_first_columns(data, sheet)]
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
