"""Random numbers addressed by key instead of drawn in sequence.

A number is a hash of the seed, the sweep, its purpose and the row or feature that it is for. Two
chains on almost the same data therefore see the same noise even after they have disagreed, and
come together again. That makes results stable under rounding, units and column order.
"""

import math

import numpy as np

from core.inference.compiled.compiler import inline
from core.inference.compiled.elementary import cos_of_turn, float_of, log


@inline
def derive(key: int, index: int) -> int:
    """An independent key for each index: output number `index` of SplitMix64 seeded by `key`."""
    z = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64(z ^ (z >> np.uint64(31)))  # type: ignore[return-value]


@inline
def uniform(key: int, index: int) -> float:
    """Uniform, and never 0 or 1."""
    between_1_and_2: float = float_of((derive(key, index) & (2**52 - 1)) | (1023 << 52) | 1)
    return between_1_and_2 - 1.0


@inline
def exponential(key: int, index: int) -> float:
    return -log(uniform(key, index))


@inline
def normal(key: int, index: int) -> float:
    own = derive(key, index)
    return math.sqrt(2.0 * exponential(own, 0)) * cos_of_turn(uniform(own, 1))
