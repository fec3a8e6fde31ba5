"""Products of a few vectors with many columns, and the transposition that lays columns out.

BLAS first packs both operands, which at these shapes costs about as much as the product. It also
sums whole rows in float32.
"""

import numpy as np

from core.inference.compiled import lanes
from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import kernel, routine
from core.inference.compiled.lanes import WIDTH
from core.inference.problem import Floats, Indices, Matrix, Singles

# float32 sums run over this many cells, and are then added up in float64.
BLOCK = 4096


@routine
def _add_products(left: Matrix, right: Matrix, is_lower: bool, tile: Floats, out: Floats) -> None:
    """Tiles of 3 by 4 sums stay in registers; edge tiles repeat a row."""
    k, n = left.shape
    m = len(right)
    for low in range(0, n, BLOCK):
        cells = slice(low, low + BLOCK)
        for j in range(0, m, 4):
            p, q = right[j, cells], right[min(j + 1, m - 1), cells]
            r, t = right[min(j + 2, m - 1), cells], right[min(j + 3, m - 1), cells]
            for s in range(j * is_lower, k, 3):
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
def multiply(left: Singles, right: Singles, out: Floats) -> None:
    """out = left right'."""
    out[:] = 0.0
    _add_products(borrowed(left), borrowed(right), False, np.empty((3, 4)), out)


@kernel
def square(dense: Matrix, roots: Matrix, low: int, high: int, strip: Matrix) -> Floats:
    """A A', where A is dense * roots from `low` to `high`. It is made in the strip, a part at a
    time, and summed in the strip's precision within each.
    """
    (k, height), tile = strip.shape, np.empty((3, 4))
    out = np.zeros((k, k))
    for first in range(low, high, height):
        count = min(height, high - first)
        for s in range(k):
            cells, own, weights = dense[s, first:], strip[s], roots[first:]
            for i in range(count):
                own[i] = cells[i] * weights[i]
            for i in range(count, height):
                own[i] = 0.0
        _add_products(strip, strip, True, tile, out)
    for s in range(k):
        for t in range(s):
            out[t, s] = out[s, t]
    return out


@kernel
def gather(source: Matrix, rows: Indices, first: int, out: Singles) -> None:
    """out[j, i] = source[rows[i], first + j], for rising rows, a square at a time."""
    (width, length), n, p = out.shape, len(rows), source.shape[1]
    for i in range(0, n, WIDTH):
        is_run = i + WIDTH <= n and rows[i + WIDTH - 1] == rows[i] + WIDTH - 1
        whole = width - width % WIDTH if is_run else 0
        for j in range(0, whole, WIDTH):
            at = rows[i] * p + first + j
            for ahead in range(WIDTH, 2 * WIDTH):
                lanes.prefetch(source, at + ahead * p)
            lanes.transpose(source, at, p, out, j * length + i, length)
        for j in range(whole, width):
            for row in range(i, min(i + WIDTH, n)):
                out[j, row] = source[rows[row], first + j]
