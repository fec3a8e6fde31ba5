"""A sample sheet, read and matched to the rows of the data: by id if it can be, else in order."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from core.errors import InvalidInputError, SlabserveError
from core.tables.formats.detection import read_table
from core.tables.names import counted, listing, lookup, lookup_all, shown
from core.tables.options import FormatOptions
from core.tables.samples.choosing import (
    best_pairing,
    rival_warnings,
    without_new_numbers,
    without_wrapped_rivals,
)
from core.tables.samples.ids import Ids, find_ids, named_ids, possible_ids, with_labelled
from core.tables.samples.moved_keys import moved_key_warnings
from core.tables.samples.pairing import (
    Pairing,
    examples,
    few_matches,
    one_apart,
)
from core.tables.samples.repeated_ids import Abreast, in_turn, with_second_key
from core.tables.samples.shared_columns import by_shared_column
from core.tables.table import Flags, Indices, ReadRequest, Table


@dataclass(frozen=True)
class Sheet:
    """A table about the samples. Its columns become features only on request."""

    table: Table
    title: str
    rows: Indices  # for each row of the data, its row here, or -1
    pairing: Pairing | None = None  # none if matched by position
    taken: set[int] = field(default_factory=set)  # the columns of the ids and the labels

    @property
    def only_in_data(self) -> list[str]:
        ids = self.pairing.ours.values if self.pairing else ()
        return [it for it, row in zip(ids, self.rows.tolist(), strict=False) if it and row < 0]

    @property
    def only_in_sheet(self) -> list[str]:
        ids, used = self.pairing.theirs.values if self.pairing else (), set(self.rows.tolist())
        return [it for row, it in enumerate(ids) if it and row not in used]


def own_sheet(data: Table) -> list[Sheet]:
    """What the data file itself says about its samples, if it says anything."""
    rows = np.arange(data.n_rows)
    return [Sheet(data.samples, "samples' annotations", rows)] if data.samples else []


@contextmanager
def about(title: str) -> Iterator[None]:
    """Have an error say which file it is about."""
    try:
        yield
    except SlabserveError as fault:
        detail = _with_own_fields(fault.detail, title)
        raise type(fault)(fault.code, f"In the {title}: {detail}") from fault


def _with_own_fields(advice: str, title: str) -> str:
    if title == "labels file":
        advice = advice.replace("`header=", "`labels_header=")
    return advice.replace("`sheet`", f"`{title.removesuffix(' file')}_sheet`")


class SheetReader:
    """`kind` is labels or covariates. The columns in `roles` have another use than as ids."""

    def __init__(
        self,
        path: Path,
        kind: str,
        request: ReadRequest,
        data: Table,
        options: FormatOptions,
        roles: Collection[str] = (),
    ) -> None:
        request = request.with_options(sheet=getattr(options, f"{kind}_sheet"))
        self._path, self._request, self._data, self._options = path, request, data, options
        self._roles, self._field = roles, f"{kind}_id_column"
        self._id_column: str | None = getattr(options, self._field)
        self._asks_for_ids = options.match == "id" or bool(self._id_column or options.id_column)
        self.title = f"{kind} file"
        self.table = self.read()

    def read(self, **settings: bool) -> Table:
        with about(self.title):
            return read_table(self._path, self._request.with_options(**settings))

    def by_id(self, subject: str | None = None, *, visits: bool = False) -> Sheet | None:
        """None if the rows are to be matched by position. Ids that are a `subject` may repeat."""
        options, data = self._options, self._data
        if options.match == "position":
            return None
        insisted = options.match == "id" or self._id_column is not None
        if self.table.n_columns == 1 and not (self.table.ids or insisted):
            return None
        if options.id_column is None:
            ours = self._guessed_ids(data, self._id_column)
        else:
            ours = [named_ids(data, options.id_column, "id_column")]
        pairings = self._pairings(with_labelled(data, ours))
        pairings = without_new_numbers(pairings)
        pairings = without_wrapped_rivals(pairings)
        usable = [it for it in pairings if insisted or not it.may_be_row_numbers]
        pairing, doubts = best_pairing(usable, self._field), list[str]()
        if pairing is None and not any(
            it.sure and it.shared and not it.only_counts for it in pairings
        ):
            pairing, doubts = by_shared_column(data, self.table, self._roles, self.title)
        if pairing is None:
            doubts += self._explain_absence(ours, pairings, insisted)
            sheet = self.table, pairings, self._roles, self.title
            data.warnings += doubts or moved_key_warnings(data, *sheet)
            return None
        if pairing.is_renumbered and not (pairing.ours.name or self._asks_for_ids):
            raise one_apart(pairing, self.title)
        if not (options.id_column and pairing.same_name):
            data.warnings += rival_warnings(pairing, usable, self._field)
        pairing = self._told_apart(self._with_first_row(pairing))
        are_ids = pairing.ours.sure or pairing.theirs.sure
        if pairing.in_step and not (pairing.unique and are_ids):
            if are_ids and (rows := in_turn(pairing, data, self.table)) is not None:
                return Sheet(self.table, self.title, rows, pairing, {*pairing.theirs.columns})
            if pairing.unique and pairing.ours.name and pairing.shared >= 20:
                data.warnings.append(
                    f"Samples: both files have the same numbers in {pairing.ours.title}. "
                    "If those are ids and no feature, name it in `id_column`."
                )
            return None
        visits = visits or bool(
            subject and lookup([pairing.ours.name, pairing.theirs.name], subject)
        )
        pairing.refuse_duplicates(self.title, self._field, visits=visits)
        return Sheet(self.table, self.title, pairing.rows, pairing, {*pairing.theirs.columns})

    def by_position(self, length: int, filled: Indices) -> Sheet | None:
        """None if the lengths differ. Of the `length` rows, the `filled` ones are not blank."""
        data, rows = self._data, self._data.filled_rows()
        # A blank row in either file may be a spacer, or may stand for a row of missing values.
        every, every_row = np.arange(length), np.arange(data.n_rows)
        inner = every[: filled[-1] + 1] if filled.size else every
        for theirs, ours in (
            (filled, rows),
            (inner, rows),
            (every, rows),
            (filled, every_row[: rows[-1] + 1]),
            (filled, every_row),
            (every, every_row),
        ):
            if len(theirs) == len(ours):
                aligned = length == data.n_rows and len(filled) == len(rows) < data.n_rows
                if aligned and not np.array_equal(filled, rows):  # each has a gap of its own
                    theirs, ours = every, every_row
                places = np.full(data.n_rows, -1)
                places[ours] = theirs
                named = lookup(self.table.names, self._id_column) if self._id_column else []
                return Sheet(self.table, self.title, places, taken={*named})
        return None

    def _guessed_ids(self, table: Table, namesake: str | None) -> list[Ids]:
        """Also the column with the name that the user gave for the other file's ids."""
        found = possible_ids(table, lookup_all(table.names, self._roles))
        named = find_ids(table, namesake) if namesake and table.named else None
        return [*found, named] if named and all(it.name != named.name for it in found) else found

    def _their_ids(self) -> list[Ids]:
        if self._id_column is None:
            return self._guessed_ids(self.table, self._options.id_column)
        with about(self.title):
            return [named_ids(self.table, self._id_column, self._field)]

    def _pairings(self, ours: list[Ids]) -> list[Pairing]:
        """A sheet whose header holds the data's ids has its samples in columns, and is turned."""
        table = self.table
        if table.named and table.n_columns > max(table.n_rows, 2) and not table.sparse:
            header = Ids("header", table.names, declared=True)
            found = (Pairing(it, header) for it in ours if it.sure)
            if pairing := next((it for it in found if it.shared > table.n_columns / 2), None):
                corner = table.names[0] not in pairing.partners and table.column(0).codes.all()
                self.table = self.read(transpose=True, header=True, row_names=bool(corner))
        theirs = with_labelled(self.table, self._their_ids())
        every = (Pairing(own, other) for other in theirs for own in ours)
        return [it for it in every if self._asks_for_ids or not it.is_doubtful]

    def _with_first_row(self, pairing: Pairing) -> Pairing:
        """A first row of words may pass for a header, until it turns out to hold an id."""
        table = self.table
        if table.textual and table.named and self._request.options.header is None:
            name = "_".join(table.names[j] for j in pairing.theirs.columns)
            if name in pairing.ours.rows and name not in pairing.theirs.rows:
                self.table = self.read(header=False)
                return best_pairing(self._pairings([pairing.ours]), self._field) or pairing
        return pairing

    def _told_apart(self, pairing: Pairing) -> Pairing:
        """Ids in one order go by position, unless the user asks for more."""
        files = self._data, self.table, self._roles
        if not pairing.in_step:
            both = with_second_key(pairing, *files) if pairing.twice_in_sheet else None
            return both or pairing
        if pairing.unique:
            return pairing
        abreast = Abreast(pairing, *files)
        if not (column := abreast.out_of_step()):
            if columns := abreast.out_of_step_by_values():
                self._data.warnings.append(
                    f"Samples: the {self.title} has the data's ids in one order, but its "
                    f"{columns[1]} has the values of the data's {columns[0]} in another. Rows were "
                    "matched by position. If the two mean the same, give them one name and set "
                    "`match=id`."
                )
            return pairing
        both = with_second_key(pairing, *files) if self._options.match == "id" else None
        self._data.warnings.append(
            f"Samples: the {self.title} has the data's ids in one order, but their {column} in "
            + (
                "another, and was matched by both. If that is wrong, set `match=position`."
                if both
                else "another. Rows were matched by position. If that is wrong, sort both files "
                "alike; or set `match=id`, if the two columns tell all rows apart."
            )
        )
        return both or pairing

    def _explain_absence(
        self, ours: list[Ids], pairings: list[Pairing], insisted: bool
    ) -> list[str]:
        """An error or a warning, if matching by position is unlikely to be what is meant."""
        data = self._data
        for pairing in pairings:
            for table, ids in ((data, pairing.ours), (self.table, pairing.theirs)):
                if insisted and not ids.rows and table.unreadable.keys() & ids.columns[:1]:
                    raise InvalidInputError(
                        "no_ids",
                        f"The {ids.title} holds {table.unreadable[ids.columns[0]]} that cannot be "
                        "read as ids. Save it as text.",
                    )
        sure = [it for it in pairings if it.sure and not it.only_counts]
        nearest = max(
            sure or (pairings if insisted else []), key=lambda it: it.shared, default=None
        )
        if not (nearest and nearest.shared):
            self._refuse_turned_data()
            for pairing in sure:
                pairing.refuse_several_names(self.title)
        if nearest and (nearest.shared or insisted):
            raise few_matches(nearest, self.title, self._field)
        if insisted:
            raise InvalidInputError(
                "no_ids",
                f"No sample ids were found in the {self.title if ours else 'data'}. Name their "
                f"column in `{self._field if ours else 'id_column'}`, or set `match=position`.",
            )
        if not nearest:
            return []
        return [
            f"Samples: matched by position, since no id is in both files: "
            f"{examples(nearest, self.title)}. Check that the rows are in one order."
        ]

    def _refuse_turned_data(self) -> None:
        data = self._data
        if not data.named or data.n_columns > 10 * self.table.n_rows + 100:
            return
        header = Ids("header", list(data.names), declared=True)
        theirs = (it for it in self._their_ids() if it.sure and it.counts_from is None)
        if any(2 * Pairing(header, it).shared > max(len(it.rows), 4) for it in theirs):
            remedy = "leave out `transpose`" if self._options.transpose else "set `transpose=true`"
            raise InvalidInputError(
                "length_mismatch",
                f"The ids in the {self.title} name the data's features, not its samples, so the "
                f"data is the other way round: {remedy}.",
            )


