"""A genotype file's variants, matched to a model's by id and counted for the same allele."""

from collections import defaultdict

import numpy as np

from core.tables.cells.passes import change
from core.tables.names import counted, listing
from core.tables.schema import Schema
from core.tables.table import Table
from core.tables.variants import Variant

_OTHER_STRAND = str.maketrans("ACGT", "TGCA")


def align_variants(table: Table, schema: Schema) -> None:
    """Give the table's variants the model's names, and turn those whose alleles are swapped."""
    by_id = defaultdict(list)
    for j, variant in table.variants.items():
        by_id[variant.id].append(j)
    needed = set(schema.columns)
    names = ["" if j in table.variants and it in needed else it for j, it in enumerate(table.names)]
    turned, clashing = dict[int, str](), dict[int, str]()
    for at, ours in schema.variants.items():
        free = [j for j in by_id.get(ours.id, ()) if names[j] not in needed]
        if not free:
            continue
        signs = [_sign(ours, table.variants[j]) for j in free]
        sign = 1 if 1 in signs else min(signs)
        names[j := free[signs.index(sign)]] = schema.columns[at]
        if sign == -1:
            turned[j] = ours.id
        elif sign == 0:
            clashing[j] = ours.id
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
