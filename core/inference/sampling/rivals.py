"""Scores that say which features could take a member's place."""

import numpy as np

from core.inference.compiled.compiler import kernel
from core.inference.compiled.elementary import log
from core.inference.problem import Floats


@kernel
def best_vacancy(
    a: Floats,
    b: Floats,
    loadings: Floats,
    centre: Floats,
    variance: Floats,
    handicap: Floats,
    slab_precision: float,
) -> Floats:
    """Per feature: the largest, over members, of its log Bayes factor in that member's place,
    less the member's handicap. Uses a Gaussian slab; `loadings` is members x features. O(k m).
    """
    best = np.full(len(a), -1e300)
    for s in range(len(centre)):
        row, precision, penalty = loadings[s], 1.0 / variance[s], handicap[s]
        pull = centre[s] * precision
        for j in range(len(a)):
            freed_a = a[j] + row[j] * row[j] * precision + slab_precision
            freed_b = b[j] + row[j] * pull
            score = 0.5 * (freed_b * freed_b / freed_a - log(freed_a / slab_precision))
            best[j] = max(best[j], score - penalty)
    return best
