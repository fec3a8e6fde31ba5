"""From a fit on standardised columns to a posterior on the user's scale."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from core.inference.model.design import Design
from core.inference.posterior.checks import MOST_LINKED
from core.inference.posterior.draws import Draws
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Singles
from core.inference.sampling.batches import Sample
from core.inference.variational.cavi import MeanField

MEAN_FIELD_DRAWS = 2048
MOST_DRAWN = 64
FAINT_VARIANCE = 1e-3  # of the log odds; features that add less are not drawn
LINKED_PROBABILITY = 5e-4


def posterior_of(
    design: Design, field: MeanField, sample: Sample | None, seed: int, summary: dict[str, Any]
) -> Posterior:
    faint, noise, linked = np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64)
    if sample is None:
        inclusion, slab_mean, slab_sd = field.gamma, field.mu, field.sigma
        draws, faint, noise = _draw_mean_field(field, seed)
        intercept = field.intercept
    else:
        inclusion, draws = np.minimum(sample.tally[0], 1.0), sample.draws
        slab_mean, square = sample.tally[1:] / np.maximum(inclusion, 1e-300)
        slab_sd = np.sqrt(np.maximum(square - slab_mean**2, 0.0))
        inclusion = np.where(design.log_prior == np.inf, 1.0, inclusion)
        inclusion = np.where(design.log_prior == -np.inf, 0.0, inclusion)
        linked = np.unique(draws.features)
        linked = linked[np.argsort(-inclusion[linked], kind="stable")][:MOST_LINKED]
        linked = linked[inclusion[linked] > LINKED_PROBABILITY]
        intercept = float(draws.intercepts.mean())
    scale = design.scale
    intercept -= float(design.centre @ (inclusion * slab_mean / scale))
    has_intercept = summary["options"]["intercept"]
    draws = replace(
        draws,
        values=draws.values / scale[draws.features],
        intercepts=draws.intercepts * has_intercept,
    )
    return Posterior(
        mu=field.mu / scale,
        sigma=field.sigma / scale,
        gamma=field.gamma,
        inclusion=inclusion,
        slab_mean=slab_mean / scale,
        slab_sd=slab_sd / scale,
        centre=design.mean,
        spread=design.spread,
        draws=draws,
        faint=faint,
        noise=noise,
        linked=linked,
        correlations=_correlations(design, linked),
        intercept=intercept if has_intercept else 0.0,
        summary=summary,
    )


def _draw_mean_field(field: MeanField, seed: int) -> tuple[Draws, Indices, Floats]:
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


def _correlations(design: Design, features: Indices) -> Singles:
    weights = design.weights / design.weights.sum()
    products = design.gram(features, weights)
    means = (design.mean - design.centre)[features] / design.scale[features]
    products -= np.outer(means, means)
    spread = np.sqrt(np.maximum(np.diag(products), 1e-100))
    return np.asarray(np.clip(products / np.outer(spread, spread), -1, 1), np.float32)
