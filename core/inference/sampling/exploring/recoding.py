"""A start in the other coding of a large category.

If half its levels differ from the other half, either half may be the baseline. Block moves seldom
cross between the two, and chains that all fell into the less likely one would agree.
"""

import numpy as np

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden.refits import has_room
from core.inference.sampling.exploring.laplace import refitted

FEWEST_LEVELS = 24
ABOUT_HALF = (0.3, 0.7)  # of them are members
ONE_SIDED = 0.8  # and so many of those lie plainly on one side
RIVAL = 10.0  # in the log posterior: how far below its own the other coding may lie


def recoding(design: Design, prior: Prior, at: Position, groups: list[Indices]) -> Position | None:
    """With the largest such category's levels that were out, in place of those that were in."""
    for levels in sorted(groups, key=len, reverse=True):
        if len(levels) < FEWEST_LEVELS or not has_room(design, at):
            break
        if not len(own := _one_half(design, at, levels)):
            continue
        rest, others = at.without(levels), np.setdiff1d(levels, own)
        mode, evidence = refitted(design, prior, rest, others)
        if evidence > refitted(design, prior, rest, own)[1] - RIVAL:
            return Position(np.append(rest.members, others), mode.theta, at.rate)
    return None


def _one_half(design: Design, at: Position, levels: Indices) -> Indices:
    """The levels that plainly differ from the baseline, if they are about half, and on one side."""
    is_level = np.isin(at.members, levels)
    members = at.members[is_level]
    if len(members) < ABOUT_HALF[0] * len(levels):
        return members[:0]
    effects = at.theta[1:][is_level] / design.scale[members]
    is_plain = effects * np.sign(usual := np.median(effects)) > abs(usual) / 2
    is_half = ABOUT_HALF[0] < is_plain.sum() / len(levels) < ABOUT_HALF[1]
    return np.asarray(members[is_plain & (is_half and is_plain.mean() >= ONE_SIDED)])
