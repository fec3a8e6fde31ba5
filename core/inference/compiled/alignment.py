"""Arrays that start on a cache line.

NumPy's start 16 bytes into one, so that every load of `lanes` would straddle two.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

LINE = 64  # bytes


def aligned_zeros(*shape: int, dtype: DTypeLike = np.float32) -> NDArray[Any]:
    spare = np.zeros(math.prod(shape) * np.dtype(dtype).itemsize + LINE, np.uint8)
    return np.ndarray(shape, dtype, spare, -spare.ctypes.data % LINE)
