"""The slab: the prior of a coefficient that is in the model."""

import math
from typing import NamedTuple

from core.inference.compiled.compiler import inline, kernel

ROOT_2_OVER_PI = math.sqrt(2.0 / math.pi)


class Slab(NamedTuple):
    """Density proportional to rate * exp(-strength * distance(theta)).

    Laplace: distance |theta - centre| and strength rate.
    Gaussian: distance (theta - centre)^2 / 2 and strength rate^2.
    """

    is_laplace: bool
    rate: float
    centre: float


@inline
def distance(slab: Slab, theta: float) -> float:
    gap = theta - slab.centre
    return abs(gap) if slab.is_laplace else 0.5 * gap * gap


@inline
def strength(slab: Slab) -> float:
    return slab.rate if slab.is_laplace else slab.rate * slab.rate


@inline
def log_height(slab: Slab) -> float:
    """The log density at the centre."""
    return math.log((0.5 if slab.is_laplace else 0.5 * ROOT_2_OVER_PI) * slab.rate)


@inline
def expected_distance(slab: Slab, mu: float, sigma: float) -> float:
    """The mean of `distance` under N(mu, sigma^2)."""
    gap = mu - slab.centre
    if not slab.is_laplace:
        return 0.5 * (gap * gap + sigma * sigma)
    z = gap / sigma
    return sigma * ROOT_2_OVER_PI * math.exp(-0.5 * z * z) + gap * math.erf(z / math.sqrt(2.0))


@inline
def entropy_and_normaliser(slab: Slab, sigma: float) -> float:
    """The entropy of N(mu, sigma^2) plus the slab's log normaliser, less log(rate)."""
    return math.log(sigma) + 0.5 + (0.5 * math.log(math.pi / 2.0) if slab.is_laplace else 0.0)


@kernel
def best_normal(slab: Slab, a: float, b: float, guess: float) -> tuple[float, float, float]:
    """Minimise a (mu^2 + sigma^2) / 2 - b mu + strength * E distance - log sigma.

    For the Laplace slab write z = (mu - centre) / sigma. Given z, the best sigma is the root of a
    quadratic, and the condition on mu is one increasing equation in z. Newton's method solves it,
    kept inside a bracket, so that it converges from any start. `guess` is an earlier z, or 0.
    Returns mu, sigma and their `expected_distance`.
    """
    rate = slab.rate
    if not slab.is_laplace:
        precision = a + rate * rate
        mu, sigma = (b + rate * rate * slab.centre) / precision, 1.0 / math.sqrt(precision)
        return mu, sigma, expected_distance(slab, mu, sigma)
    pull = b - a * slab.centre
    sign, pull = math.copysign(1.0, pull), abs(pull)
    peak = rate * ROOT_2_OVER_PI
    sigma = 2.0 / (peak + math.sqrt(peak * peak + 4.0 * a))
    z = max(pull / (a * sigma + peak), (pull - rate) / math.sqrt(a))
    low, high = 0.0, pull / (a * sigma)
    z = abs(guess) if 0.5 * z < abs(guess) < min(2.0 * z, high) else z
    for _ in range(100):
        density = peak * math.exp(-0.5 * z * z)
        root = math.sqrt(density * density + 4.0 * a)
        sigma = 2.0 / (density + root)
        drag = rate * math.erf(z / math.sqrt(2.0))
        excess = a * sigma * z + drag - pull
        growth = sigma * z * density / root  # d sigma / d z
        step = excess / (a * (sigma + z * growth) + density)
        if abs(step) <= 1e-4 * min(1.0, z) + 1e-12 * z:  # the step left is of order step^2
            z, sigma = z - step, sigma - step * growth
            distance = sigma * (density * (1.0 + 0.5 * step * step) + z * drag) / rate  # by Taylor
            return slab.centre + sign * z * sigma, sigma, distance
        low, high = (low, z) if excess > 0 else (z, high)
        z = z - step if low <= z - step <= high else 0.5 * (low + high)
    mu = slab.centre + sign * z * sigma
    return mu, sigma, expected_distance(slab, mu, sigma)
