"""Ids that repeat in a sheet, where a shared column such as the visit tells their rows apart."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from core.tables.samples.ids import Ids, ids_in
from core.tables.samples.pairing import Pairing
from core.tables.samples.shared_columns import namesakes
from core.tables.table import Column, Table


def with_second_key(
    pairing: Pairing, data: Table, sheet: Table, roles: Collection[str]
) -> Pairing | None:
    """By the ids and such a column together, if there is one."""
    ours, theirs = pairing.ours, pairing.theirs
    for j, k in namesakes(data, sheet, roles):
        if j in ours.columns:
            continue
        second = Pairing(*ids_in(data, [j]), *ids_in(sheet, [k]))
        both = Pairing(
            _beside(ours, pairing.partners, second.ours, second.partners),
            _beside(theirs, theirs.values, second.theirs, second.theirs.values),
        )
        if both.is_one_to_one:
            taken = replace(both.theirs, columns=(*theirs.columns, k))  # the data's stays a feature
            return None if both.is_shifted else replace(both, theirs=taken)
    return None


def _beside(ids: Ids, values: Sequence[str], second: Ids, others: Sequence[str]) -> Ids:
    both = [it and f"{it} / {other}" for it, other in zip(values, others, strict=True)]
    return replace(ids, title=f"{ids.title} and {second.title}", values=both)


def out_of_step(pairing: Pairing, data: Table, sheet: Table, roles: Collection[str]) -> str | None:
    """Where both list the ids in one order: a shared column that seems to be in another.

    It may also mean something else in each file, as a race's starting and finishing places do.
    """
    rows = data.filled_rows(), sheet.filled_rows()
    for j, k in namesakes(data, sheet, roles) if len(rows[0]) == len(rows[1]) else ():
        own, other = data.column(j).take(rows[0]), sheet.column(k).take(rows[1])
        if j not in pairing.ours.columns and _are_shuffled(own, other):
            return data.title(j)
    return None


def _are_shuffled(one: Column, other: Column) -> bool:
    """Whether they have the same values in other rows; or, in any spelling, values that are equally
    common but do not go together.
    """
    (cells, places), (others, partners) = one.distinct(), other.distinct()
    if len(cells) != len(others):
        return False
    if not np.array_equal(np.sort(np.bincount(places + 1)), np.sort(np.bincount(partners + 1))):
        return False
    if len(np.unique(places * (len(cells) + 1) + partners)) > len(np.unique(places)):
        return True
    place_of = {it: at for at, it in enumerate(others)}
    if not all(it in place_of for it in cells):
        return False
    return bool((np.array([*map(place_of.get, cells), -1])[places] != partners).any())
