"""A lumpy column's evidence, by quadrature along its coefficient with the others held.

A rare feature may separate its few rows, and a far cell's curvature vanishes as soon as the
coefficient leaves 0. Either way the curvature at 0, which a score test relies on, misleads.
"""

import math

import numpy as np

from core.inference.compiled.compiler import kernel
from core.inference.model.columns import Columns
from core.inference.problem import Floats, Indices
from core.inference.sampling.likelihood import row_loss

# Sizes of the coefficient, in equal ratios, and the stretch of the line that each stands for.
SIZES = 1.6 ** np.arange(-15.0, 25.0)
WIDTHS = SIZES * math.log(1.6)
HOPELESS = 8.0  # a fall in the log density that ends a search


@kernel
def search_lines(
    columns: Columns,
    features: Indices,
    usual: Floats,
    rows: Floats,
    sizes: Floats,
    log_priors: Floats,
    room: Floats,
    out: Floats,
) -> None:
    """out[s, side, g] gets the log likelihood ratio at +-sizes[g], as far as it is worth having.

    `rows` holds the labels as +-1, the weights and the log odds; `log_priors` is sides x sizes.
    """
    values, positions, starts = columns.by_column
    slopes, weights, margins = room[0], room[1], room[2]
    for s in range(len(features)):
        j, count = features[s], 0
        first = starts[j] if columns.is_sparse else 0
        for q in range(first, starts[j + 1] if columns.is_sparse else rows.shape[1]):
            i = positions[q] if columns.is_sparse else q
            x = values[q] if columns.is_sparse else columns.dense[j, q] - usual[j]
            slopes[count], weights[count] = rows[0, i] * x, rows[1, i]
            margins[count] = rows[0, i] * rows[2, i]
            count += abs(x) > 1e-6 * abs(usual[j])
        loss = 0.0
        for i in range(count):
            loss += weights[i] * row_loss(margins[i])
        for side in range(2):
            best = log_priors[side, 0]
            for g in range(len(sizes)):
                value, gain = sizes[g] * (1 - 2 * side), loss
                for i in range(count):
                    gain -= weights[i] * row_loss(margins[i] + value * slopes[i])
                out[s, side, g] = gain
                best = max(best, gain + log_priors[side, g])
                falling = g > 0 and gain < out[s, side, g - 1]
                if (gain if falling else loss) + log_priors[side, g] < best - HOPELESS:
                    break
