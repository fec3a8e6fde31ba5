"""Patterns that many columns share, such as a batch, ancestry or the depth of sequencing."""

import numpy as np

from core.inference.model.clipping import clipped
from core.inference.model.columns import Columns, as_matrix, moments
from core.inference.model.design import Design, chunks_of
from core.inference.problem import Floats, Indices, Singles

MOST_FACTORS, SPARE, ROUNDS = 10, 2, 3
COLUMNS, MOST_ROWS = (1024, 4096), 2048  # that the loadings are learned from
# A factor has the variance of so many columns, and so many times what chance could give it.
LEAST_VARIANCE, BEYOND_CHANCE = 3.0, 1.2
MANY = 10  # columns that it rests on, in effect
PROBES, GLANCED = 32, (256, 2048)  # features, and the other columns that they are compared with
TIED = 4.0  # standard errors, by which their squared correlations must pass chance


def may_share_one(design: Design, features: Indices) -> bool:
    """Whether the last of these, singly or together, correlate with other columns beyond chance."""
    others = design.free_but(features)
    if not len(features) or len(others) < MANY:
        return False
    others = _some(design, others, np.clip(len(others) // 32, *GLANCED))
    rows = design.weights.sum() ** 2 / (design.weights @ design.weights)  # in effect
    squares = (rows - 1) * design.correlations(features[-PROBES:], others) ** 2
    scores = (squares - 1).sum(axis=1) / np.sqrt(2 * len(others))
    return bool(max(scores.max(), scores.sum() / np.sqrt(len(scores))) > TIED)


def factors(design: Design, rows: Indices) -> Floats:
    """Factors x these rows, standardised: leading principal components of the clipped columns."""
    features = _some(design, design.free, np.clip(len(design.free) // 4, *COLUMNS))
    some = _spaced(rows, MOST_ROWS)
    columns = clipped(design, features, design.selector(some))
    if not len(loadings := loadings_of(columns, len(some))):
        return np.empty((0, len(rows)))
    if len(some) == len(rows):
        scores = (loadings @ as_matrix(columns, len(rows))).astype(np.float64)
    else:
        scores = np.zeros((len(loadings), len(rows)))
        for part in chunks_of(len(features), len(features) * len(rows), len(features), least=16):
            columns = clipped(design, features[part], design.selector(rows))
            scores += loadings[:, part] @ as_matrix(columns, len(rows))
    scores -= scores.mean(axis=1, keepdims=True)
    return np.asarray(scores / scores.std(axis=1, keepdims=True))


def loadings_of(columns: Columns, n: int) -> Singles:
    """Factors x columns, for the columns as they are. By subspace iteration, in O(cells)."""
    cells, even, p = as_matrix(columns, n), np.full(n, 1 / n), len(columns.shift)
    mean, square, _ = moments(columns, np.arange(p), even, even)
    variance = np.maximum(square - mean**2, 1e-30)
    scale = np.where(variance > 1e-4 * square + 1e-20, variance**-0.5, 0.0).astype("f4")[:, None]
    width = min(MOST_FACTORS + SPARE, n - 1, p)
    scores = np.random.default_rng(0).standard_normal((n, width), np.float32)
    scores -= scores.mean(axis=0)
    for _ in range(ROUNDS):
        scores = cells.T @ (scale**2 * (cells @ scores))
        scores = np.linalg.qr(scores - scores.mean(axis=0))[0]
        scores -= scores.mean(axis=0)  # again, since columns past the rank are arbitrary
    directions, roots, _ = np.linalg.svd(scale * (cells @ scores), full_matrices=False)
    edge = (n**0.5 + p**0.5) ** 2  # Marchenko and Pastur's
    is_strong = roots**2 > max(LEAST_VARIANCE * n, BEYOND_CHANCE * edge)
    is_wide = (directions**4).sum(axis=0) * MANY < 1
    return np.asarray((scale * directions[:, is_strong & is_wide]).T[:MOST_FACTORS])


def _some(design: Design, features: Indices, most: int) -> Indices:
    """Evenly spaced, or in a sparse table the fullest."""
    if isinstance(design.columns, Columns) and design.is_mostly_zero:
        sizes = np.diff(design.columns.by_column.starts)[features]
        return np.sort(features[np.argsort(-sizes, kind="stable")[:most]])
    return _spaced(features, most)


def _spaced(items: Indices, most: int) -> Indices:
    return items if len(items) <= most else items[np.arange(most) * len(items) // most]
