"""Where a model's variants lie: along one axis for the plot, and by credible set for a table."""

import re
from dataclasses import dataclass

import numpy as np

from core.inference.problem import Flags, Floats, Indices
from core.tables.schema import Schema

OTHER = "other"  # the last stretch of the axis, for features that have no place
_GAP = 0.004  # between chromosomes, as a share of all their lengths
_LEAST = 0.02  # the same, for the length of OTHER
_AFTER_NUMBERS = ("X", "Y", "XY", "PAR1", "PAR2", "M", "MT")


@dataclass(frozen=True)
class Span:
    """A credible set's variants on one chromosome."""

    chromosome: str
    first: int
    last: int


class Genome:
    def __init__(self, schema: Schema) -> None:
        placed = {j: it for j, it in schema.variants.items() if it.chromosome != "0"}
        placed = {j: it for j, it in placed.items() if it.chromosome and it.position}
        self.chromosomes = sorted({it.chromosome for it in placed.values()}, key=_natural_order)
        numbers = {name: number for number, name in enumerate(self.chromosomes)}
        of_columns = np.zeros((2, len(schema.columns)), np.int64)
        of_columns[0] = len(numbers)
        of_columns[0, list(placed)] = [numbers[it.chromosome] for it in placed.values()]
        of_columns[1, list(placed)] = [it.position for it in placed.values()]
        # By feature. Those without a place are on the chromosome after the last.
        features = np.arange(len(schema.feature_names))
        self.numbers, self.positions = of_columns[
            :, np.searchsorted(schema.starts, features, "right") - 1
        ]
        self.is_placed: Flags = self.numbers < len(numbers)

    def place_of(self, feature: int) -> tuple[int, int]:
        return self.numbers[feature], self.positions[feature]

    def axis(self, is_drawn: Flags) -> tuple[Floats, dict[int, tuple[float, float]]]:
        """Each drawn feature's place, and where each chromosome begins and ends.

        One chromosome keeps its own positions. Several are laid end to end.
        """
        numbers, positions = self.numbers, self.positions.astype(np.float64)
        size = len(self.chromosomes) + 1
        first, last = np.full(size, np.inf), np.full(size, -np.inf)
        np.minimum.at(first, numbers[is_drawn], positions[is_drawn])
        np.maximum.at(last, numbers[is_drawn], positions[is_drawn])
        present = np.flatnonzero(first <= last)
        lengths = (last - first)[present]
        whole = max(lengths.sum(), 1 / _GAP)
        if (others := is_drawn & ~self.is_placed).any():
            lengths[-1] = _LEAST * whole
            positions[others] = np.linspace(0, lengths[-1], others.sum())
        strides = lengths + _GAP * whole
        starts = first[present[0]] + np.cumsum(strides) - strides
        shifts = np.zeros(size)
        shifts[present] = starts - first[present]
        stretches = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
        return positions + shifts[numbers], dict(zip(present.tolist(), stretches, strict=True))

    def name(self, number: int) -> str:
        return self.chromosomes[number] if number < len(self.chromosomes) else OTHER

    def spans(self, members: Indices) -> list[Span]:
        """Usually one; but variants far apart can be alike by chance, or by a mapping error."""
        placed = members[self.is_placed[members]]
        numbers, positions = self.numbers[placed], self.positions[placed]
        on_each = {it: positions[numbers == it] for it in dict.fromkeys(numbers.tolist())}
        return [Span(self.name(it), int(at.min()), int(at.max())) for it, at in on_each.items()]


def short_name(chromosome: str) -> str:
    return re.sub(r"(?i)^chr(?=.)", "", chromosome)


def _natural_order(chromosome: str) -> tuple[int, str]:
    """1 to 22, the sex chromosomes, the mitochondrion, and then any others."""
    name = short_name(chromosome).upper()
    if name in _AFTER_NUMBERS:
        return 1 + _AFTER_NUMBERS.index(name), chromosome
    padded = re.sub("[0-9]+", lambda digits: digits[0].zfill(12), name)
    return 0 if name[0].isdigit() else 1 + len(_AFTER_NUMBERS), padded + chromosome
