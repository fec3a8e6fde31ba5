"""What a genotype file says about a column, which counts the copies of one allele."""

from typing import NamedTuple


class Variant(NamedTuple):
    id: str
    chromosome: str  # empty where the file does not say, as with `other_allele`
    position: int  # or 0
    effect_allele: str  # the one that is counted
    other_allele: str
