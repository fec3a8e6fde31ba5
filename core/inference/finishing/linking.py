"""The features that credible sets may be made of, and how alike they are."""

import numpy as np

from core.inference.model.clipping import unmasked_correlations
from core.inference.model.design import Design
from core.inference.posterior.checks import MOST_LINKED
from core.inference.posterior.parts import Copies
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.estimates import Sample

LINKED_PROBABILITY = 5e-4
# A crowd is at least this many features, each in fewer than FEW_DRAWS draws, that correlate
# with their leader by NEAR and together have a probability of WORTHWHILE. Draws cannot map one out.
CROWD, FEW_DRAWS, NEAR, WORTHWHILE = 30, 20, 0.9, 0.2
FAINTEST = 1e-6
MOST_FAINT = 50_000
LEADERS_TRIED = 24
PRODUCTS = 2**30  # for the search; and 16 times that for the weakest correlation in a crowd


def link(
    design: Design, inclusion: Floats, sample: Sample | None
) -> tuple[Indices, Singles, Copies]:
    """The linked features, their correlations, and their copies. None without a sample."""
    if sample is None:
        return np.empty(0, np.int64), np.empty((0, 0), np.float32), Copies.none()
    seen = np.flatnonzero(np.bincount(sample.draws.features))
    chances = inclusion[sample.features]
    faint = sample.features[(chances > FAINTEST) & (chances < FEW_DRAWS / len(sample.draws))]
    crowds = _crowds(design, inclusion, faint)
    leaders = np.array([crowd[0] for crowd in crowds], np.int64)
    copies = np.concatenate([leaders[:0], *(crowd[1:] for crowd in crowds)])
    chances = np.zeros(len(inclusion))
    chances[seen], chances[copies] = inclusion[seen], 0.0
    chances[leaders] = [inclusion[crowd].sum() for crowd in crowds]
    linked = np.flatnonzero(chances > LINKED_PROBABILITY)
    linked = linked[np.argsort(-chances[linked], kind="stable")][:MOST_LINKED]
    correlations, places = unmasked_correlations(design, linked, linked), [leaders[:0]]
    for crowd in crowds:
        at = int(np.flatnonzero(linked == crowd[0])[0])
        # The weakest pair is among those least like the leader, which come last.
        edge = crowd[-max(16 * PRODUCTS // (len(crowd) * design.shape[0]), 64) :][-2048:]
        weakest = np.abs(unmasked_correlations(design, linked, edge)).min(axis=1)
        weakest[at] = min(
            np.abs(design.correlations(edge, part)).min()
            for part in np.array_split(crowd, len(crowd) // 1024 + 1)
        )
        correlations[at] = correlations[:, at] = np.minimum(weakest, np.abs(correlations[at]))
        places.append(np.full(len(crowd) - 1, at))
    return linked, correlations, Copies(copies, np.concatenate(places))


def _crowds(design: Design, inclusion: Floats, faint: Indices) -> list[Indices]:
    """Each with its leader first, and the others by falling likeness."""
    most = min(MOST_FAINT, max(PRODUCTS // (LEADERS_TRIED * design.shape[0]), 4096))
    faint = faint[np.argsort(-inclusion[faint], kind="stable")[:most]]
    mass = np.cumsum(inclusion[faint])
    if len(faint) < CROWD or mass[-1] < WORTHWHILE:
        return []
    # Spread over the probability, so that any crowd with much of it has a leader among them.
    tried = np.unique(np.searchsorted(mass, np.arange(LEADERS_TRIED) / LEADERS_TRIED * mass[-1]))
    likeness, crowds = np.abs(design.correlations(faint[tried], faint)), []
    for row, leader in zip(likeness, tried, strict=True):
        members = np.flatnonzero(row >= NEAR)
        if row[leader] and len(members) >= CROWD and inclusion[faint[members]].sum() >= WORTHWHILE:
            crowds.append(faint[members[np.argsort(-row[members], kind="stable")]])
            likeness[:, members] = 0.0
    return crowds
