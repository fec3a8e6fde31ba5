"""Chains that are stuck far below the best one.

Where some chains separate the classes, the proposals suit only those. Another can then take
thousands of sweeps to follow, though its models have next to none of the posterior. And a chain
that began with far cells on the wrong side finds no proposal that suits it.
"""

import math
from dataclasses import replace
from typing import NamedTuple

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
    size were as good as their own; and those that are `stranded`.
    """
    best = positions[int(likelihoods.argmax())]
    if not (has_room(design, best) and (behind := _behind(design, prior, positions, likelihoods))):
        return []
    top = refitted(design, prior, best, best.members[:0])[1]
    return [it.chain for it in behind if it.is_stranded or it.most < top]


def stranded(
    design: Design, prior: Prior, positions: list[Position], likelihoods: Floats
) -> dict[int, Position]:
    """The modes of their own models, for the chains that are far below those too."""
    behind = _behind(design, prior, positions, likelihoods)
    return {it.chain: it.mode for it in behind if it.is_stranded}


class _Behind(NamedTuple):
    chain: int
    mode: Position
    most: float  # that the log posterior of all models like its own could be
    is_stranded: bool


def _behind(
    design: Design, prior: Prior, positions: list[Position], likelihoods: Floats
) -> list[_Behind]:
    found = []
    for chain, (at, likelihood) in enumerate(zip(positions, likelihoods.tolist(), strict=True)):
        lead = FAR_BELOW + math.log(math.comb(design.shape[1], len(at.members)))
        if likelihood + lead < likelihoods.max() and has_room(design, at):
            mode, evidence = refitted(design, prior, at, at.members[:0])
            is_stranded = likelihood + FAR_BELOW + len(at.theta) < mode.height
            found.append(
                _Behind(chain, replace(at, theta=mode.theta), evidence + lead, is_stranded)
            )
    return found
