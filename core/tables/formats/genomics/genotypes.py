"""What the genotype formats share: variants' names, and the table."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from core.inference.calls import Calls
from core.tables.formats.frames.arrow import samples_table
from core.tables.formats.genomics.packing import Facts
from core.tables.formats.genomics.phenotypes import FAM, case_control, phenotypes, with_pedigree
from core.tables.names import shown
from core.tables.options import Dialect
from core.tables.source import unreadable
from core.tables.table import ReadRequest, Table
from core.tables.variants import Variant

_PEDIGREE = {"SID", *FAM[:5]}


def variant(name: str, chromosome: str, position: str, effect: str, other: str) -> Variant:
    """From a file's cells. One without an id is named by its place and alleles."""
    if not (
        position.isascii()
        and position.lstrip("-").isdigit()
        and position.count("-") < 2
        and len(position) < 18
    ):
        raise unreadable(
            f"the variant {shown(name)} has no whole number as its position", "Mend it"
        )
    effect = "" if effect in ("0", ".") else effect.upper()
    other = "" if other in ("0", ".") else other.upper()
    name = f"{chromosome}:{position}:{other}:{effect}" if name in ("", ".") else name
    return Variant(name, chromosome, abs(int(position)), effect, other)


def variant_names(variants: list[Variant]) -> list[str]:
    """The ids; with the alleles where one id has several lines, as at a site of three alleles."""
    counts = Counter(it.id for it in variants)
    return [
        it.id if counts[it.id] == 1 else f"{it.id}:{it.other_allele}:{it.effect_allele}"
        for it in variants
    ]


def by_field(variants: Iterable[Variant]) -> list[list[Any]]:
    """As in `Facts`."""
    return [list(it) for it in zip(*variants, strict=True)]


def genotype_table(calls: Calls, facts: Facts, request: ReadRequest) -> Table:
    request.limits.check(rows=calls.shape[0], columns=calls.shape[1])
    request.limits.check(cells=calls.shape[0] * len(calls.others) if request.packed else calls.size)
    variants = list(map(Variant._make, zip(*facts.variants, strict=True)))
    if facts.header:
        table = _beside_people(calls, facts, request)
        table.variants = {j: it for j, it in enumerate(variants, len(FAM)) if it.id}
    else:
        table = Table(calls if request.packed else calls[:], variant_names(variants), named=True)
        table.variants = dict(enumerate(variants))
        if facts.people:
            _describe_people(table, facts.people, request)
    table.ids.update(facts.ids)
    table.dialect = Dialect(facts.encoding)
    table.notes += facts.notes
    table.warnings += facts.warnings
    return table


def _describe_people(table: Table, people: dict[str, list[str]], request: ReadRequest) -> None:
    table.ids["IIDs"] = people["IID"]
    table.samples = samples = samples_table(people, request)
    if traits := [j for j, name in enumerate(people) if name not in _PEDIGREE]:
        column = samples.column(traits[0])
        if not column.codes.any():
            samples.precise[traits[0]] = phenotypes(column.numbers)
            column = case_control(samples.precise[traits[0]])
        table.labels = column if len(traits) == 1 else None  # of several, the user names one


def _beside_people(calls: Calls, facts: Facts, request: ReadRequest) -> Table:
    """In a .raw file, the columns about the people are the table's first."""
    people = samples_table(facts.people, request)
    p = calls.shape[1]
    values = calls.beside(people.values).select(
        slice(None), np.roll(np.arange(p + len(FAM)), len(FAM))
    )
    return with_pedigree(replace(people, values=values, names=facts.header, textual=True))
