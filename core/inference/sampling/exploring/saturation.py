"""Members that fit some rows so surely that those rows carry no weight in a score test.

Taking such a member out costs far more than its curvature says.
"""

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices
from core.inference.sampling.likelihood import total_loss

PLAINLY_STRONG = 20.0  # half a squared Wald statistic, which leaves enough rows with weight
UNMOVED = 1e-5  # of a column's usual value: the rounding of a cell that equals it


def saturated(design: Design, members: Indices, theta: Floats) -> Indices:
    """Their places among the members, worst first."""
    fitted, sign = design.log_odds(members, theta), 2 * design.labels - 1
    omega = design.weights * expit(fitted) * expit(-fitted) + 1e-300
    sums = design.moments_of(members, omega, omega)
    predicted = 0.5 * theta[1:] ** 2 * (sums[1] - sums[0] ** 2 / omega.sum())
    suspects = np.flatnonzero((design.log_prior[members] < np.inf) & (predicted < PLAINLY_STRONG))
    excess = -1.5 * predicted[suspects] - 2.0
    loss = total_loss(sign * fitted, design.weights)
    for at, slot in enumerate(suspects):
        part = theta[slot + 1] * _cells(design, members[slot], 0.0)
        excess[at] += total_loss(sign * (fitted - part), design.weights) - loss
    return suspects[np.argsort(-excess, kind="stable")[: np.count_nonzero(excess > 0)]]


def unseen_worth(
    design: Design, fitted: Floats, members: Indices, values: Floats, firmness: Floats
) -> Floats:
    """The log likelihood that each lumpy member gives its carriers beyond what a quadratic says.

    `firmness` is its coefficient's precision with the others free. Where that is under its own
    curvature they can make up for it, and it counts in proportion.
    """
    out, sign = np.zeros(len(members)), 2 * design.labels - 1
    is_suspect = design.lumpy[members] & (0.5 * values**2 * firmness < PLAINLY_STRONG)
    for at in np.flatnonzero(is_suspect):
        usual = design.usual[members[at]]
        cells = _cells(design, members[at], usual)
        rows = np.flatnonzero(np.abs(cells) > UNMOVED * abs(usual))
        cells, margins = sign[rows] * cells[rows], sign[rows] * fitted[rows]
        value, weights, wrong = values[at], design.weights[rows], expit(-margins)
        curvature = (weights * wrong * (1 - wrong)) @ cells**2
        cost = total_loss(margins - value * cells, weights) - total_loss(margins, weights)
        expected = value * (weights * wrong) @ cells + 0.5 * value**2 * curvature
        out[at] = max(cost - expected, 0.0) * firmness[at] / max(curvature, firmness[at])
    return out


def _cells(design: Design, feature: int, level: float) -> Floats:
    return design.log_odds(np.array([feature]), np.array([-level, 1.0])) - design.offset
