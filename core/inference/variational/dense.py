"""The two passes that a sweep makes over a dense column, in float64 or in float32."""

from core.inference.compiled import lanes
from core.inference.compiled.compiler import routine
from core.inference.compiled.lanes import WIDTH, load, prefetch, store
from core.inference.compiled.product import BLOCK
from core.inference.problem import Floats, Singles

# What a sweep works on, per row. The last two are its changes to the mean and variance.
RESIDUAL, OMEGA, MOVED, WIDENED = range(4)


@routine
def wide_products(x: Singles, kappa: Floats, omega: Floats, mean: Floats) -> tuple[float, float]:
    """The bound's curvature and slope along the column."""
    a = b = 0.0
    for i in range(len(mean)):
        weighted = omega[i] * x[i]
        a += weighted * x[i]
        b += kappa[i] * x[i] - weighted * mean[i]
    return a, b


@routine
def wide_update(x: Singles, step: float, widening: float, mean: Floats, variance: Floats) -> None:
    for i in range(len(mean)):
        mean[i] += step * x[i]
        variance[i] += widening * x[i] * x[i]


@routine
def narrow_products(dense: Singles, j: int, following: int, work: Singles) -> tuple[float, float]:
    """The columns must be padded as `work` is.

    Meanwhile half of the following column is fetched, or of its first block.
    """
    n = work.shape[1]
    a = b = 0.0
    for low in range(0, n, BLOCK):
        squares = pull = drag = lanes.splat(0.0)
        for i in range(low, min(low + BLOCK, n), WIDTH):
            x = load(dense, j * n + i)
            weighted = x * load(work, OMEGA * n + i)
            squares += weighted * x
            pull += x * load(work, RESIDUAL * n + i)
            drag += weighted * load(work, MOVED * n + i)
            prefetch(dense, following * n + ((i - low) >> 1))
        a, b = a + lanes.total(squares), b + lanes.total(pull - drag)
    return a, b


@routine
def narrow_update(
    dense: Singles, j: int, following: int, step: float, widening: float, work: Singles
) -> None:
    """And here the other half."""
    n = work.shape[1]
    ahead = following * n + min(n, BLOCK) // 2
    for i in range(0, n, WIDTH):
        x, moved, widened = load(dense, j * n + i), MOVED * n + i, WIDENED * n + i
        store(work, moved, load(work, moved) + step * x)
        store(work, widened, load(work, widened) + widening * x * x)
        prefetch(dense, ahead + (min(i, BLOCK) >> 1))
