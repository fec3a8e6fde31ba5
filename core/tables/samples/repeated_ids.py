"""Ids that repeat in a sheet, where a shared column such as the visit tells their rows apart."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from core.tables.cells.identifiers import counts_rows
from core.tables.names import lookup_all
from core.tables.samples.ids import GLANCE, Ids, ids_in, near_the_ends
from core.tables.samples.pairing import MOST, Pairing
from core.tables.samples.shared_columns import namesakes
from core.tables.table import Cell, Indices, Table

_MOST_TRIED = 12  # pairs of columns
_Coded = tuple[Sequence[Cell], Indices]  # distinct cells, and each row's place in them or -1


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


def in_turn(pairing: Pairing, data: Table, sheet: Table) -> Indices | None:
    """Where both list the ids in one order, but rows without one would shift a match by position:
    each data row's row in the sheet, or -1.
    """
    ours, theirs = (np.array(it, object) for it in (pairing.partners, pairing.theirs.values))
    for own, other in (ours[data.filled_rows()], theirs[sheet.filled_rows()]), (ours, theirs):
        if len(own) == len(other) and ((own == other) | (own == "") | (other == "")).all():
            return None
    rows = np.full(len(ours), -1)
    rows[ours != ""] = np.flatnonzero(theirs != "")
    return rows


class Abreast:
    """Files that list repeated ids in one order, and whose rows may yet be in another."""

    def __init__(self, pairing: Pairing, data: Table, sheet: Table, roles: Collection[str]) -> None:
        self._pairing, self._data, self._sheet, self._roles = pairing, data, sheet, roles
        self._ours, self._theirs = data.filled_rows(), sheet.filled_rows()
        if (rows := in_turn(pairing, data, sheet)) is not None:
            self._ours, self._theirs = np.flatnonzero(rows >= 0), rows[rows >= 0]

    def out_of_step(self) -> str | None:
        """A shared column that seems to be in another order.

        It may also mean something else in each file, as a race's starting and finishing places do.
        """
        data, sheet = self._data, self._sheet
        for j, k in namesakes(data, sheet, self._roles) if self._are_as_many else ():
            if j in self._pairing.ours.columns:
                continue
            own = data.column(j).take(self._ours).distinct()
            other = sheet.column(k).take(self._theirs).distinct()
            are_keys = _is_key(self._ids, own) and _is_key(self._ids, other)
            if _are_shuffled(own, other) or (are_keys and _count_moved(self._ids, own, other)):
                return data.title(j)
        return None

    def out_of_step_by_values(self) -> tuple[str, str] | None:
        """The same for two columns of any names, such as `visit` and `time`, which give each id the
        same distinct values. None if another such pair shows that the order is right.
        """
        data, sheet, pairing, found = self._data, self._sheet, self._pairing, []
        if not self._are_as_many or data.sparse or sheet.sparse or sheet.n_columns < 3:
            return None
        theirs = list(_glances(sheet, self._theirs, self._ids, pairing.theirs, self._roles))
        ours = _glances(data, self._ours, self._ids, pairing.ours, self._roles) if theirs else ()
        alike = ((j, k) for j, a in ours for k, b in theirs if 2 * len(a & b) > len(a | b))
        for j, k in islice(alike, _MOST_TRIED):
            own = data.column(j).take(self._ours).distinct()
            other = sheet.column(k).take(self._theirs).distinct()
            if _is_key(self._ids, own) and _is_key(self._ids, other):
                moved = _count_moved(self._ids, own, other)
                if moved == 0 and not counts_rows(data, j):  # each file may have numbered its own
                    return None
                if moved:
                    found.append((data.title(j), sheet.title(k)))
        return found[0] if found else None

    @property
    def _are_as_many(self) -> bool:
        return len(self._ours) == len(self._theirs)

    @cached_property
    def _ids(self) -> Indices:
        ids = self._pairing.ours
        return np.array([ids.rows.get(ids.values[it], -1) for it in self._ours.tolist()])


def _glances(
    table: Table, rows: Indices, ids: Indices, own: Ids, roles: Collection[str]
) -> Iterator[tuple[int, set[Cell]]]:
    """The columns that tell the first ids' rows apart, each with its cells there."""
    used = {*own.columns, *lookup_all(table.names, roles)}
    first = np.isin(ids, ids[:GLANCE])
    for j in sorted(near_the_ends(table) - used):
        if _is_key(ids[first], column := table.column(j).take(rows[first]).distinct()):
            yield j, {*column[0]}


def _is_key(ids: Indices, column: _Coded) -> bool:
    """Whether it is mostly filled, and repeats no value within an id."""
    cells, places = column
    keys = (ids * len(cells) + places)[places >= 0]
    return len(ids) <= 2 * len(keys) and len(np.unique(keys)) == len(keys)


def _count_moved(ids: Indices, one: _Coded, other: _Coded) -> int | None:
    """The rows whose value in `other` is that of another row of their id in `one`. None unless
    each id has the same values in both, but for a few blank or mistyped cells.
    """
    (cells, places), (others, partners) = one, other
    filled = max((places >= 0).sum(), (partners >= 0).sum())
    place_of = {it: at for at, it in enumerate(cells)}
    partners = np.array([*(place_of.get(it, -1) for it in others), -1])[partners]
    base = ids * (len(cells) + 1)
    is_known = (partners >= 0) & np.isin(base + partners, base + places)
    return int((is_known & (partners != places)).sum()) if is_known.sum() >= MOST * filled else None


def _are_shuffled(one: _Coded, other: _Coded) -> bool:
    """Whether they have the same values in other rows; or, in any spelling, values that are equally
    common but do not go together.
    """
    (cells, places), (others, partners) = one, other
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
