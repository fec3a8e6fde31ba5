"""Chains that are stuck far below the best one.

Where some chains separate the classes, the proposals suit only those. Another can then take
thousands of sweeps to follow, though its models have next to none of the posterior.
"""

import math

import numpy as np

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden.refits import has_room
from core.inference.sampling.exploring.laplace import refitted

FAR_BELOW = 15.0  # in the log posterior, which leaves room for the error of Laplace's approximation


def stragglers(
    design: Design, prior: Prior, positions: list[Position], likelihoods: Floats
) -> list[int]:
    """Those that the chain with the best likelihood would rule out, even if every model of their
    size were as good as their own.
    """

    def evidence(at: Position) -> float:
        return refitted(design, prior, at, at.members[:0])[1]

    best = positions[int(likelihoods.argmax())]
    leads = [FAR_BELOW + math.log(math.comb(design.shape[1], len(at.members))) for at in positions]
    behind = np.flatnonzero(likelihoods + leads < likelihoods.max()).tolist()
    behind = [chain for chain in behind if has_room(design, positions[chain])]
    if not (behind and has_room(design, best)):
        return []
    top = evidence(best)
    return [chain for chain in behind if evidence(positions[chain]) + leads[chain] < top]
