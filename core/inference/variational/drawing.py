"""Draws from the mean-field family, for predictions."""

import numpy as np
from scipy.special import ndtri

from core.inference.posterior.draws import Draws
from core.inference.problem import Floats, Indices
from core.inference.variational.cavi import MeanField

MEAN_FIELD_DRAWS = 2048
MOST_DRAWN = 64
FAINT_VARIANCE = 1e-3  # of the log odds; features that add less are not drawn


def draw_mean_field(field: MeanField, seed: int) -> tuple[Draws, Indices, Floats]:
    """A Latin hypercube of draws for the features that matter most; the rest are faint."""
    gamma, mu, sigma = field.gamma, field.mu, field.sigma
    variance = gamma * (sigma**2 + (1 - gamma) * mu**2)
    drawn = np.flatnonzero((variance > FAINT_VARIANCE) | (gamma > 0.01))
    drawn = drawn[np.argsort(-variance[drawn], kind="stable")][:MOST_DRAWN]
    faint = np.setdiff1d(np.flatnonzero(gamma > 0), drawn, assume_unique=True)
    strata = (np.arange(MEAN_FIELD_DRAWS) + 0.5) / MEAN_FIELD_DRAWS
    levels = np.random.default_rng(seed).permuted(np.tile(strata, (len(drawn) + 2, 1)), axis=1)
    owners, places = np.nonzero(gamma[drawn] > levels[2:].T)
    features = drawn[places]
    values = mu[features] + sigma[features] * ndtri(levels[2 + places, owners] / gamma[features])
    intercepts = field.intercept + np.sqrt(field.intercept_variance) * ndtri(levels[0])
    draws = Draws(np.bincount(owners, minlength=MEAN_FIELD_DRAWS), features, values, intercepts)
    return draws, faint, ndtri(levels[1]) if len(faint) else np.empty(0)
