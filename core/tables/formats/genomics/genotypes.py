"""What the genotype formats share: variants' names, and PLINK's phenotype."""

from collections import Counter

import numpy as np

from core.inference.calls import Calls
from core.tables.names import shown
from core.tables.source import unreadable
from core.tables.table import Column, Floats, ReadRequest, Table
from core.tables.variants import Variant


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
    effect, other = ("" if it in ("0", ".") else it.upper() for it in (effect, other))
    name = f"{chromosome}:{position}:{other}:{effect}" if name in ("", ".") else name
    return Variant(name, chromosome, abs(int(position)), effect, other)


def variant_names(variants: list[Variant]) -> list[str]:
    """The ids; with the alleles where one id has several lines, as at a site of three alleles."""
    counts = Counter(it.id for it in variants)
    return [
        it.id if counts[it.id] == 1 else f"{it.id}:{it.other_allele}:{it.effect_allele}"
        for it in variants
    ]


def genotype_table(calls: Calls, variants: list[Variant], note: str, request: ReadRequest) -> Table:
    if not request.packed:
        request.limits.check(cells=calls.size)
    return Table(
        calls if request.packed else calls[:],
        variant_names(variants),
        named=True,
        variants=dict(enumerate(variants)),
        notes=[note],
    )


def phenotypes(numbers: Floats) -> Floats:
    """-9 is missing, and so is 0 beside 1 (control) and 2 (case)."""
    values = set(np.unique(numbers[~np.isnan(numbers)]).tolist())
    missing = (-9, 0) if values - {-9, 0} == {1, 2} else (-9,)
    return np.where(np.isin(numbers, missing), np.nan, numbers)


def case_control(numbers: Floats) -> Column:
    named = {1.0: "control", 2.0: "case"} if 2 in numbers and 0 not in numbers else {}
    return Column(numbers, np.zeros(len(numbers), np.int32), ("",), value_labels=named)
