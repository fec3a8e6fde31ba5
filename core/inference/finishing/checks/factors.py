"""Patterns that many columns share, such as a batch, ancestry or the depth of sequencing."""

import numpy as np
from scipy.linalg import orth

from core.inference.model.clipping import clipped
from core.inference.model.columns import Columns, as_matrix, moments
from core.inference.model.design import Design, chunks_of
from core.inference.problem import Floats, Indices, Singles

SOUGHT, ROWS_EACH, ROUNDS = (12, 32), 30, 3  # components: one for so many rows
MOST_FACTORS = 10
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


def factors(design: Design, rows: Indices, features: Indices) -> Floats:
    """Factors x these rows, standardised: of the leading principal components of the clipped
    columns, beyond what those in `always` explain, the ones that go most with these features.
    """
    scores = _components(design, rows)
    if len(scores) <= MOST_FACTORS:
        return scores
    cells = design.dense(features, design.selector(rows))
    ties = ((cells @ scores.T) ** 2 / (cells.var(axis=1, keepdims=True) + 1e-30)).sum(axis=0)
    return scores[np.sort(np.argsort(-ties, kind="stable")[:MOST_FACTORS])]


def _components(design: Design, rows: Indices) -> Floats:
    features = _some(design, design.free, np.clip(len(design.free) // 4, *COLUMNS))
    some = _drawn(rows, MOST_ROWS)
    known = np.vstack([np.ones(len(some)), design.dense(design.always, design.selector(some))])
    columns = clipped(design, features, design.selector(some))
    if not len(loadings := _loadings(columns, orth(known.T).astype(np.float32))):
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


def _loadings(columns: Columns, known: Singles) -> Singles:
    """Factors x columns, for the columns as they are. By subspace iteration, in O(cells).

    `known` is rows x orthonormal directions that are left out, the constant among them.
    """

    def rest(scores: Singles) -> Singles:
        return scores - known @ (known.T @ scores)

    n, p = len(known), len(columns.shift)
    cells, even = as_matrix(columns, n), np.full(n, 1 / n)
    mean, square, _ = moments(columns, np.arange(p), even, even)
    variance = np.maximum(square - mean**2, 1e-30)
    scale = np.where(variance > 1e-4 * square + 1e-20, variance**-0.5, 0.0).astype("f4")[:, None]
    width = min(np.clip(min(n // ROWS_EACH, p // MANY), *SOUGHT), n, p)
    scores = rest(np.random.default_rng(0).standard_normal((n, width), np.float32))
    for _ in range(ROUNDS):
        scores = np.linalg.qr(rest(cells.T @ (scale**2 * (cells @ scores))))[0]
        scores = rest(scores)  # again, since columns past the rank are arbitrary
    directions, roots, _ = np.linalg.svd(scale * (cells @ scores), full_matrices=False)
    edge = (n**0.5 + p**0.5) ** 2  # Marchenko and Pastur's
    is_strong = roots**2 > max(LEAST_VARIANCE * n, BEYOND_CHANCE * edge)
    is_wide = (directions**4).sum(axis=0) * MANY < 1
    return np.asarray((scale * directions[:, is_strong & is_wide]).T)


def _some(design: Design, features: Indices, most: int) -> Indices:
    """At random, or in a sparse table the fullest."""
    if isinstance(design.columns, Columns) and design.is_mostly_zero:
        sizes = np.diff(design.columns.by_column.starts)[features]
        return np.sort(features[np.argsort(-sizes, kind="stable")[:most]])
    return _drawn(features, most)


def _drawn(items: Indices, most: int) -> Indices:
    """Not evenly spaced, which might take only one of two batches that alternate."""
    if len(items) <= most:
        return items
    return np.sort(np.random.default_rng(0).choice(items, most, replace=False))
