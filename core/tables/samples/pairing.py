"""Which ids of the data match which ids of a sheet, and row for row."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.errors import InvalidInputError
from core.tables.names import listing, shown
from core.tables.samples.ids import Ids
from core.tables.samples.wrapped_ids import NO_WRAPPERS, Wrappers, wrappers
from core.tables.table import Indices

MOST = 0.9  # of the shorter file's values, which the other must have too


@dataclass(frozen=True)
class Pairing:
    ours: Ids  # the data's
    theirs: Ids  # the sheet's

    @cached_property
    def respelled(self) -> dict[str, str]:
        """Of the ids without an exact partner, those that have just one in another spelling."""
        ours, theirs = self.ours.rows.keys(), self.theirs.rows.keys()
        if ours <= theirs or theirs <= ours:
            return {}
        pairs = {}
        for key in self.ours.loose.keys() & self.theirs.loose.keys():
            own = [it for it in self.ours.loose[key] if it not in theirs]
            other = [it for it in self.theirs.loose[key] if it not in ours]
            if len(own) == len(other) == 1 and {own[0][-1], other[0][-1]} != {"+", "-"}:
                pairs[own[0]] = other[0]
        return (self._unpadded(pairs) | pairs) or self.wrapped

    def _unpadded(self, paired: dict[str, str]) -> dict[str, str]:
        """Of the ids that are still left, those that differ only as S1, S001 and S-1 do."""
        ours, theirs = self.ours, self.theirs
        if ours.numeric and theirs.numeric:
            return {}
        own = ours.rows.keys() - theirs.rows.keys() - paired.keys()
        other = theirs.rows.keys() - ours.rows.keys() - {*paired.values()}
        keys = ours.plain.keys() & theirs.plain.keys() if own and other else ()
        alike = ((ours.plain[key], theirs.plain[key]) for key in keys)
        pairs = {it: partner for it, partner in alike if it in own and partner in other}
        # Where both files write dashes alike, a lone one may be a minus, as in day D-7.
        unsigned = {it: its for it, its in pairs.items() if it.count("-") == its.count("-")}
        return pairs if len(pairs) - len(unsigned) > len(ours.rows) - len(own) else unsigned

    @cached_property
    def _wrappers(self) -> tuple[Wrappers, Wrappers]:
        """The data's names that hold the sheet's ids, and the reverse; if no id is alike."""
        ours, theirs = self.ours, self.theirs
        if ours.rows.keys().isdisjoint(theirs.rows):
            own = wrappers(ours, theirs)
            other = NO_WRAPPERS if own.names else wrappers(theirs, ours)
            # Last, since respelling every id takes longest.
            if (own.names or other.names) and ours.loose.keys().isdisjoint(theirs.loose):
                return own, other
        return NO_WRAPPERS, NO_WRAPPERS

    @cached_property
    def wrapped(self) -> dict[str, str]:
        """As `respelled`, for ids within longer names; unless the rows' order would match more."""
        own, other = self._wrappers
        if own.several or other.several:
            return {}
        pairs = {name: it for it, (name,) in own.names.items()}
        pairs |= {it: name for it, (name,) in other.names.items()}
        return {} if self.is_as_long and len(pairs) < len(self.ours.values) else pairs

    def refuse_several_names(self, sheet: str) -> None:
        if (several := self._wrappers[0].several) and not self._wrappers[0].are_abreast:
            raise InvalidInputError(
                "length_mismatch",
                f"The data has several samples for the {sheet}'s id {shown(several[0])}: "
                f"{listing(several[1])}. If they are different measures of one sample, keep one "
                f"kind. If they are replicates, list each in the {sheet} under its whole name; or "
                "set `match=position` if the rows are in one order.",
            )

    @cached_property
    def shared(self) -> int:
        return len(self.ours.rows.keys() & self.theirs.rows.keys()) + len(self.respelled)

    @cached_property
    def partners(self) -> list[str]:
        """Each data row's id, as the sheet spells it."""
        return [self.respelled.get(it, it) for it in self.ours.values]

    @cached_property
    def rows(self) -> Indices:
        """Each data row's row in the sheet, or -1."""
        return np.array([self.theirs.rows.get(it, -1) for it in self.partners], np.int64)

    @property
    def is_as_long(self) -> bool:
        return len(self.ours.values) == len(self.theirs.values)

    @property
    def in_step(self) -> bool:
        """Whether both files list the same ids in the same order."""
        return list(filter(None, self.partners)) == list(filter(None, self.theirs.values))

    @cached_property
    def is_abreast(self) -> bool:
        """In one order, but for a few blank or corrected cells."""
        ours, theirs = self.partners, self.theirs.values
        if self.in_step or len(ours) != len(theirs):
            return self.in_step
        moved = sum(
            it != other and it in self.theirs.rows and bool(other)
            for it, other in zip(ours, theirs, strict=True)
        )
        return self.shared > 0 and moved <= (0 if self.unique else (1 - MOST) * len(ours))

    @property
    def unique(self) -> bool:
        return all(len(it.rows) == it.count for it in (self.ours, self.theirs))

    @property
    def is_one_to_one(self) -> bool:
        """Whether no value repeats, and most have a partner."""
        return self.unique and self.shared >= MOST * min(self.ours.count, self.theirs.count)

    @property
    def twice_in_sheet(self) -> bool:
        """Whether any of the data's ids is."""
        if len(self.theirs.rows) == self.theirs.count:
            return False
        counts = Counter(self.theirs.values)
        return any(it and counts[it] > 1 for it in self.partners)

    @property
    def only_counts(self) -> bool:
        return self.ours.counts_from is not None and self.theirs.counts_from is not None

    @property
    def may_be_row_numbers(self) -> bool:
        """Unless the other file has a column of that name, which does not just count its rows."""
        is_vouched_for = self.same_name and self.unique and not self.only_counts
        return (self.ours.bare or self.theirs.bare) and not is_vouched_for

    @property
    def is_reordered(self) -> bool:
        """The same distinct values, in another order."""
        is_whole = self.shared == self.ours.count == self.theirs.count
        return self.unique and is_whole and not self.in_step

    @property
    def is_renumbered(self) -> bool:
        """Likewise for the rows' numbers, if one side counts from 0 and the other from 1."""
        ours, theirs, n = self.ours, self.theirs, self.ours.count
        if not (self.unique and self.shared + 1 == n == theirs.count and ours.leading):
            return False
        if ours.rows.keys() ^ theirs.rows.keys() != {"0", str(n)} or not ours.numeric:
            return False
        own, other = (np.array([*filter(None, it.values)], float) for it in (ours, theirs))
        return bool(np.ptp(own - other))

    @cached_property
    def is_shifted(self) -> bool:
        """As many rows in one order, but not abreast: each label may be of the next day or year."""
        places = np.flatnonzero(self.rows >= 0)
        rows = self.rows[places]
        if not (self.is_as_long and (rows != places).any()):
            return False
        return bool((rows[1:] > rows[:-1]).all()) or self.ours.order == self.theirs.order

    @property
    def is_doubtful(self) -> bool:
        """An index that pandas only noted must not outweigh the rows' order by chance. Without a
        name, it counts only if all of it matches, in another order.
        """
        noted = [it for it in (self.ours, self.theirs) if it.noted]
        if not noted or (self.same_name and self.ours.declared):
            return False
        is_whole = self.shared == min(self.ours.count, self.theirs.count) and not self.in_step
        return self.is_shifted or not (is_whole or all(it.name for it in noted))

    @property
    def same_name(self) -> bool:
        return self.ours.name.casefold() == self.theirs.name.casefold() != ""

    @property
    def sure(self) -> bool:
        """Whether both sides are ids beyond doubt, so that they are meant to match."""
        sides = (self.ours, self.theirs)
        varied = any(it.declared or 2 * len(it.rows) >= it.count for it in sides)
        guessed_family = any(it.family and not it.declared for it in sides)
        if guessed_family or all(it.sure for it in sides):
            return varied and not guessed_family
        # Measurements of one name would agree row by row, and seldom would all of them differ.
        placed = all(it.sure or it.leading for it in sides) and self._distinctive
        return self.unique and (self.same_name or (placed and self.ours.count >= 20))

    @property
    def _distinctive(self) -> bool:
        """Whether the numbers have more digits than a count of the rows would."""
        digits = len(str(max(self.ours.count, self.theirs.count)))
        return all(any(len(it) > digits for it in side.rows) for side in (self.ours, self.theirs))

    @property
    def _are_scattered(self) -> bool:
        """Whether the numbers are distinct, and leave most of their range empty."""
        if not (self.unique and self.shared >= 20 and self.ours.numeric):
            return False
        return bool(np.ptp(np.array([*self.ours.rows], float)) > 2 * self.ours.count)

    def holds(self) -> bool:
        """Whether enough ids match, and not by chance, as small whole numbers easily do."""
        sides = (self.ours, self.theirs)
        fewer, more = sorted(len(it.rows) for it in sides)
        if not fewer or (self.only_counts and self.ours.counts_from != self.theirs.counts_from):
            return False
        if self.sure:
            return 2 * self.shared >= fewer
        if self.shared < max(0.9 * fewer, 0.5 * more) or 2 * more < max(it.count for it in sides):
            return False
        is_placed = all(it.sure or it.leading for it in sides)
        is_named = self.theirs.declared and self._are_scattered
        return self.same_name or self._distinctive or is_placed or is_named

    def rank(self) -> tuple[int, ...]:
        return self._rank(self.shared, bool(self.respelled and self.wrapped))

    def highest_rank(self) -> tuple[int, ...]:
        """If every id had a partner. It is known without comparing any."""
        return self._rank(min(len(self.ours.rows), len(self.theirs.rows)), False)

    def _rank(self, shared: int, is_wrapped: bool) -> tuple[int, ...]:
        ours, theirs = self.ours, self.theirs
        return (
            not is_wrapped,
            not (ours.bare or theirs.bare or self.only_counts),
            not any(it.noted and not it.name for it in (ours, theirs)),
            ours.family and theirs.family,
            ours.labelled and theirs.labelled,  # each file numbered them for itself
            shared,
            self.unique,
            self.same_name,
            ours.declared + theirs.declared,
            ours.leading + theirs.leading,
        )

    def refuse_duplicates(self, sheet: str, field: str, *, visits: bool) -> None:
        """With `visits`, several rows of the data may share one row of the sheet."""
        matched = self.theirs.rows.keys() & set(self.partners)
        sides = [(sheet, self.theirs, self.theirs.values)]
        sides += [("data", self.ours, self.partners)] * (not visits)
        for holder, ids, values in sides:
            if twice := [it for it, n in Counter(values).items() if n > 1 and it in matched]:
                repeats = (
                    " If they are one subject's rows, name that column in `subject`; but if each "
                    "row holds another measure, pivot the table to one column for each."
                )
                raise InvalidInputError(
                    "duplicate_ids",
                    f"The {holder} has duplicate ids in its {ids.title}: {listing(twice)}. Give "
                    "each sample one row, give both files a column such as the visit that tells "
                    f"them apart, name other ids in `id_column` and `{field}`, or set "
                    f"`match=position` if the rows are in one order.{repeats * (holder == 'data')}",
                )


