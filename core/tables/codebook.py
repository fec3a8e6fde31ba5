"""What a statistics package's file says of a column's numbers, which a CSV of them does not."""

import sys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Ranges = tuple[tuple[float, float], ...]  # each with both of its ends


class Codebook(NamedTuple):
    missing: Ranges = ()
    labels: tuple[tuple[float, str], ...] = ()  # a category's codes, each with its level


def ranges_of(ends: Iterable[tuple[float, float]]) -> Ranges:
    """With finite ends, as JSON needs them."""
    most = sys.float_info.max
    return tuple(
        (max(float(low), -most), min(float(high), most)) for low, high in ends if low <= high
    )


def are_within(numbers: NDArray[np.float64] | float, ranges: Ranges) -> NDArray[np.bool_]:
    found = np.zeros(np.shape(numbers), bool)
    with np.errstate(over="ignore"):
        for low, high in ranges:  # a code such as 99.9 may come rounded to float32
            low, high = min(low, float(np.float32(low))), max(high, float(np.float32(high)))
            found |= (low <= numbers) & (numbers <= high)
    return found
