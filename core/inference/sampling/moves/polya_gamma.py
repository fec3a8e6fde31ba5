"""Draws of omega ~ PG(w, z), which make the logistic likelihood Gaussian in the coefficients.

PG(w, z) is the sum over k >= 1 of Gamma(w) variables divided by 2 pi^2 (k - 1/2)^2 + z^2 / 2
(Polson, Scott and Windle 2013).
"""

import math

from core.inference.compiled.compiler import inline, kernel
from core.inference.compiled.elementary import exp
from core.inference.compiled.noise import derive, exponential, normal, uniform
from core.inference.problem import Floats

CUT = 0.64  # where the two series for the density change places
SERIES_TERMS = 12
LARGEST_SUMMED_WEIGHT = 12


@inline
def unit_moments(z: float) -> tuple[float, float]:
    """Mean and variance of PG(1, z). Below |z| = 0.01 they are constant to 1e-5."""
    z = max(abs(z), 0.01)
    decay = exp(-z)
    tanh, inverse = (1.0 - decay) / (1.0 + decay), 1.0 / z
    return 0.5 * tanh * inverse, 0.25 * (2.0 * tanh - z * (1.0 - tanh * tanh)) * inverse**3


@kernel
def inverse_gaussian(mean: float, shape: float, key: int) -> float:
    """By the two roots of its chi-square transform, written without cancellation."""
    q = 0.5 * mean * normal(key, 0) ** 2 / shape
    small = mean / (1.0 + q + math.sqrt(q * (q + 2.0)))
    return small if uniform(key, 1) * (mean + small) <= mean else mean * (mean / small)


@kernel
def _gamma(shape: float, key: int) -> float:
    """Marsaglia and Tsang's method, through shape + 1 so that it holds for any shape."""
    d = shape + 2.0 / 3.0
    attempt = 0
    while True:
        attempt += 2
        x = normal(key, attempt)
        v = (1.0 + x / math.sqrt(9.0 * d)) ** 3
        if v > 0 and -exponential(key, attempt + 1) < 0.5 * x * x + d * (1.0 - v + math.log(v)):
            return d * v * math.exp(-exponential(key, 0) / shape)


@kernel
def _left_proposal(h: float, key: int) -> float:
    """An inverse Gaussian of mean 1 / h and shape 1, given that it is below CUT."""
    attempt = 0
    while True:
        attempt += 3
        if h * CUT > 1.0:
            x = inverse_gaussian(1.0 / h, 1.0, derive(key, attempt))
            if x < CUT:
                return x
        else:
            e = exponential(key, attempt)
            x = CUT / (1.0 + CUT * e) ** 2
            in_tail = e * e * CUT <= 2.0 * exponential(key, attempt + 1)
            if in_tail and exponential(key, attempt + 2) >= 0.5 * h * h * x:
                return x


@kernel
def _exact_unit(z: float, key: int) -> float:
    """PG(1, z) by Devroye's alternating series."""
    h = 0.5 * abs(z)
    slope = math.pi**2 / 8.0 + 0.5 * h * h
    share_right = 0.0  # below 1e-40 from h = 20
    if h < 20.0:
        right = math.pi / (2.0 * slope) * math.exp(-slope * CUT)
        root, growth = math.sqrt(2.0 * CUT), math.exp(h)
        left = math.erfc((1.0 - h * CUT) / root) / growth
        left += math.erfc((1.0 + h * CUT) / root) * growth
        share_right = right / (left + right)
    attempt = 0
    while True:
        attempt += 3
        if uniform(key, attempt) < share_right:
            x = CUT + exponential(key, attempt + 1) / slope
        else:
            x = _left_proposal(h, derive(key, attempt + 1))
        # Relative to the first, term n is (2n + 1) exp(-n (n + 1) decay).
        decay = 0.5 * math.pi**2 * x if x > CUT else 2.0 / x
        height, partial, n = uniform(key, attempt + 2), 1.0, 1
        while True:
            partial -= (2 * n + 1) * exp(-n * (n + 1) * decay)
            if height <= partial:
                return 0.25 * x
            partial += (2 * n + 3) * exp(-(n + 1) * (n + 2) * decay)
            if height > partial:
                break
            n += 2


@kernel
def _by_series(weight: float, z: float, key: int) -> float:
    """The first terms of the sum, and one gamma variable with the mean and variance of the rest."""
    mean, variance = unit_moments(z)
    total = 0.0
    for k in range(SERIES_TERMS):
        factor = 1.0 / (2.0 * math.pi**2 * (k + 0.5) ** 2 + 0.5 * max(z * z, 1e-4))
        total += factor * _gamma(weight, derive(key, k))
        mean -= factor
        variance -= factor * factor
    scale = max(variance, 1e-3 * mean * mean / (SERIES_TERMS + abs(z))) / mean
    return total + scale * _gamma(weight * mean / scale, derive(key, SERIES_TERMS))


@kernel
def draw_exact(weights: Floats, z: Floats, key: int, out: Floats) -> None:
    """Exact for small whole weights; by the series for the others."""
    for i in range(len(z)):
        own = derive(key, i)
        if weights[i] > LARGEST_SUMMED_WEIGHT or weights[i] != math.floor(weights[i]):
            out[i] = _by_series(weights[i], z[i], own)
        else:
            out[i] = 0.0
            for copy in range(int(weights[i])):
                out[i] += _exact_unit(z[i], derive(own, copy))


@kernel
def draw_matched(weights: Floats, z: Floats, key: int, out: Floats) -> None:
    """The sum's first term, and a shifted exponential with the mean and variance of the rest.

    The algorithms use omega only in sums over rows, for which two moments are enough. There is no
    rejection, so the loop vectorises and the draw is a smooth function of z. A weight below 1
    could make this form negative, and takes the series.
    """
    for i in range(len(z)):
        mean, variance = unit_moments(z[i])
        head = 2.0 / (math.pi**2 + z[i] * z[i])
        rest = math.sqrt(max(variance - head * head, 0.0))
        wobble = head * (exponential(key, 2 * i) - 1.0) + rest * (exponential(key, 2 * i + 1) - 1.0)
        out[i] = weights[i] * mean + math.sqrt(weights[i]) * wobble
    for i in range(len(z)):
        if weights[i] < 1.0:
            out[i] = _by_series(weights[i], z[i], derive(key, -2 - i))
