"""The logistic likelihood."""

from core.inference.compiled.compiler import kernel
from core.inference.compiled.elementary import exp, log
from core.inference.problem import Floats
from core.inference.sampling.moves.target import Target


@kernel
def expand(target: Target, z: Floats, curvature: Floats, residual: Floats) -> float:
    """The log likelihood at log odds z; writes its slope and its negated second derivative by row.

    Only exp(-|z|) is formed, so nothing overflows.
    """
    labels, weights = target.labels, target.weights
    total = 0.0
    for i in range(len(z)):
        decay = exp(-abs(z[i]))
        large = 1.0 / (1.0 + decay)
        total += weights[i] * (labels[i] * z[i] - max(z[i], 0.0) + log(large))
        residual[i] = weights[i] * (labels[i] - (large if z[i] > 0 else 1.0 - large))
        curvature[i] = weights[i] * large * large * decay
    return total
