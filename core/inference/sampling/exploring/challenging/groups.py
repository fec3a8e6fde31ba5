"""Pairs and triples that gain far more together than apart, counting the members that they save.

Each member is held toward 0 so firmly that its present effect costs what the prior charges for a
member. Ordinary score tests then credit a group with that price, as far as it does a member's work.
"""

import numpy as np

from core.inference.problem import Floats, Indices
from core.inference.sampling.exploring.challenging.linear import LOOSEST, Linear
from core.inference.sampling.exploring.score_tests import strongest

NONE = -1
ROOM = 2.5  # about what a member costs in the log evidence, beyond the prior's odds
TOGETHER, THIRD = 5.0, 8.0  # in squared score: over its columns' own; and over a triple's pair
PARTNERS, BEST_PAIRS = 3, 32  # the pairs that grow: so many for each column, and the best
MOST, OFTEN = 16, 4  # groups of each size; and those that share one column


def suspects(linear: Linear, members: Indices, theta: Floats) -> Indices:
    """Groups x 3, where a pair ends in NONE."""
    firmness = 2 * (linear.price(len(members)) + ROOM) / (theta**2 + 1e-12)
    rows = linear.gram[members]
    loadings = np.linalg.solve(rows[:, members] + np.diag(firmness), rows)
    a, b = linear.gram - rows.T @ loadings, linear.pull - linear.pull[members] @ loadings
    scales = 1 / np.sqrt(np.abs(a.diagonal()) + linear.held(LOOSEST))
    r, z = a * scales * scales[:, None], b * scales
    np.fill_diagonal(r, 0.0)
    alone, left = z**2, np.maximum(1 - r**2, 1e-12)
    added = (z - r * z[:, None]) ** 2 / left
    gains = np.triu(np.where(added > alone + TOGETHER, added + alone[:, None], 0.0), 1).ravel()
    best = strongest(gains, np.flatnonzero(gains), MOST * len(z))
    pairs = np.column_stack(np.divmod(best, len(z)))
    pairs = _varied(pairs, gains[best], BEST_PAIRS)
    nearest = np.argpartition(left, min(PARTNERS, len(z)) - 1)[:, :PARTNERS]
    seeds = np.column_stack([np.arange(len(z)).repeat(nearest.shape[1]), nearest.ravel()])
    triples = _triples(r, z, np.vstack([seeds[seeds[:, 0] != seeds[:, 1]], pairs]))
    return np.vstack([np.column_stack([pairs[:MOST], np.full(len(pairs[:MOST]), NONE)]), triples])


def _triples(r: Floats, z: Floats, pairs: Indices) -> Indices:
    """Each pair with the column that adds most to it, from the correlations and the z scores."""
    (first, second), every = pairs.T, np.arange(len(pairs))
    tie = r[first, second]
    length = np.sqrt(np.maximum(1 - tie**2, 1e-12))
    own, other = r[first], (r[second] - tie[:, None] * r[first]) / length[:, None]
    beside = (z[second] - tie * z[first]) / length
    added = (z - own * z[first, None] - other * beside[:, None]) ** 2
    added /= np.maximum(1 - own**2 - other**2, 1e-9)
    added[every, first] = added[every, second] = 0.0
    added *= added > z**2 + TOGETHER
    third = added.argmax(axis=1)
    is_needed = (added := added[every, third]) > THIRD
    triples = np.sort(np.column_stack([pairs, third]), axis=1)
    return _varied(triples[is_needed], (z[first] ** 2 + beside**2 + added)[is_needed], MOST)


def _varied(groups: Indices, gains: Floats, most: int) -> Indices:
    """The best, without letting one column's near copies take every place."""
    kept, times = dict[tuple[int, ...], None](), dict[int, int]()
    for group in map(tuple, groups[np.argsort(-gains, kind="stable")[: 16 * most]].tolist()):
        if len(kept) < most and group not in kept and max(times.get(j, 0) for j in group) < OFTEN:
            kept[group] = None
            times |= {j: times.get(j, 0) + 1 for j in group}
    return np.array([*kept], np.int64).reshape(-1, groups.shape[1])
