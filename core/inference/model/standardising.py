"""Filling in, centring and scaling columns, in float64, in place on their float32 storage."""

import numpy as np

from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import inline, kernel
from core.inference.model.columns import Compressed
from core.inference.problem import Flags, Floats, Indices, Matrix, Singles


@inline
def _is_constant(spread: float, centre: float, origin: float) -> bool:
    """True if the spread is no more than the rounding of the sums or of the user's float64."""
    return spread <= 1e-12 * abs(centre) + 1e-15 * abs(origin)


@kernel
def gather(source: Matrix, rows: Indices, first: int, out: Singles) -> None:
    """out[j, i] = source[rows[i], first + j], in tiles that suit row-major memory."""
    source, out = borrowed(source), borrowed(out)
    width, n = out.shape
    whole = n - n % 8
    for i in range(0, whole, 8):
        r0, r1 = source[rows[i], first:], source[rows[i + 1], first:]
        r2, r3 = source[rows[i + 2], first:], source[rows[i + 3], first:]
        r4, r5 = source[rows[i + 4], first:], source[rows[i + 5], first:]
        r6, r7 = source[rows[i + 6], first:], source[rows[i + 7], first:]
        for j in range(width):
            tile = out[j, i:]
            tile[0], tile[1] = r0[j], r1[j]
            tile[2], tile[3] = r2[j], r3[j]
            tile[4], tile[5] = r4[j], r5[j]
            tile[6], tile[7] = r6[j], r7[j]
    for i in range(whole, n):
        for j in range(width):
            out[j, i] = source[rows[i], first + j]


@kernel
def standardise(
    block: Singles,
    weights: Floats,
    origin: Floats,
    subtract: bool,
    divide: bool,
    mean: Floats,
    spread: Floats,
    constant: Flags,
) -> None:
    """Fill missing cells with the weighted mean, then centre and scale each row of `block`.

    Writes each column's mean (origin included), its standard deviation after filling, and whether
    it is constant to within the rounding of float64. Constant columns become zeros.
    """
    total = weights.sum()
    for j in range(len(block)):
        x = block[j]
        seen = first = 0.0
        for i in range(len(x)):
            present = x[i] == x[i]
            seen += weights[i] if present else 0.0
            first += weights[i] * x[i] if present else 0.0
        centre = first / seen if seen > 0 else 0.0
        second = 0.0
        for i in range(len(x)):
            gap = x[i] - centre
            second += weights[i] * gap * gap if gap == gap else 0.0
        mean[j], spread[j] = centre + origin[j], np.sqrt(second / total)
        constant[j] = _is_constant(spread[j], centre, origin[j])
        factor = 0.0 if constant[j] else 1.0 / spread[j] if divide else 1.0
        base = 0.0 if subtract else mean[j]
        for i in range(len(x)):
            gap = x[i] - centre
            x[i] = ((gap if gap == gap else 0.0) + base) * factor


@kernel
def standardise_sparse(
    cells: Compressed,
    weights: Floats,
    origin: Floats,
    subtract: bool,
    divide: bool,
    mean: Floats,
    spread: Floats,
    constant: Flags,
    shift: Floats,
) -> None:
    """As `standardise`, but the centring goes to `shift`, so that zeros stay unstored.

    A column without zeros is centred in place: its mean may dwarf its spread.
    """
    values, rows, starts = cells
    total = weights.sum()
    for j in range(len(mean)):
        x, where = values[starts[j] : starts[j + 1]], rows[starts[j] : starts[j + 1]]
        stored = seen = first = 0.0
        for q in range(len(x)):
            stored += weights[where[q]]
            if x[q] == x[q]:
                seen += weights[where[q]]
                first += weights[where[q]] * x[q]
        is_full = len(x) == len(weights)
        zeros = 0.0 if is_full else max(total - stored, 0.0)
        centre = first / (seen + zeros) if seen > 0 else 0.0
        second = zeros * centre * centre
        for q in range(len(x)):
            if x[q] == x[q]:
                second += weights[where[q]] * (x[q] - centre) ** 2
        mean[j], spread[j] = centre + origin[j], np.sqrt(second / total)
        constant[j] = _is_constant(spread[j], centre, origin[j])
        factor = 0.0 if constant[j] else 1.0 / spread[j] if divide else 1.0
        taken = centre if is_full and subtract else 0.0
        shift[j] = (centre - taken if subtract else -origin[j]) * factor
        for q in range(len(x)):
            x[q] = ((x[q] if x[q] == x[q] else centre) - taken) * factor
