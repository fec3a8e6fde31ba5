"""A group that the searches found, and what it takes to count as one."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.exploring.score_tests import tally_of

LEAST_LOG_ODDS = -5.0  # of a group against none; low, since the evidence is rough
HIDDEN = 2.0  # by which those must pass the log odds of any one alone
DOUBTFUL = 8.0  # under which the model without the group still counts
LOWEST_BAR = 6.0  # a gain in squared score that no suspect pair has less of
NOBODY = np.empty(0, np.int64)


class Group(NamedTuple):
    log_odds: float
    features: Indices
    means: Floats  # of their coefficients
    variances: Floats
    rate: float  # the slab's likeliest, once they are in
    is_walled: bool  # no proposal from the chains' quadratic, at their rate, would bring it in
    displaced: Indices = NOBODY  # members that only stood in for it; its odds are without them

    @property
    def tally(self) -> Floats:
        """3 x features, as in a `Sample`."""
        return tally_of(np.full(len(self.means), expit(self.log_odds)), self.means, self.variances)


def favours(design: Design) -> Floats:
    """Each free feature's relative prior odds, as the squared score that they are worth."""
    return np.where(np.isfinite(design.log_prior), 2 * design.log_prior, 0.0)


def is_hidden(together: Floats | float, alone: Floats | float, width: int) -> Flags:
    """From the log odds. If one of a pair is likely alone, the chains find the other beside it."""
    is_apart = (np.asarray(alone) < 0) | (width > 2)
    return np.asarray((together > np.maximum(alone + HIDDEN, LEAST_LOG_ODDS)) & is_apart)
