"""Marginal credible intervals: the shortest with the spike at zero counted, or else central."""

import numpy as np
from scipy.special import ndtr, ndtri

from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices

# A feature's own draws give its interval when there are this many of them, and either the method
# keeps ample draws or they are plainly skewed. Otherwise its two moments do, with far less noise.
ENOUGH_DRAWS = 200
PLAIN_SKEWNESS = 0.5
ENOUGH_OUTSIDE = 5  # draws that the level leaves out


def intervals(posterior: Posterior, indices: Indices, level: float) -> tuple[Floats, Floats]:
    indices = np.asarray(indices, np.int64)
    posterior.require_intervals("level")
    if not posterior.traits.has_probabilities:
        score = -float(ndtri(0.5 - level / 2))
        return posterior.marginals.at(indices, -score), posterior.marginals.at(indices, score)
    lower, upper = spike_and_normal(
        posterior.inclusion[indices],
        posterior.slab_mean[indices],
        posterior.slab_sd[indices],
        level,
    )
    draws = posterior.draws
    if not posterior.traits.averages_models or len(draws) * (1 - level) < ENOUGH_OUTSIDE:
        return lower, upper
    features, counts = np.unique(draws.features, return_counts=True)
    features = features[(counts >= ENOUGH_DRAWS) & (posterior.inclusion[features] > 1 - level)]
    features = features[np.isin(features, indices)]
    for feature, values in zip(features, draws.table(features), strict=True):
        gaps = values[values != 0] - values.sum() / max(np.count_nonzero(values), 1)
        gaps /= max(np.abs(gaps).max(initial=0.0), 1e-300)
        skewed = abs((gaps**3).sum()) * len(gaps) ** 0.5 > PLAIN_SKEWNESS * (gaps**2).sum() ** 1.5
        if posterior.traits.has_ample_draws or skewed:
            at = indices == feature
            lower[at], upper[at] = shortest_window(values, level)
    return lower, upper


def spike_and_normal(
    chance: Floats, mean: Floats, sd: Floats, level: float
) -> tuple[Floats, Floats]:
    """For chance * N(mean, sd^2) + (1 - chance) * delta_0.

    Either the normal part alone holds the level, or the interval reaches zero and the normal part
    holds what the spike does not.
    """
    lower, upper = np.zeros(len(chance)), np.zeros(len(chance))
    at = np.flatnonzero(chance > 1 - level)
    chance, size, sd = chance[at], np.abs(mean[at]), np.maximum(sd[at], 1e-150)
    needed = 1 - (1 - level) / chance
    half = sd * _quantile(0.5 + 0.5 * needed)
    low = np.minimum(size - half, 0.0)
    high = size + np.where(low < 0, half, sd * _quantile(needed + ndtr(-size / sd)))
    half = sd * _quantile(0.5 + 0.5 * level / chance)
    alone = (chance > level) & (2 * half < high - low)
    low, high = np.where(alone, size - half, low), np.where(alone, size + half, np.maximum(high, 0))
    positive = mean[at] >= 0
    lower[at], upper[at] = np.where(positive, low, -high), np.where(positive, high, 0.0 - low)
    return lower, upper


def _quantile(chance: Floats) -> Floats:
    out: Floats = ndtri(np.clip(chance, 1e-300, 1 - 1e-16))
    return out


def shortest_window(values: Floats, level: float) -> tuple[float, float]:
    ordered = np.sort(values)
    inside = max(int(np.ceil(level * len(ordered))), 1)
    start = int(np.argmin(ordered[inside - 1 :] - ordered[: len(ordered) - inside + 1]))
    return float(ordered[start]), float(ordered[start + inside - 1])
