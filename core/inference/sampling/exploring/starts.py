"""Where the chains begin."""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.variational.cavi import MeanField

# Of a starting member. Several near 0 would draw a huge rate, which then holds them all there.
FIRST_EFFECT = 0.25


def far_starts(design: Design, field: MeanField, fitted: Position, count: int) -> list[Position]:
    """Far apart: the mean-field fit, the empty model, and two sets of features that score well."""

    def holding(members: Indices) -> Position:
        members = np.union1d(design.always, members)
        spread = np.maximum(design.spread[members] / design.scale[members], 1.0)
        spread[design.long_tailed[members]] = 1.0
        values = np.copysign(FIRST_EFFECT / spread, field.marginal[members])
        return Position(members, np.append(field.intercept, values), field.rate)

    scores, size = np.abs(field.marginal), min(8, design.shape[0] // 20 + 1)
    others = design.free_but(fitted.members)
    values = fitted.theta[1:]  # far cells make the mean-field bound crush a coefficient
    is_crushed = design.long_tailed[fitted.members] & (np.abs(values) < FIRST_EFFECT)
    values = np.where(is_crushed, np.copysign(FIRST_EFFECT, values), values)
    kinds = [
        Position(fitted.members, np.append(field.intercept, values), field.rate),
        holding(design.always),
        holding(strongest(scores, design.free, size)),
        holding(strongest(scores, others, size)),
    ]
    return [kinds[chain % len(kinds)] for chain in range(count)]
