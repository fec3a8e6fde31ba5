"""The real data sets: each is an npz file with X and y, in a folder outside this repository."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from core.inference.posterior.intervals import intervals
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Floats, Indices, Problem


def real_sets(folder: Path, only: list[str] | None = None) -> Iterator[tuple[str, Problem]]:
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as file:
            if "y" in file and (not only or path.stem.startswith(tuple(only))):
                yield path.stem, Problem(file["X"], file["y"].astype(np.float64))


def five_folds(labels: Floats) -> Indices:
    """With seed 0, each class is permuted and dealt from the first fold."""
    random, fold = np.random.default_rng(0), np.empty(len(labels), np.int64)
    for value in (0, 1):
        rows = random.permutation(np.flatnonzero(labels == value))
        fold[rows] = np.arange(len(rows)) % 5
    return fold


def disagreement(fits: list[Posterior]) -> tuple[float, float]:
    """The largest difference in a probability, and in an effect as a share of its 95% interval.

    An improbable feature's interval is about [0, 0], so effects are of those past 0.1.
    """
    chances = np.array([fit.inclusion for fit in fits])
    likely = np.flatnonzero(chances.min(axis=0) > 0.1)
    widths = np.mean([np.ptp(intervals(fit, likely, 0.95), axis=0) for fit in fits], axis=0)
    effects = np.ptp([fit.mean[likely] for fit in fits], axis=0) / widths
    return float(np.ptp(chances, axis=0).max()), float(effects.max(initial=0.0))
