"""The two passes that a sweep makes over a dense column, in float64 or in float32."""

import numpy as np

from core.inference.compiled import lanes
from core.inference.compiled.alignment import LINE
from core.inference.compiled.compiler import kernel, routine
from core.inference.compiled.lanes import WIDTH, load, prefetch, store
from core.inference.compiled.product import BLOCK
from core.inference.problem import Floats, Singles

# What a sweep works on, per row. The last two are its changes to the mean and variance.
RESIDUAL, OMEGA, MOVED, WIDENED = range(4)


@routine
def wide_products(x: Singles, kappa: Floats, omega: Floats, mean: Floats) -> tuple[float, float]:
    """The bound's curvature and slope along the column."""
    a = b = 0.0
    for i in range(len(x)):
        weighted = omega[i] * x[i]
        a += weighted * x[i]
        b += kappa[i] * x[i] - weighted * mean[i]
    return a, b


@routine
def wide_update(x: Singles, step: float, widening: float, mean: Floats, variance: Floats) -> None:
    for i in range(len(x)):
        mean[i] += step * x[i]
        variance[i] += widening * x[i] * x[i]


@kernel
def narrow_rows(kappa: Floats, omega: Floats, mean: Floats) -> Singles:
    """Each starts on a cache line."""
    length = -(-len(mean) // WIDTH) * WIDTH
    spare = np.zeros(4 * length + WIDTH, np.float32)
    first = -np.int64(spare.ctypes.data) % LINE // 4
    work = spare[first : first + 4 * length].reshape(4, length)
    for i in range(len(mean)):
        work[RESIDUAL, i], work[OMEGA, i] = kappa[i] - omega[i] * mean[i], omega[i]
    return work


@routine
def narrow_products(dense: Singles, j: int, following: int, work: Singles) -> tuple[float, float]:
    """Meanwhile half of the following column is fetched, or of its first block."""
    n, length = dense.shape[1], work.shape[1]
    a = b = 0.0
    for low in range(0, n, BLOCK):
        squares = pull = drag = lanes.splat(0.0)
        for i in range(low, min(low + BLOCK, n - n % WIDTH), WIDTH):
            x = load(dense, j * n + i)
            weighted = x * load(work, OMEGA * length + i)
            squares += weighted * x
            pull += x * load(work, RESIDUAL * length + i)
            drag += weighted * load(work, MOVED * length + i)
            prefetch(dense, following * n + ((i - low) >> 1))
        a, b = a + lanes.total(squares), b + lanes.total(pull - drag)
    for i in range(n - n % WIDTH, n):
        a += work[OMEGA, i] * dense[j, i] * dense[j, i]
        b += dense[j, i] * (work[RESIDUAL, i] - work[OMEGA, i] * work[MOVED, i])
    return a, b


@routine
def narrow_update(
    dense: Singles, j: int, following: int, step: float, widening: float, work: Singles
) -> None:
    """And here the other half."""
    n, length = dense.shape[1], work.shape[1]
    ahead = following * n + min(n, BLOCK) // 2
    for i in range(0, n - n % WIDTH, WIDTH):
        x, moved, widened = load(dense, j * n + i), MOVED * length + i, WIDENED * length + i
        store(work, moved, load(work, moved) + step * x)
        store(work, widened, load(work, widened) + widening * x * x)
        prefetch(dense, ahead + (min(i, BLOCK) >> 1))
    for i in range(n - n % WIDTH, n):
        work[MOVED, i] += np.float32(step) * dense[j, i]
        work[WIDENED, i] += np.float32(widening) * dense[j, i] * dense[j, i]
