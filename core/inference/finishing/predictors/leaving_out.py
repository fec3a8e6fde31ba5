"""What the posterior would predict for a row that it had not seen."""

import numpy as np
from scipy import sparse

from core.inference.model.design import Design
from core.inference.options import FitOptions
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices
from core.inference.threads import ThreadPool


def single_parts(design: Design, options: FitOptions) -> Floats:
    """The share of each row's weight that makes one observation."""
    most = 1.0 if options.weights_are == "counts" else np.inf
    return np.minimum(most / design.weights, 1.0)


def left_out_log_odds(
    design: Design, draws: Draws, rows: Indices, part: Floats, pool: ThreadPool
) -> Floats:
    """Each row's log odds under the posterior without it, by truncated importance sampling."""
    drawn, places = np.unique(draws.features, return_inverse=True)
    starts = np.append(0, np.cumsum(draws.sizes))
    coefficients = sparse.csr_array((draws.values, places, starts), (len(draws), len(drawn)))
    levels = (draws.intercepts - coefficients @ design.columns.shift[drawn])[:, None]
    columns = design.stored(drawn, design.selector(rows))
    coefficients, height = coefficients.astype(np.float32), 2**17 // len(draws)

    def strip(low: int) -> Floats:
        some = rows[low : low + height]
        sign = (2 * design.labels[some] - 1).astype(np.float32)
        product = coefficients @ columns[:, low : low + height]
        margins = product.toarray() if sparse.issparse(product) else product
        margins += levels.astype(np.float32) + design.offset[some].astype(np.float32)
        against = np.exp(np.clip(-sign * margins, -30, 30))
        ratios = inverse = 1 + against
        if ((counted := design.weights[some] * part[low : low + height]) != 1).any():
            logs = np.log1p(against) * counted.astype(np.float32)
            ratios = np.exp(logs - logs.max(axis=0))
        ratios = np.minimum(ratios, ratios.mean(axis=0) * len(draws) ** 0.5) / inverse
        missed = (ratios * against).sum(axis=0, dtype=np.float64)
        return np.asarray(sign * np.log(ratios.sum(axis=0, dtype=np.float64) / missed))

    return np.concatenate(pool.map(strip, range(0, len(rows), height), 8 * len(rows) * len(draws)))
