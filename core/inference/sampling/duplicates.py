"""Equal shares for columns that the data cannot tell apart.

The exact posterior treats them alike, so averaging over them only removes sampling noise.
"""

from dataclasses import replace

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.estimates import Sample

SAME_FINGERPRINT = 1e-5
SAME_CELL = 1e-5
NOTICED_PROBABILITY = 1e-3  # off the screen, duplicates are scored alike anyway
MOST_NOTICED = 20_000


def share_equally(sample: Sample, design: Design, symmetric: bool) -> Sample:
    """Under a `symmetric` slab, a column's negative is a duplicate too."""
    features = design.union(np.flatnonzero(sample.tally[0] > NOTICED_PROBABILITY), sample.features)
    if len(features) > MOST_NOTICED:
        likeliest = np.argsort(-sample.tally[0, features], kind="stable")[:MOST_NOTICED]
        features = np.sort(features[likeliest])
    groups = _groups(design, features, symmetric)
    if not groups:
        return sample
    tally, draws = sample.tally.copy(), sample.draws
    owners, members, values = draws.owners, draws.features.copy(), draws.values.copy()
    grouped = np.flatnonzero(np.isin(members, np.concatenate([group for group, _ in groups])))
    for group, signs in groups:
        turn = np.vstack([np.ones(len(group)), signs, np.ones(len(group))])
        tally[:, group] = (tally[:, group] * turn).mean(axis=1, keepdims=True) * turn
        # Rotate the group by one place a draw.
        cells = grouped[np.isin(members[grouped], group)]
        old = np.searchsorted(group, members[cells])
        new = (old + owners[cells]) % len(group)
        members[cells] = group[new]
        values[cells] *= signs[old] * signs[new]
    return replace(sample, tally=tally, draws=replace(draws, features=members, values=values))


def _groups(design: Design, features: Indices, symmetric: bool) -> list[tuple[Indices, Floats]]:
    """Each group's features in rising order, with the signs that make their columns equal."""
    marks = design.fingerprints(features)
    signs = np.where(symmetric & (marks < 0), -1.0, 1.0)
    runs = _runs(np.arange(len(features)), marks * signs)
    if runs:  # among thousands of features, some first fingerprints agree by chance
        left = np.concatenate(runs)
        runs = _runs(left, design.fingerprints(features[left], seed=1) * signs[left])
    groups = []
    for suspects in runs:
        while len(suspects) > 1:
            same = np.array([_alike(design, features, signs, suspects[0], s) for s in suspects])
            if same.sum() > 1:
                groups.append((features[suspects[same]], signs[suspects[same]]))
            suspects = suspects[~same]
    return groups


def _runs(items: Indices, marks: Floats) -> list[Indices]:
    """The groups of two or more items whose marks are close, each in rising order."""
    order = np.argsort(marks)
    breaks = np.flatnonzero(np.diff(marks[order]) > SAME_FINGERPRINT) + 1
    starts, stops = np.append(0, breaks), np.append(breaks, len(order))
    long = stops - starts > 1
    return [np.sort(items[order[a:b]]) for a, b in zip(starts[long], stops[long], strict=True)]


def _alike(design: Design, features: Indices, signs: Floats, first: int, second: int) -> bool:
    pair = features[[first, second]]
    if design.log_prior[pair[0]] != design.log_prior[pair[1]]:
        return False
    gaps = design.log_odds(pair, np.array([0.0, signs[first], -signs[second]])) - design.offset
    return bool(np.abs(gaps).max() <= SAME_CELL)
