"""Equal shares for columns that the data cannot tell apart.

The exact posterior treats them alike, so averaging over them only removes sampling noise.
"""

from dataclasses import replace

import numpy as np

from core.inference.model.design import Design, chunks_of
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.estimates import Sample

SAME_FINGERPRINT = 1e-5
FINGERPRINTS = 3  # those of rare columns are small, and thousands agree in one by chance
SAME_CELL = 1e-5
NOTICED_PROBABILITY = 1e-3  # off the screen, duplicates are scored alike anyway
MOST_NOTICED = 20_000


def share_equally(sample: Sample, design: Design, symmetric: bool) -> Sample:
    """Under a `symmetric` slab, a column's negative is a duplicate too."""
    features = design.union(np.flatnonzero(sample.tally[0] > NOTICED_PROBABILITY), sample.features)
    if len(features) > MOST_NOTICED:
        likeliest = np.argsort(-sample.tally[0, features], kind="stable")[:MOST_NOTICED]
        features = np.sort(features[likeliest])
    signs = np.ones(design.shape[1])
    features, firsts = duplicates(design, features, signs, symmetric)
    if not len(features):
        return sample
    _, starts, groups, sizes = np.unique(firsts, True, True, True)
    tally, turn = sample.tally.copy(), signs[features] ** np.arange(3)[:, None]
    means = np.add.reduceat(tally[:, features] * turn, starts, axis=1) / sizes
    tally[:, features] = means[:, groups] * turn
    # Rotate each group by one place a draw.
    draws, places = sample.draws, np.full(design.shape[1], -1)
    places[features] = np.arange(len(features))
    cells = np.flatnonzero(places[draws.features] >= 0)
    old = places[draws.features[cells]]
    start, size = starts[groups[old]], sizes[groups[old]]
    members, values = draws.features.copy(), draws.values.copy()
    members[cells] = features[start + (old - start + draws.owners[cells]) % size]
    values[cells] *= signs[features[old]] * signs[members[cells]]
    return replace(sample, tally=tally, draws=replace(draws, features=members, values=values))


def duplicates(
    design: Design, features: Indices, signs: Floats, symmetric: bool
) -> tuple[Indices, Indices]:
    """Those of the features that have one, group after group, and the first of each one's group.

    Sets the `signs` that make a group's columns equal.
    """
    runs = np.zeros(len(features), np.int64)
    for seed in range(FINGERPRINTS):
        marks = design.fingerprints(features, seed)
        if symmetric and not seed:
            signs[features[marks < 0]] = -1.0
        features, runs = _split(features, runs, marks * signs[features])
        if not len(features):
            return features, runs
    order, found = np.lexsort((features, runs)), []
    features, runs = features[order], runs[order]
    while len(features):
        firsts = features[np.searchsorted(runs, runs)]
        is_same = (features == firsts) | _are_alike(design, features, firsts, signs)
        found.append(np.array([features, firsts])[:, is_same])
        features, runs = features[~is_same], runs[~is_same]
    pairs = np.hstack(found)
    features, firsts = pairs[:, np.lexsort(pairs)]
    has_one = np.bincount(firsts)[firsts] > 1
    return features[has_one], firsts[has_one]


def _split(features: Indices, runs: Indices, marks: Floats) -> tuple[Indices, Indices]:
    """Into runs whose marks are close too, without the features that are then alone."""
    order = np.argsort(marks)
    order = order[np.argsort(runs[order], kind="stable")]
    is_first = np.ones(len(order) + 1, bool)
    is_first[1:-1] = (np.diff(marks[order]) > SAME_FINGERPRINT) | (np.diff(runs[order]) != 0)
    kept = ~(is_first[:-1] & is_first[1:])
    return features[order][kept], is_first[:-1].cumsum()[kept]


def _are_alike(design: Design, some: Indices, others: Indices, signs: Floats) -> Flags:
    """Pair by pair. Costs the cells that are stored."""
    n, p = design.shape
    turn, gaps = (signs[some] * signs[others])[:, None], np.empty(len(some))
    for part in chunks_of(len(some), design.cells * len(some) // p, len(some), least=1):
        cells = design.stored(some[part]) - design.stored(others[part]) * turn[part]
        if not design.columns.is_sparse:
            gaps[part] = np.abs(cells).max(axis=1)
            continue
        shift = design.columns.shift
        level, cells = shift[some[part]] - turn[part, 0] * shift[others[part]], cells.tocsr()
        counts = np.diff(cells.indptr)
        cells.data = np.abs(cells.data - np.repeat(level, counts))
        gaps[part] = np.maximum(cells.max(axis=1).toarray(), np.abs(level) * (counts < n))
    return np.asarray((gaps <= SAME_CELL) & (design.log_prior[some] == design.log_prior[others]))
