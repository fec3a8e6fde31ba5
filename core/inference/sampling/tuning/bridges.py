"""Teams from the chains' own draws, for a feature that seldom comes or goes.

A skewed column and its square may be in with large effects that cancel, or out together. The
quadratic fits neither case from the other, and a chain crosses once in thousands of sweeps. But
once both have been drawn, a substitution can lead straight from one to the other.
"""

from typing import NamedTuple

import numpy as np

from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices
from core.inference.sampling.estimates import WATCHED
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.sampling.moves.refit import MOST_SLOTS

TIED = 0.4  # the correlation of its coefficient with the feature's presence
MOST_TIED, MOST_TEAMS = 6, 8
FEWEST_DRAWS = 4  # of a team
FLATTENING = 0.5  # a power of a team's share of the draws, which is rough


class Role(NamedTuple):
    """Per team."""

    features: list[Indices]
    firsts: list[Floats]  # the coefficients from which Newton's method starts
    chances: Floats
    rates: Floats


def bridge(feature: int, draws: Draws, rates: Floats, free: Indices) -> Role | None:
    """The commonest choices among this feature and the free ones whose effects change with it.

    `rates` are the slab's, per draw.
    """
    if draws.sizes.min() + 2 > MOST_SLOTS:  # no substitution would have room
        return None
    seen = np.intersect1d(free, np.flatnonzero(np.bincount(draws.features) > WATCHED * len(draws)))
    if feature not in seen:
        return None
    values = draws.table(seen)
    is_in = values[own := np.searchsorted(seen, feature)] != 0
    ties = np.abs(values @ (is_in - is_in.mean())) / len(draws)
    ties /= values.std(axis=1) * is_in.std() + 1e-300
    ties[own] = 2.0
    tied = np.sort(strongest(ties, np.flatnonzero(ties > TIED), MOST_TIED))
    values = values[tied]
    codes = 2 ** np.arange(len(tied)) @ (values != 0)
    counts = np.bincount(codes).astype(np.float64)
    common = strongest(counts, np.flatnonzero(counts >= FEWEST_DRAWS), MOST_TEAMS)
    if len(common) < 2:
        return None
    means = [values[:, codes == code].mean(axis=1) for code in common]
    chances = counts[common] ** FLATTENING
    return Role(
        [seen[tied[mean != 0]] for mean in means],
        [mean[mean != 0] for mean in means],
        chances / chances.sum(),
        np.exp([np.log(rates[codes == code]).mean() for code in common]),
    )
