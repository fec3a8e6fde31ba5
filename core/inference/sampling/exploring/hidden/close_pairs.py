"""Pairs of features that matter only together, such as a value before and after treatment.

Two columns that are much alike can each say nothing of the label while their difference says a
lot, and no chain adds them one at a time. Alike columns are found by the signs of 64 random
projections, which differ in a share angle / pi (Charikar 2002).
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from core.inference.compiled.borrowing import borrowed
from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import bits_set
from core.inference.model.design import Design
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.dependencies import directions
from core.inference.sampling.exploring.hidden.glance import Glance
from core.inference.sampling.exploring.hidden.group import LOWEST_BAR, favours
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

BITS = 64
ALIKE = 17  # differing bits, for a correlation of 0.67
CLOSEST = 1e-8  # a squared distance; closer columns would need effects that no slab allows
LUCK = 4  # of them may differ by chance
PARTS, AT_ONCE = 8, 1024  # for threads: of the comparisons, and columns that are projected
BLOCK = 128  # comparisons in one vectorised loop; in most such blocks, no column is alike
GLANCED_CELLS = 128  # of a column
# Every pair is compared if that makes at most so many, and two for each cell. Otherwise the
# features that score best are compared with all, and the others with their neighbours.
COMPARISONS, NEIGHBOURS = 2**24, 64


@inline
def _has_alike(own: np.uint64, others: NDArray[np.uint64]) -> bool:
    """Or opposite: as an unsigned number, one test covers both too few and too many bits."""
    farthest = np.uint64(0)
    for s in range(len(others)):
        farthest = max(farthest, np.uint64(bits_set(own ^ others[s]) - (ALIKE + 1)))
    return bool(farthest >= BITS - 2 * ALIKE - 1)


@kernel
def _best_partners(
    points: Singles,
    signs: NDArray[np.uint64],
    z: Singles,
    spans: Indices,
    columns: Indices,
    partners: Indices,
    gains: Floats,
) -> None:
    """Raise these columns' gains to the best squared score of a difference within their spans.

    `points` are the projections, of unit length. Their `signs` rule out nearly all pairs first.
    """
    points, signs, z = borrowed(points), borrowed(signs), borrowed(z)
    is_open, leans = np.zeros(BLOCK, np.uint8), np.zeros(BLOCK, np.int32)
    words, half = is_open.view(np.uint64), np.int32(BITS // 2)
    for i in columns:
        own, score = signs[i], z[i]
        for low in range(spans[0, i], spans[1, i], BLOCK):
            others, scores = signs[low : min(low + BLOCK, spans[1, i])], z[low:]
            if not _has_alike(own, others):
                continue
            per_bit = np.float32(math.sqrt(gains[i]) * math.pi / BITS)
            for s in range(len(others)):  # apart, since its wide words fill fewer lanes
                leans[s] = half - bits_set(own ^ others[s])
            for s in range(len(others)):
                lean = np.float32(leans[s])
                gap = abs(score - (scores[s] if lean > 0 else -scores[s]))
                fewest = np.float32(half - LUCK) - abs(lean)
                is_open[s] = (fewest <= np.float32(ALIKE - LUCK)) & (gap > per_bit * fewest)
            for first in range(0, len(others), 8):
                for s in range(first, min(first + 8, len(others)) if words[first // 8] else first):
                    if is_open[s]:
                        sign, apart = np.float32(1 if leans[s] > 0 else -1), np.float32(CLOSEST)
                        for t in range(BITS):  # from the correlation, rounding would leave little
                            apart += (points[i, t] - sign * points[low + s, t]) ** 2
                        gain = (score - sign * scores[s]) ** 2 / apart
                        if gain > gains[i]:
                            partners[i], gains[i] = low + s, gain


def close_pairs(
    design: Design,
    members: Indices,
    features: Indices,
    z: Floats,
    least: float,
    pool: ThreadPool,
    *,
    clips: bool = False,
) -> tuple[Indices, Floats]:
    """Features with their best partners among those much like them, if they gain over `least`."""
    points, glance = np.empty((len(features), BITS), "f4"), Glance(design, members, GLANCED_CELLS)
    ways = glance.unexplained(_ways(glance.basis.shape[1]))

    def project(low: int) -> None:
        chunk = slice(low, low + AT_ONCE)
        some = features[chunk]
        points[chunk] = (glance.clipped(some) if clips else design.stored(some, glance.rows)) @ ways

    pool.map(project, range(0, len(features), AT_ONCE), len(features) * GLANCED_CELLS * 4)
    lengths = np.sqrt(np.einsum("js,js->j", points, points))
    units = np.minimum(design.spread[features] / design.scale[features], 1.0)
    varied = np.flatnonzero(lengths > 1e-3 * units)  # the others are constant in these rows
    features, points, count = features[varied], points[varied], len(varied)
    points /= lengths[varied, None]
    scores, favour = z[features].astype(np.float32), favours(design)[features]
    places, affordable = np.arange(count), COMPARISONS + 2 * min(design.cells, 2**27)
    spans = places + np.array([[1], [count]])
    if count**2 > 2 * affordable:
        spans[1] = spans[0] + NEIGHBOURS
        spans[:, strongest(scores**2 + favour, places, affordable // count)] = [[0], [count]]
    signs, spans = np.packbits(np.ravel(points > 0)).view(np.uint64), np.minimum(spans, count)
    bars = np.clip(least - 2 * favour, LOWEST_BAR, least)  # as if its partner had it too
    partners, gains = np.zeros(count, np.int64), bars.copy()
    pool.map(
        lambda columns: _best_partners(points, signs, scores, spans, columns, partners, gains),
        [np.arange(first, count, PARTS) for first in range(PARTS)],
        min(count**2 / 2, affordable),
    )
    gains = np.where(gains > bars, gains + favour + favour[partners], 0.0)
    return np.column_stack([features, features[partners]])[gains > least], gains[gains > least]


@lru_cache(maxsize=1)
def _ways(rows: int) -> Singles:
    return np.ascontiguousarray(directions(BITS, rows).T, np.float32)
