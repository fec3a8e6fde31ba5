"""From dense draws to the stored form, whose size does not grow as draws times features."""

import numpy as np
from scipy.special import ndtr, ndtri

from core.inference.model.design import Design
from core.inference.posterior.draws import Draws
from core.inference.posterior.parts import QUANTILE_SCORES, Marginals
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Indices, Singles

STORED_DRAWS = 1000
STORED_VALUES = 128  # of a draw
FEATURES_AT_ONCE = 2048


def stored_form(
    design: Design, features: Indices, intercepts: Singles, theta: Singles, seed: int
) -> Posterior:
    """`theta` is draws x features. A stored draw holds its largest departures from the medians.

    Predictions take the sum of all the rest for a normal variable. Had the largest values been kept
    instead, a steady effect that is kept only at times would add a variance that it does not have.
    """
    p, count = design.shape[1], min(len(theta), STORED_DRAWS)
    mean, sd, present, rest, squares = np.zeros((5, p))
    quantiles, present[features] = np.zeros((p, len(QUANTILE_SCORES)), np.float32), 1.0
    for low in range(0, len(features), FEATURES_AT_ONCE):
        some = features[low : low + FEATURES_AT_ONCE]
        part = np.sort(theta[:, low : low + FEATURES_AT_ONCE].T.astype(np.float64, order="C"))
        mean[some], sd[some] = part.mean(axis=1), part.std(axis=1)
        quantiles[some] = np.quantile(part, ndtr(QUANTILE_SCORES), axis=1).T
    medians = quantiles[:, len(QUANTILE_SCORES) // 2].astype(np.float64)
    chosen, size = np.arange(count) * len(theta) // count, min(len(features), STORED_VALUES)
    kept, values = np.empty((count, size), np.int64), np.empty((count, size))
    for at, index in enumerate(chosen):
        gaps = theta[index] - medians[features]
        largest = np.sort(np.argpartition(-np.abs(gaps), size - 1)[:size])
        kept[at], values[at], gaps[largest] = features[largest], gaps[largest], 0.0
        rest[features] += gaps / count
        squares[features] += gaps**2 / count
    levels = intercepts[chosen].astype(np.float64)
    strata = (np.arange(count if size else 0) + 0.5) / count
    return Posterior(
        mu=medians + rest,
        sigma=np.sqrt(np.maximum(squares - rest**2, 0.0)),
        gamma=present,
        inclusion=present,
        slab_mean=mean,
        slab_sd=sd,
        centre=design.middle,
        spread=design.spread,
        draws=Draws(np.full(count, size), kept.ravel(), values.ravel(), levels),
        faint=np.sort(features),
        noise=np.random.default_rng(seed).permutation(ndtri(strata)),
        intercept=float(intercepts.mean(dtype=np.float64)),
        marginals=Marginals(quantiles, np.ones(p)),
    )
