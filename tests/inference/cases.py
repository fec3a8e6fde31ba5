"""Small problems with known effects."""

import numpy as np
from scipy.special import expit

from core.inference.calls import MAGIC, Calls, packed
from core.inference.fit import fit
from core.inference.model.prior import Prior
from core.inference.model.standardising import prepare
from core.inference.options import FitOptions
from core.inference.problem import Problem
from core.inference.threads import ThreadPool

METHODS = ("cavi", "refined", "gibbs")


def simulate(n=120, p=20, effects=(1.5, -1.2), seed=0, correlation=0.0, intercept=0.0):
    """The effects come first. Values are exact in float32."""
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(n, p))
    for j in range(1, p):
        matrix[:, j] = correlation * matrix[:, j - 1] + np.sqrt(1 - correlation**2) * matrix[:, j]
    matrix = matrix.astype(np.float32).astype(np.float64)
    chances = expit(intercept + matrix[:, : len(effects)] @ np.array(effects))
    return matrix, (random.random(n) < chances) * 1.0


def counted(x, y):
    """Distinct rows, standardised, with their labels and counts: a quick form for enumeration."""
    cells, counts = np.unique(np.c_[(x - x.mean(0)) / x.std(0), y], axis=0, return_counts=True)
    return cells[:, :-1], cells[:, -1], counts * 1.0


def as_calls(x):
    """Counts of an allele, or NaN, packed as in a bed file."""
    codes = np.select([x == 2, x == 1, x == 0], [0, 2, 3], 1).astype(np.uint8)
    bed = np.concatenate([np.frombuffer(MAGIC, np.uint8), *map(packed, codes.T)])
    return Calls.of(bed, len(x), np.arange(x.shape[1]), np.float32)


def design_of(x, y, **options):
    options = FitOptions(**options).resolved(x.shape[1])
    design = prepare(Problem(x, y), options, np.ones(len(y)), ThreadPool())
    return design, Prior.of(options, design.log_prior)


def fitted(matrix, labels, **settings):
    """Settings go to the problem or to the options by name. Gibbs runs are short by default."""
    data = {name: settings.pop(name) for name in Problem.__annotations__ if name in settings}
    if settings.get("method") == "gibbs":
        settings.setdefault("sweeps", 400)
    return fit(Problem(matrix, labels, **data), FitOptions(**settings))
