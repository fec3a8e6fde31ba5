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
    for low, high in ranges:
        found |= (min(low, as_float32(low)) <= numbers) & (numbers <= max(high, as_float32(high)))
    return found


def as_float32(code: float) -> float:
    """As 99.9 comes in float32. A whole code stays exact: 99,999,999 would become a real value."""
    return code if code.is_integer() else float(np.float32(code))
