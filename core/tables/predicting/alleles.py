"""A genotype file's variants, matched to a model's and counted for the same allele."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from operator import attrgetter

import numpy as np

from core.tables.cells.passes import change
from core.tables.names import counted, listing
from core.tables.schema import Schema
from core.tables.table import Table
from core.tables.variants import Variant

_OTHER_STRAND = str.maketrans("ACGT", "TGCA")


def align_variants(table: Table, schema: Schema) -> None:
    """Give the table's variants the model's names, and turn those whose alleles are swapped."""
    theirs = {j: _concrete(it) for j, it in table.variants.items()}
    needed = set(schema.columns)
    names = ["" if j in theirs and it in needed else it for j, it in enumerate(table.names)]
    turned, clashing = dict[int, str](), dict[int, str]()

    def match(wanted: Iterable[int], key: Callable[[Variant], Hashable]) -> list[int]:
        """Returns those that found no variant with their key."""
        by_key, left = defaultdict(list), []
        for j, variant in theirs.items():
            by_key[key(variant)].append(j)
        by_key.pop(None, None)
        for at in wanted:
            ours = _concrete(schema.variants[at])
            if not (free := [j for j in by_key.get(key(ours), ()) if names[j] not in needed]):
                left.append(at)
                continue
            signs = [_sign(ours, theirs[j]) for j in free]
            sign = 1 if 1 in signs else min(signs)
            names[j := free[signs.index(sign)]] = schema.columns[at]
            if sign != 1:
                (turned if sign else clashing)[j] = ours.id
        return left

    if unnamed := match(schema.variants, attrgetter("id")):
        absent = set(match(unnamed, _site))
        if placed := [schema.variants[at].id for at in unnamed if at not in absent]:
            table.warnings.append(
                f"Matched {counted(len(placed), 'variant')} by position and alleles, since the "
                f"file has other ids: {listing(placed)}."
            )
    table.names = names
    change(table.values, np.fromiter(turned, np.int64), lambda counts: 2 - counts)
    change(table.values, np.fromiter(clashing, np.int64), lambda counts: np.nan * counts)
    if turned:
        table.warnings.append(
            f"Turned {counted(len(turned), 'variant')} for which the file counts the other "
            f"allele: {listing([*turned.values()])}."
        )
    if clashing:
        remedy = "Check the strand and the genome build."
        if not any(table.variants[j].other_allele for j in clashing):
            remedy += " A .raw file names one allele, so a swap can look like the other strand."
            remedy += " Export it with `include-alt`, or send the bed file."
        table.warnings.append(
            f"The alleles of {counted(len(clashing), 'variant')} are not the model's, so they were "
            f"treated as missing: {listing([*clashing.values()])}. {remedy}"
        )


def _concrete(variant: Variant) -> Variant:
    """Without the allele by which a gVCF file stands for any other."""
    if "<" not in variant.effect_allele:
        return variant
    alleles = (it for it in variant.effect_allele.split(",") if it not in ("<NON_REF>", "<*>"))
    return variant._replace(effect_allele=",".join(alleles))


def _site(variant: Variant) -> Hashable:
    """What tells it from all others without an id; None if the file does not say all of that.

    Only single bases may be swapped: at one place, A to AT and AT to A are different variants.
    """
    _, chromosome, position, *alleles = variant
    if not (chromosome and position and all(alleles)):
        return None
    if all(len(it) == 1 for it in alleles):
        alleles.sort()
    return chromosome.casefold().removeprefix("chr"), position, *alleles


def _sign(ours: Variant, theirs: Variant) -> int:
    """1 if both count the same allele, -1 if the opposite ones, and 0 if they are not one pair."""
    own, other = ours.effect_allele, theirs.effect_allele
    if len({own, ours.other_allele, other, theirs.other_allele} - {""}) > 2:
        return 0
    if own == other:
        return 1
    if not (own and other):  # PLINK leaves out an allele that nobody has
        return 1 if ours.other_allele == theirs.other_allele else -1
    unstated = not (ours.other_allele or theirs.other_allele)
    return 0 if unstated and own == other.translate(_OTHER_STRAND) else -1
