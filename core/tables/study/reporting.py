"""The notes and warnings on what became of a table's columns."""

import re
from collections import defaultdict
from itertools import islice

from core.tables.names import counted, listing, shown
from core.tables.study.kinds import Categorical, Kind, LeftOut
from core.tables.study.roles import Roles
from core.tables.table import Table

# What HTSeq, STAR, HUMAnN and MetaPhlAn call the reads that they could not assign.
_UNASSIGNED = re.compile(
    r"(?:__)?(?:no_feature|too_low_aQual|not_aligned|alignment_not_unique)|__ambiguous"
    r"|N_(?:unmapped|multimapping|noFeature|ambiguous)|UN(?:MAPPED|INTEGRATED|GROUPED|CLASSIFIED)"
)
_EDGE = 10  # columns from either end


def report_columns(table: Table, kinds: dict[int, Kind], roles: Roles) -> None:
    """One warning for each reason, and a bounded number of notes, however wide the table is."""
    groups: dict[LeftOut, list[int]] = defaultdict(list)
    for j, kind in kinds.items():
        nameless = not (table.named and table.names[j])
        if j == table.noted_index:
            continue
        if isinstance(kind, LeftOut) and not (kind.reason == "is empty" and nameless):
            groups[kind].append(j)
    for kind, columns in list(groups.items())[:20]:
        names = [table.names[j] or f"number {j + 1}" for j in columns]
        subject = f"The {table.title(columns[0])} was left out: it"
        if len(columns) > 1:
            subject = f"The columns {listing(names, 10)} were left out: each"
        table.warnings.append(f"{subject} {kind.reason}{'; ' * bool(kind.remedy)}{kind.remedy}.")
    coded = [(j, kind) for j, kind in kinds.items() if isinstance(kind, Categorical)]
    for j, it in coded[:20]:
        if len(it.levels) == 2:
            coding = f"1 for {shown(it.levels[1])} and 0 for {shown(it.levels[0])}"
        elif it.trend:
            rising = [level for _, level in sorted(zip(it.trend, it.levels, strict=True))]
            coding = f"one indicator for each of {listing(rising)}, and a trend in that order"
        else:
            coding = f"one indicator for each of {listing(it.levels)}"
        table.notes.append(f"The {table.title(j)} is categorical: {coding}.")
    if len(coded) > 20:
        table.notes.append(f"{counted(len(coded) - 20, 'more column')} are categorical too.")
    guessed = (pair for pair in coded if pair[0] not in roles.categorical)
    for j, it in islice((pair for pair in guessed if pair[1].has_unit), 5):
        table.warnings.append(
            f"The {table.title(j)} holds numbers with a unit, such as {shown(it.levels[0])}, and "
            f"was read as {len(it.levels)} categories. Remove the unit to have it read as numbers."
        )
    taken = {*kinds, *roles.not_features, *roles.kept}
    if padded := [j for j in table.padded if j not in taken]:
        table.warnings.append(
            f"Numbers with leading zeros, such as {shown(table.padded[padded[0]])}, were read as "
            f"measurements in {listing([table.names[j] for j in padded])}. If they are codes, name "
            "the column in `categorical`."
        )
    ends = (j for j in _at_the_ends(table) if j not in taken)
    if unassigned := [table.names[j] for j in ends if _UNASSIGNED.fullmatch(table.names[j])]:
        table.warnings.append(
            f"Counts of unassigned reads were used as features: {listing(unassigned)}. They may "
            "follow a sample's quality or batch. To leave them out, name them in `ignore`."
        )
    for j, (one, other) in [(j, it.merged) for j, it in coded if it.merged][:5]:
        table.warnings.append(
            f"In {table.title(j)}, spellings that differ only in case or spacing, such as "
            f"{shown(one)} and {shown(other)}, were taken for one level."
        )


def _at_the_ends(table: Table) -> list[int]:
    every = range(table.n_columns)
    return sorted({*every[:_EDGE], *every[-_EDGE:]})
