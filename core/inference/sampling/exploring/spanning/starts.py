"""Which chains to move to a model that the descent from spanning columns finds."""

from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden.refits import has_room
from core.inference.sampling.exploring.laplace import under_its_own_rate
from core.inference.sampling.exploring.spanning.family import Family
from core.inference.sampling.exploring.spanning.subsets import Subsets
from core.inference.threads import ThreadPool

MOST_MEMBERS = 100
PROMISING = 25.0  # an `excess`
WEIGHED = 4
MOST_STEPS, WORTH_A_STEP = 12, 0.2
HUGE = 4.0  # the mean size of coefficients, under which the chains need no help
DECISIVE = 6.0  # in the log posterior, which is only roughly known


class _Weighed(NamedTuple):
    mass: float  # the log posterior of its model and of those like it
    mode: Position
    subsets: Subsets  # about that mode


def spanning_starts(
    design: Design, prior: Prior, family: Family, positions: list[Position], pool: ThreadPool
) -> list[Position]:
    """Such models in place of all positions, if they rule those out. If they only rival the best,
    then in place of the worst: the chains disagree unless they can cross.
    """
    if any(len(at.members) > MOST_MEMBERS or not has_room(design, at) for at in positions):
        return positions
    lowest, plainest = float(prior.rate_grid[0][0]), min(positions, key=lambda it: len(it.members))
    subsets = Subsets(design, prior, plainest, family, lowest, pool)
    if not subsets.excess() > PROMISING:
        return positions

    def weighed(evidence: float, mode: Position) -> _Weighed:
        own = design.union(family.features, np.setdiff1d(mode.members, design.always))
        near = Subsets(design, prior, mode, family._replace(features=own), mode.rate, pool)
        return _Weighed(float(np.nan_to_num(evidence + near.breadth(), nan=-np.inf)), mode, near)

    def polished(best: _Weighed) -> _Weighed:
        """The first quadratic was far from here."""
        for _ in range(MOST_STEPS):
            fits = [under_its_own_rate(design, prior, at) for at in best.subsets.neighbours()]
            other = weighed(*max(fits, key=lambda it: it[0]))
            if not other.mass > best.mass + WORTH_A_STEP:
                break
            best = other
        return best

    fits = [under_its_own_rate(design, prior, at) for at in subsets.best(WEIGHED)]
    found = [polished(weighed(*it)) for it in fits if np.abs(it[1].theta[1:]).mean() > HUGE]
    if not found:
        return positions
    found.sort(key=lambda it: -it.mass)
    standing = [weighed(*under_its_own_rate(design, prior, at)).mass for at in positions]
    lead = found[0].mass - max(standing)
    good = [it.mode for it in found if it.mass >= found[0].mass - DECISIVE]
    if lead > DECISIVE:
        return [good[chain % len(good)] for chain in range(len(positions))]
    moved = np.argmin(standing) if lead > -DECISIVE else None
    return [good[0] if chain == moved else at for chain, at in enumerate(positions)]
