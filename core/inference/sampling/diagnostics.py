"""Whether chains agree: split R-hat and effective sample size (Vehtari et al. 2021)."""

import numpy as np
from scipy.special import ndtri

from core.inference.problem import Floats
from core.inference.sampling.estimates import Sample

WATCHED_PROBABILITY = 0.1
MOST_WATCHED = 200


def agreement(sample: Sample) -> tuple[float, float]:
    """The largest R-hat and the smallest effective size, over the stored draws of the intercept,
    the model's size and the coefficients of the likely features.
    """
    likely = np.argsort(-sample.tally[0])[:MOST_WATCHED]
    likely = likely[sample.tally[0, likely] > WATCHED_PROBABILITY]
    intercepts = np.round(sample.draws.intercepts, 12)  # constant when there is no intercept
    series = np.vstack([intercepts, sample.draws.sizes, sample.draws.table(likely)])
    return worst_of(series, sample.chains)


def worst_of(series: Floats, chains: int) -> tuple[float, float]:
    """The same two, over quantities x draws that lie chain after chain."""
    moving = series[np.ptp(series, axis=1) > 0]
    scores = [ndtri((_ranks(row) - 0.375) / (len(row) + 0.25)) for row in moving]
    results = [split_diagnostics(row.reshape(chains, -1)) for row in scores]
    if not results:
        return 1.0, float(series.shape[1])
    return max(rhat for rhat, _ in results), min(size for _, size in results)


def _ranks(values: Floats) -> Floats:
    """From 1, with ties averaged. Importing scipy.stats for it would slow every worker's start."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((np.cumsum(counts) - (counts - 1) / 2)[places])


def split_diagnostics(draws: Floats) -> tuple[float, float]:
    """R-hat and effective sample size of chains x draws, each chain cut in two."""
    n = draws.shape[1] // 2
    halves = np.vstack([draws[:, :n], draws[:, -n:]])
    spectrum = np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * n)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :n].mean(axis=0) / (n - 1)
    within = covariance[0]
    total = within * (n - 1) / n + halves.mean(axis=1).var(ddof=1)
    if total == 0:
        return 1.0, float(halves.size)
    correlation = 1 - (within - covariance) / total
    # Geyer's rule: sum neighbouring pairs while they stay positive, and never let them rise.
    pairs = correlation[: n - n % 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.maximum(np.minimum.accumulate(pairs), 0).sum() - 1
    return float(np.sqrt(total / max(within, 1e-6 * total))), float(halves.size / max(time, 1.0))
