"""Small groups that gain far more together than apart, counting the members that they save.

Each member is held toward 0 so firmly that its present effect costs what the prior charges for a
member. Ordinary score tests then credit a group with that price, as far as it does a member's work.
"""

import math

import numpy as np

from core.inference.compiled.compiler import kernel
from core.inference.problem import Floats, Indices
from core.inference.sampling.exploring.challenging.linear import LOOSEST, Linear
from core.inference.sampling.exploring.score_tests import strongest

NONE = -1
ROOM = 2.5  # about what a member costs in the log evidence, beyond the prior's odds
# What a group's last column must add in squared score: over its own, and from the third on at all.
TOGETHER, NEEDED = 5.0, 8.0
PARTNERS = 3  # for each column, the most alike, with which it grows whatever they gain
MOST, OFTEN = (4, 14, 14, 8), 4  # groups of one to four columns; and those that share one


@kernel
def grow(
    r: Floats, z: Floats, seeds: Indices, best: Indices, gains: Floats, tightest: Indices
) -> None:
    """For each seed, from the columns' correlations and z scores: the column that adds most to its
    squared score; that score, or 0 if none will do; and the column that best explains its first.
    """
    m, size = len(z), seeds.shape[1]
    ways, left, slopes = np.empty((size, m)), np.empty(m), np.empty(m)
    for seed in range(len(seeds)):
        gain, first = 0.0, seeds[seed, 0]
        for j in range(m):
            left[j], slopes[j] = 1.0, z[j]
        for s in range(size):  # Gram and Schmidt, with the first column last
            own = seeds[seed, size - 1 - s]
            for j in range(m):
                ways[s, j] = r[own, j]
            for t in range(s):
                shared = ways[t, own]
                for j in range(m):
                    ways[s, j] -= shared * ways[t, j]
            scale = 1.0 / math.sqrt(max(left[own], 1e-12))
            score = slopes[own] * scale
            for j in range(m):
                ways[s, j] *= scale
                left[j] -= ways[s, j] * ways[s, j]
                slopes[j] -= ways[s, j] * score
            gain += score * score
        most, closest, best[seed], tightest[seed] = NEEDED * (size > 1), -1.0, first, first
        for j in range(m):
            if left[j] > 1e-10:
                square, tie = slopes[j] * slopes[j], ways[size - 1, j] * ways[size - 1, j]
                if square > left[j] * max(most, z[j] * z[j] + TOGETHER):
                    most, best[seed] = square / left[j], j
                if tie > closest * (left[j] + tie):
                    closest, tightest[seed] = tie / (left[j] + tie), j
        gains[seed] = (gain + most) * (best[seed] != first)


def suspects(linear: Linear, members: Indices, theta: Floats) -> Indices:
    """Groups x their columns, where the smaller ones end in NONE."""
    r, z = _beside(linear, members, theta)
    seeds = every = np.arange(len(z))[:, None]
    groups = [strongest(z**2, np.delete(seeds, members), MOST[0])[:, None]]
    for most in MOST[1:]:
        (best, tightest), gains = np.empty((2, len(seeds)), np.int64), np.empty(len(seeds))
        grow(r, z, seeds, best, gains, tightest)
        found = _varied(np.sort(np.column_stack([seeds, best]), axis=1), gains, 2 * most)
        groups.append(found[:most])
        if seeds is every:
            ways = min(PARTNERS, len(z) - 1)
            nearest = np.argpartition(np.eye(len(z)) - r**2, max(ways - 1, 0))[:, :ways]
            tight = np.column_stack([every.repeat(ways), nearest.ravel()])
        else:
            tight = np.column_stack([seeds, tightest])[tightest != seeds[:, 0]]
        seeds = np.vstack([tight, found])
    return np.vstack(
        [np.c_[it, np.full((len(it), len(MOST) - it.shape[1]), NONE)] for it in groups]
    )


def _beside(linear: Linear, members: Indices, theta: Floats) -> tuple[Floats, Floats]:
    """The columns' correlations and z scores."""
    firmness = 2 * (linear.price(len(members)) + ROOM) / (theta**2 + 1e-12)
    rows = linear.gram[members]
    loadings = np.linalg.solve(rows[:, members] + np.diag(firmness), rows)
    r, slopes = linear.gram - rows.T @ loadings, linear.pull - linear.pull[members] @ loadings
    scales = 1 / np.sqrt(np.abs(r.diagonal()) + linear.held(LOOSEST))
    r *= np.outer(scales, scales)
    np.fill_diagonal(r, 1.0)
    return r, slopes * scales


def _varied(groups: Indices, gains: Floats, most: int) -> Indices:
    """The best, without letting one column's near copies take every place."""
    kept, times = dict[tuple[int, ...], None](), dict[int, int]()
    order = np.argsort(-gains, kind="stable")[: min(8 * most, np.count_nonzero(gains))]
    for group in map(tuple, groups[order].tolist()):
        if group not in kept and all(times.get(j, 0) < OFTEN for j in group):
            kept[group] = None
            times |= {j: times.get(j, 0) + 1 for j in group}
            if len(kept) == most:
                break
    return np.array([*kept], np.int64).reshape(-1, groups.shape[1])
