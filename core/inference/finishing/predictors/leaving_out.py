"""What the posterior would predict for a row, or a subject, that it had not seen."""

import numpy as np
from scipy import sparse

from core.inference.finishing.predictors.unit import Unit
from core.inference.model.design import Design
from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices, Singles
from core.inference.threads import ThreadPool


def left_out_log_odds(
    design: Design, draws: Draws, rows: Indices, unit: Unit, pool: ThreadPool
) -> Floats:
    """Each row's log odds under the posterior without it, by truncated importance sampling."""
    drawn, places = np.unique(draws.features, return_inverse=True)
    starts = np.append(0, np.cumsum(draws.sizes))
    coefficients = sparse.csr_array((draws.values, places, starts), (len(draws), len(drawn)))
    levels = (draws.intercepts - coefficients @ design.columns.shift[drawn])[:, None]
    columns = design.stored(drawn, design.selector(rows))
    coefficients, height = coefficients.astype(np.float32), 2**17 // len(draws)
    signs = (2 * design.labels[rows] - 1).astype(np.float32)
    counted = (design.weights[rows] * unit.part).astype(np.float32)
    strips = [slice(low, low + height) for low in range(0, len(rows), height)]

    def odds_against(strip: slice) -> Singles:
        """Draws x rows: against the label."""
        product = coefficients @ columns[:, strip]
        margins = product.toarray() if sparse.issparse(product) else product
        margins += levels.astype(np.float32) + design.offset[rows[strip]].astype(np.float32)
        return np.asarray(np.exp(np.clip(-signs[strip] * margins, -30, 30)))

    if (subjects := unit.subjects) is not None:
        losses = np.zeros((subjects.max() + 1, len(draws)), np.float32)
        for strip in strips:
            np.add.at(losses, subjects[strip], (np.log1p(odds_against(strip)) * counted[strip]).T)

    def left_out(strip: slice) -> Floats:
        ratios = inverse = 1 + (against := odds_against(strip))
        if subjects is not None or (counted[strip] != 1).any():
            logs = (
                np.log1p(against) * counted[strip]
                if subjects is None
                else losses[subjects[strip]].T
            )
            ratios = np.exp(logs - logs.max(axis=0))
        ratios = np.minimum(ratios, ratios.mean(axis=0) * len(draws) ** 0.5) / inverse
        missed = (ratios * against).sum(axis=0, dtype=np.float64)
        return np.asarray(signs[strip] * np.log(ratios.sum(axis=0, dtype=np.float64) / missed))

    return np.concatenate(pool.map(left_out, strips, 8 * len(rows) * len(draws)))