def few_matches(pairing: Pairing, sheet: str, field: str) -> InvalidInputError:
    return InvalidInputError(
        "few_matches",
        f"Only {pairing.shared:,} of the data's {len(pairing.ours.rows):,} ids are among the "
        f"{sheet}'s {len(pairing.theirs.rows):,}: {examples(pairing, sheet)}. Spell them alike, "
        f"name the right columns in `id_column` and `{field}`, or set `match=position` if the rows "
        "are in one order.",
    )


def one_apart(pairing: Pairing, sheet: str) -> InvalidInputError:
    return InvalidInputError(
        "ambiguous_ids",
        f"The data's {pairing.ours.title} and the {sheet}'s {pairing.theirs.title} number the rows "
        "in different orders, one from 0 and one from 1, so each row may get its neighbour's "
        "label. Make them alike; or set `match=id` if equal numbers are one sample.",
    )


def examples(pairing: Pairing, sheet: str) -> str:
    ours, theirs = pairing.ours, pairing.theirs
    own = next((it for it in ours.rows if it not in theirs.rows), "")
    other = next((it for it in theirs.rows if it not in ours.rows), "")
    return (
        f"the data has {shown(own)} in its {ours.title}, and the {sheet} {shown(other)} in its "
        f"{theirs.title}"
    )
