"""The features off the screen, summed out of the posterior that the chains sample.

Each is unlikely, but they are many. Those that are in raise the prior odds of the others. And as
their effects are small, they are likelier under a narrow slab, and so speak for a high rate.
"""

import math
from typing import NamedTuple

import numpy as np

from core.inference.model.prior import Prior
from core.inference.problem import Floats

SHARPEST = 4  # bend of a curve of supports, as a multiple of the slab's own


class Outsiders(NamedTuple):
    support: float  # the sum of their Bayes factors, each times its relative prior odds
    rate: float  # of the slab, at which that was found
    reach: float  # the mean size of their coefficients, as a share of the slab's own
    mean: float = 0.0  # of their Bayes factors, and under 1

    def supports(self, prior: Prior, rates: Floats) -> Floats:
        """At other rates. It is exact if their coefficients follow a narrower copy of the slab.

        But a slab that narrows takes every Bayes factor to 1. Where that curve would end higher,
        it keeps its slope and bends more sharply.
        """
        ratios, bend, level = rates / self.rate, float(prior.rate_power), max(self.reach, self.mean)
        if self.mean > self.reach:
            bend *= math.log(max(self.reach, self.mean**SHARPEST)) / math.log(self.mean)
        damping = (1 + (ratios**bend - 1) * level**bend) ** (1 / bend)
        return np.asarray(self.support * ratios / damping)

    def rate_terms(self, prior: Prior, size: float) -> tuple[Floats, Floats]:
        """What they add to the log posterior of each rate on its grid, about this many members:
        so much for each member that is free, and so much more.
        """
        supports = np.append(self.supports(prior, prior.rate_grid[0]), self.support)
        if prior.learn_w:
            logs = -np.log1p(-prior.crowding(np.array([size]), supports))
            return logs[:-1] - logs[-1], prior.a0 * (logs[:-1] - logs[-1])
        logs = prior.outsiders(np.array([size]), supports)
        return np.zeros(len(logs) - 1), logs[:-1] - logs[-1]


NO_OUTSIDERS = Outsiders(0.0, 1.0, 1.0)
