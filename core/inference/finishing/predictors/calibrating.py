"""Levels for left-out log odds, at which their probabilities average the labels.

With a rare outcome, a ridge gives its own cases far higher log odds than it will give new ones, and
lowers its intercept to make up for them. Pooling two sets of log odds lowers the average again.
"""

import numpy as np
from scipy.special import expit

from core.inference.compiled.compiler import kernel
from core.inference.problem import Floats
from core.inference.sampling.likelihood import row_loss

PRIOR_VARIANCE = 4.0  # of a lift: for classes so far apart that no row tells their boundary
MOST_STEPS, SETTLED = 20, 0.02


def lift_for(log_odds: Floats, labels: Floats, weights: Floats) -> float:
    """What to add to them all, by Newton's method."""
    lift = 0.0
    for _ in range(MOST_STEPS):
        chance = expit(log_odds + lift)
        slope = weights @ (labels - chance) - lift / PRIOR_VARIANCE
        step = float(slope / (weights @ (chance * (1 - chance)) + 1 / PRIOR_VARIANCE))
        lift += min(max(step, -1.0), 1.0)
        if not abs(step) > SETTLED:
            break
    return lift


def sag_between(own: Floats, other: Floats, labels: Floats, weights: Floats) -> float:
    """Pooled with a share s, they need about s (1 - s) times this more than each does alone."""
    lifts = [lift_for(it, labels, weights) for it in (own, 0.5 * (own + other), other)]
    return float(np.dot(lifts, [-2, 4, -2]))


@kernel
def pooled_losses(
    own: Floats, other: Floats, sags: Floats, weights: Floats, shares: Floats
) -> Floats:
    """Of two sets of margins, pooled with each of these shares for the other; see `sag_between`."""
    losses = np.empty(len(shares))
    for s in range(len(shares)):
        total = 0.0
        for i in range(len(own)):
            total += weights[i] * row_loss(
                own[i] + shares[s] * (other[i] - own[i] + (1 - shares[s]) * sags[i])
            )
        losses[s] = total
    return losses
