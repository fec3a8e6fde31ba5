"""Arrays whose rows start on a cache line, and are padded with zeros to whole lanes.

NumPy's start 16 bytes into one, so that every load of `lanes` would straddle two. That halves the
speed of a pass, and a short row's last few cells would cost as much as all the others.
"""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from core.inference.compiled.compiler import kernel
from core.inference.compiled.lanes import WIDTH
from core.inference.problem import Singles

LINE = 64  # bytes


@functools.cache
def keep_freed_memory() -> None:
    """glibc gives back each freed array of over 128 kB, and the next one faults on every page.

    Once it has given back a larger one, it keeps those up to that size, as far as 32 MiB.
    """
    np.empty(31 * 2**20, np.uint8)


def padded(length: int) -> int:
    return -(-length // WIDTH) * WIDTH


def aligned_empty(*shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    spare = np.empty(math.prod(shape) * np.dtype(dtype).itemsize + LINE, np.uint8)
    return np.ndarray(shape, dtype, spare, -spare.ctypes.data % LINE)


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    spare = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + LINE, np.uint8)
    return np.ndarray(shape, dtype, spare, -spare.ctypes.data % LINE)


@kernel
def aligned_rows(count: int, length: int) -> Singles:
    """Of zeros, for a kernel to work in. They are padded."""
    length = -(-length // WIDTH) * WIDTH
    spare = np.zeros(count * length + WIDTH, np.float32)
    first = -np.int64(spare.ctypes.data) % LINE // 4
    return spare[first : first + count * length].reshape(count, length)
