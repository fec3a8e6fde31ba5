"""The slab integrated against a quadratic log likelihood, in closed form."""

import numpy as np
from scipy.special import erfcx

from core.inference.model.slab import Slab
from core.inference.problem import Floats


def slab_evidence(slab: Slab, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats]:
    """The log integral of exp(b theta - a theta^2 / 2) over the slab; theta's mean and variance."""
    rate, centre = slab.rate, slab.centre
    a = np.maximum(a, 1e-5 * rate * rate)
    at_centre, b = centre * (b - 0.5 * a * centre), b - a * centre
    if not slab.is_laplace:
        a = a + rate * rate
        return at_centre + 0.5 * (b * b / a - np.log(a / rate**2)), centre + b / a, 1 / a
    # Each side of the centre is a truncated normal. Past 25, erfcx would overflow, and the
    # other side has no weight.
    root = np.sqrt(2 * a)
    near, far = (rate - np.abs(b)) / root, (rate + np.abs(b)) / root
    clipped = np.maximum(near, -25.0)
    heavy, light = erfcx(clipped), erfcx(far)
    total = heavy + light
    heavy_mode, light_mode = -2 * near / root, -2 * far / root
    mean = (heavy * heavy_mode - light * light_mode) / total
    square = heavy * heavy_mode**2 + light * light_mode**2
    square = (square + (heavy_mode + light_mode) * 2 / (np.sqrt(np.pi) * root)) / total + 1 / a
    evidence = np.log(total * 0.5 * rate * np.sqrt(np.pi) / root) + (near**2 - clipped**2)
    return at_centre + evidence, centre + np.sign(b) * mean, np.maximum(square - mean**2, 0.0)