def report(sheet: Sheet, data: Table, fate: str) -> None:
    """Say how the samples matched. `fate` is that of the data's samples that the sheet lacks."""
    title, pairing = sheet.title, sheet.pairing
    data.warnings += [
        f"{title.capitalize()}: {_with_own_fields(it, title)}"
        for it in sheet.table.warnings
        if "column names" not in it
    ]
    sheet.table.warnings.clear()
    matched = int((sheet.rows >= 0).sum())
    if pairing is None:
        data.notes.append(f"Samples: matched {matched:,} to the {title} by position.")
        return
    example = min(pairing.respelled.items(), default=None)
    data.notes.append(
        f"Samples: matched {matched:,} by id, from the data's {pairing.ours.title} to the "
        f"{title}'s {pairing.theirs.title}"
        + (f", with {shown(example[0])} for {shown(example[1])} and the like." if example else ".")
    )
    if example and pairing.wrapped and pairing.is_as_long and not pairing.in_step:
        data.warnings.append(
            f"Samples: the {title} was put in the data's order, taking {shown(example[0])} for "
            f"{shown(example[1])} and the like. If those are not one sample, set `match=position`."
        )
    if lost := len(data.filled_rows()) - matched:
        names = listing(sheet.only_in_data) or "rows without an id"
        data.warnings.append(
            f"Samples: {matched:,} matched by id. The {title} lacks {counted(lost, 'sample')} of "
            f"the data ({names}), {fate}."
            + " If those describe the features, name them in `ignore`, which also holds at predict."
            * (bool(data.margins) and fate == "left out" and _are_at_the_sides(sheet.rows >= 0))
        )
    if spare := sheet.only_in_sheet:
        data.warnings.append(
            f"Samples: {matched:,} matched by id. The data lacks {counted(len(spare), 'sample')} "
            f"of the {title} ({listing(spare)}), left unused."
        )


def _are_at_the_sides(is_matched: Flags) -> bool:
    places = np.flatnonzero(is_matched)
    return bool(len(places) and np.ptp(places) < len(places))
