"""Simulated problems with known effects: the paper's six tests, and correlated designs."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.fit import fit
from core.inference.options import FitOptions
from core.inference.posterior.posterior import Posterior
from core.inference.problem import Flags, Floats, Problem


class Setting(NamedTuple):
    rows: int
    features: int
    sd: float  # of the entries of X
    effects: int
    low: float  # effects are uniform between low and high
    high: float


# Ray, Szabo and Clara (2020). Their text gives test 5 25 effects, and their table's note 10.
PAPER = (
    Setting(250, 500, 1.0, 2, 2, 2),
    Setting(250, 500, 0.25, 5, 4, 4),
    Setting(250, 500, 2.0, 10, 6, 6),
    Setting(250, 500, 0.5, 15, -2, 2),
    Setting(2500, 5000, 0.5, 25, 2, 2),
    Setting(2500, 5000, 1.0, 25, -1, 1),
)
DESIGNS = ("independent", "weak", "chain", "blocks", "genotypes", "factors")
WITHOUT_DATA = tuple(kind for kind in DESIGNS if kind != "genotypes")


class Simulated(NamedTuple):
    matrix: Floats
    labels: Floats
    theta: Floats


def _with_effects(
    matrix: Floats, where: Floats, sizes: Floats, random: np.random.Generator
) -> Simulated:
    theta = np.zeros(matrix.shape[1])
    theta[where] = sizes
    return Simulated(matrix, (random.random(len(matrix)) < expit(matrix @ theta)) * 1.0, theta)


def from_setting(setting: Setting, random: np.random.Generator) -> Simulated:
    """The effects are placed at random, so that no method gains from its update order."""
    matrix = random.normal(0, setting.sd, (setting.rows, setting.features))
    sizes = random.uniform(setting.low, setting.high, setting.effects)
    where = random.choice(setting.features, setting.effects, replace=False)
    return _with_effects(matrix, where, sizes, random)


def paper_test(test: int, seed: int) -> Simulated:
    return from_setting(PAPER[test], np.random.default_rng([test, seed]))


def standardised(matrix: Floats) -> Floats:
    spread = matrix.std(axis=0)
    return (matrix - matrix.mean(axis=0))[:, spread > 0] / spread[spread > 0]


def design(kind: str, seed: int, data: Path | None = None) -> Simulated:
    """Standardised columns with 3 effects of size 0.7 to 1.4, or for "weak" 10 of 0.3 to 0.8.

    Under "factors" the effects are of hidden factors, for which every column is a proxy.
    """
    random = np.random.default_rng([DESIGNS.index(kind), seed, 1])
    matrix = random.normal(size=(250, 500))
    if kind == "factors":
        hidden = random.normal(size=(250, 8))
        labels = _with_effects(hidden, np.arange(3), random.uniform(0.7, 1.4, 3), random).labels
        matrix = standardised(hidden @ random.normal(size=(8, 500)) + matrix)
        return Simulated(matrix, labels, np.zeros(500))
    if kind == "chain":
        for j in range(1, 500):
            matrix[:, j] = 0.97 * matrix[:, j - 1] + np.sqrt(1 - 0.97**2) * matrix[:, j]
    elif kind == "blocks":  # of five columns, with correlation 0.99
        matrix = np.repeat(random.normal(size=(250, 100)), 5, axis=1) + 0.1 * matrix
    elif kind == "genotypes":
        assert data is not None
        matrix = np.load(data / "genotypes_n3.npz")["X"].astype(np.float64)
    matrix = standardised(matrix)
    count, low, high = (10, 0.3, 0.8) if kind == "weak" else (3, 0.7, 1.4)
    sizes = random.uniform(low, high, count) * random.choice([-1, 1], count)
    return _with_effects(
        matrix, random.choice(matrix.shape[1], count, replace=False), sizes, random
    )


def fitted(data: Simulated, options: FitOptions) -> Posterior:
    return fit(Problem(data.matrix, data.labels), options, threads=os.cpu_count() or 1)


def accuracy(truth: Simulated, selected: Flags, mean: Floats, intercept: float) -> dict[str, float]:
    """The paper's measures; its MSPE is a root mean square."""
    real = truth.theta != 0
    gaps = expit(truth.matrix @ mean + intercept) - expit(truth.matrix @ truth.theta)
    return {
        "TPR": float(selected[real].mean()),
        "FDR": float(selected[~real].sum() / max(selected.sum(), 1)),
        "l2": float(np.linalg.norm(mean - truth.theta)),
        "MSPE": float(np.sqrt(np.mean(gaps**2))),
    }


def spectra(
    rows: int, columns: int, decay: float, faint: int, random: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Smooth curves, each a sum of waves whose sizes fall by the `decay`; labels that follow the
    wave numbered `faint`; and their chances.
    """
    waves, grid = np.arange(25)[:, None], np.linspace(0, np.pi, columns)
    shapes = np.cos(waves * grid + random.uniform(0, 6, waves.shape) * (waves > 0)) * decay**waves
    sizes, noise = random.normal(size=(rows, len(waves))), random.normal(size=(rows, columns))
    chances = expit(3 * sizes[:, faint])
    labels = (random.random(rows) < chances) * 1.0
    return 3 + sizes @ shapes + 0.1 * decay**faint * noise, labels, chances
