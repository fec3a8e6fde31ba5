"""A model's mode at a rate that suits it, and its evidence with the rate summed out.

The density of coefficients near 0 grows with the rate, but the room that they have shrinks with it.
Unless both are taken at one rate, every copy of a column would seem to add evidence.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from core.inference.model.prior import Prior
from core.inference.problem import Floats
from core.inference.sampling.exploring.laplace import Mode

MOST_FITS = 4
NEAR = 0.4  # in the log: a rate that the fit at another may stand for


class Suited(NamedTuple):
    theta: Floats
    covariance: Floats
    rate: float
    evidence: float  # without the model's own prior


def at_suited_rate(
    fit: Callable[[Prior, Floats], Mode], prior: Prior, theta: Floats, rate: float
) -> Suited:
    """`fit` finds the mode under a prior with a fixed rate; first from this theta and rate."""
    for left in reversed(range(MOST_FITS)):
        mode = fit(prior.at_rate(rate), theta)
        theta, covariance, gain = mode.theta, mode.covariance, 0.0
        if not prior.learn_rate or len(theta) == 1:
            break
        logs = _by_rate(prior, theta[1:], covariance[1:, 1:], rate)
        masses = np.exp(logs - logs.max())
        gain, suited = logs.max() + np.log(masses.sum()), prior.typical_rate(masses)
        if abs(np.log(suited / rate)) < NEAR or not left:
            break
        rate = suited
    return Suited(theta, covariance, rate, float(mode.height + mode.log_volume + gain))


def _by_rate(prior: Prior, theta: Floats, covariance: Floats, rate: float) -> Floats:
    """Each rate's log prior, and the log evidence that it adds to that of this one.

    The slabs hold a share of the precision in each direction, and only that share changes.
    """
    gaps, distance = theta - prior.slab.centre, prior.distance(theta).sum(keepdims=True)
    held = prior.normal_precision(rate, gaps)
    shares, directions, _ = lapack.dsyevd(covariance * np.sqrt(np.outer(held, held)))
    ratios = prior.normal_precision(prior.rate_grid[0][:, None], gaps) / held @ directions**2
    volumes = -0.5 * np.log1p((ratios - 1) * shares.clip(0, 1)).sum(axis=1)
    own = prior.at_rate(rate).log_density(len(theta), distance)
    return np.asarray(prior.by_rate(len(theta), distance)[0] + volumes - own)
