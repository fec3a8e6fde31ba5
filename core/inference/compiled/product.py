"""Products of a few vectors with many columns.

BLAS first packs both operands, which at these shapes costs about as much as the product. It also
sums whole rows in float32.
"""

import numpy as np

from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import kernel
from core.inference.problem import Floats, Singles

# float32 sums run over this many cells, and are then added up in float64.
BLOCK = 4096
STRIP = 512  # columns whose sums stay in the first cache


@kernel
def multiply(left: Singles, right: Singles, out: Floats) -> None:
    """out = left right'. Tiles of 3 by 4 sums stay in registers; edge tiles repeat a row."""
    left, right = borrowed(left), borrowed(right)
    k, n = left.shape
    m = len(right)
    out[:] = 0.0
    tile = np.empty((3, 4))
    for low in range(0, n, BLOCK):
        cells = slice(low, low + BLOCK)
        for j in range(0, m, 4):
            p, q = right[j, cells], right[min(j + 1, m - 1), cells]
            r, t = right[min(j + 2, m - 1), cells], right[min(j + 3, m - 1), cells]
            for s in range(0, k, 3):
                a = left[s, cells]
                ap = aq = ar = at = bp = bq = br = bt = cp = cq = cr = ct = np.float32(0.0)
                if s + 1 == k:
                    for i in range(len(a)):
                        ap, aq = ap + a[i] * p[i], aq + a[i] * q[i]
                        ar, at = ar + a[i] * r[i], at + a[i] * t[i]
                else:
                    b, c = left[s + 1, cells], left[min(s + 2, k - 1), cells]
                    for i in range(len(a)):
                        ap, bp, cp = ap + a[i] * p[i], bp + b[i] * p[i], cp + c[i] * p[i]
                        aq, bq, cq = aq + a[i] * q[i], bq + b[i] * q[i], cq + c[i] * q[i]
                        ar, br, cr = ar + a[i] * r[i], br + b[i] * r[i], cr + c[i] * r[i]
                        at, bt, ct = at + a[i] * t[i], bt + b[i] * t[i], ct + c[i] * t[i]
                tile[0, 0], tile[0, 1], tile[0, 2], tile[0, 3] = ap, aq, ar, at
                tile[1, 0], tile[1, 1], tile[1, 2], tile[1, 3] = bp, bq, br, bt
                tile[2, 0], tile[2, 1], tile[2, 2], tile[2, 3] = cp, cq, cr, ct
                for u in range(min(3, k - s)):
                    for v in range(min(4, m - j)):
                        out[s + u, j + v] += tile[u, v]


@kernel
def multiply_short(left: Singles, right: Singles, out: Floats) -> None:
    """out = left right, for a `right` of few long rows. Vectorises along them, four at a time."""
    n, m = right.shape
    total = np.empty(STRIP, np.float32)
    for low in range(0, m, STRIP):
        cells, width = slice(low, low + STRIP), min(STRIP, m - low)
        for s in range(len(left)):
            total[:] = 0.0
            for i in range(0, n - 3, 4):
                p, q, r, t = (
                    right[i, cells],
                    right[i + 1, cells],
                    right[i + 2, cells],
                    right[i + 3, cells],
                )
                a, b, c, d = left[s, i], left[s, i + 1], left[s, i + 2], left[s, i + 3]
                for j in range(width):
                    total[j] += a * p[j] + b * q[j] + c * r[j] + d * t[j]
            for i in range(n - n % 4, n):
                p, a = right[i, cells], left[s, i]
                for j in range(width):
                    total[j] += a * p[j]
            target = out[s, cells]
            for j in range(width):
                target[j] = total[j]


@kernel
def moments_short(
    right: Singles, start: int, omega: Singles, residual: Singles, out: Floats
) -> None:
    """The rows of `out` become omega' X, omega' X^2 and residual' X, from column `start` on."""
    n, m = len(right), out.shape[1]
    totals = np.empty((3, STRIP), np.float32)
    first, second, inner = totals[0], totals[1], totals[2]
    for low in range(0, m, STRIP):
        width = min(STRIP, m - low)
        cells = slice(start + low, start + low + width)
        totals[:, :width] = 0.0
        for i in range(0, n, 2):
            paired = np.float32(i + 1 < n)
            p, q = right[i, cells], right[min(i + 1, n - 1), cells]
            a, b = omega[i], omega[min(i + 1, n - 1)] * paired
            c, d = residual[i], residual[min(i + 1, n - 1)] * paired
            for j in range(width):
                one, two = a * p[j], b * q[j]
                first[j] += one + two
                second[j] += one * p[j] + two * q[j]
                inner[j] += c * p[j] + d * q[j]
        for s in range(3):
            source, target = totals[s], out[s, low:]
            for j in range(width):
                target[j] = source[j]
