"""How each column would do in each member's place, under a normal approximation."""

from typing import NamedTuple

import numpy as np

from core.inference.compiled.compiler import kernel
from core.inference.compiled.elementary import log
from core.inference.problem import Floats, Indices

FAINTEST = -12.0  # log odds against a member, below which a rival's chance is taken as 0


class Places(NamedTuple):
    """Per member that may leave."""

    slots: Indices
    centre: Floats  # of its coefficient
    firmness: Floats  # that coefficient's precision
    held: Floats  # the precision of the normal that stands in for the slab
    standing: Floats  # its own log odds for the place
    handicap: Floats  # the log odds at which a rival counts as relevant


@kernel
def _contest(
    places: Places, loadings: Floats, a: Floats, b: Floats, log_prior: Floats, out: Floats
) -> Floats:
    """Fills `out`, and returns each column's best log odds less the handicap, and the standing."""
    best = np.full((2, len(a)), -np.inf)
    for s in range(len(places.slots)):
        shared, odds, mean, variance = loadings[places.slots[s]], out[0, s], out[1, s], out[2, s]
        centre, firmness, held = places.centre[s], places.firmness[s], places.held[s]
        standing, lead = places.standing[s], places.standing[s] - places.handicap[s]
        for j in range(len(a)):  # in one loop, so many arrays would not vectorise
            variance[j] = 1.0 / (shared[j] * shared[j] * firmness + a[j] + held)
            mean[j] = shared[j] * firmness * centre + b[j]
        for j in range(len(a)):
            gain = 0.5 * (mean[j] * mean[j] * variance[j] + log(held * variance[j]))
            odds[j] = gain + log_prior[j] - standing
        for j in range(len(a)):
            mean[j] *= variance[j]
            best[0, j], best[1, j] = max(best[0, j], odds[j] + lead), max(best[1, j], odds[j])
    return best


def rivals_of(
    places: Places, loadings: Floats, a: Floats, b: Floats, log_prior: Floats
) -> tuple[Floats, Indices, Floats]:
    """From some columns' loadings on the members, and their curvatures and slopes beside them.

    Returns each one's relevance; those that are not too faint; and for these, three tables by
    place: the log odds against the holder, and the coefficient's mean and variance.
    """
    out = np.empty((3, len(places.slots), len(a)))
    relevance, nearest = _contest(places, loadings, a, b, log_prior, out)
    rivals = np.flatnonzero(nearest > FAINTEST)
    return relevance, rivals, out.take(rivals, 2)
