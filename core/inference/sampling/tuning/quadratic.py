"""The quadratic that stands in for the log likelihood, fitted where the chains have been."""

import numpy as np

from core.inference.model.columns import combine, moments, products
from core.inference.model.crossing import crossing
from core.inference.model.design import FEW_FEATURES, chunks_of
from core.inference.model.gram import dense_gram, sparse_gram
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.likelihood import expand
from core.inference.sampling.moves.regression import Quadratic
from core.inference.sampling.screen import Screen
from core.inference.threads import ThreadPool

# Of the diagonal. Each outweighs the rounding of its sums, so collinear members stay solvable.
NARROW_RIDGE, WIDE_RIDGE = 2e-6, 1e-11
GRAM_PRODUCTS = 2**28  # that are spent on rows of the Gram matrix which may never be needed
GRAM_CELLS = 2**20


class Expansion:
    """The likelihood at some positions, row by row."""

    def __init__(self, screen: Screen, positions: list[Position]) -> None:
        self._count, rows = len(positions), screen.data.rows
        self._sums = np.zeros((4, rows.shape[1]))
        self._points = [(screen.slots(at.members), at.theta) for at in positions]
        self.likelihoods = np.empty(len(positions))
        for index, point in enumerate(self._points):
            z = rows[2].copy()
            combine(screen.data.columns, *point, z)
            self.likelihoods[index] = expand(rows, z, self._sums)

    @property
    def curvature(self) -> Floats:
        """Per row, for a unit of weight."""
        return np.asarray(self._sums[0] / self._count)

    def discount(self, shares: Floats) -> None:
        """Keep only these shares of the rows' weights."""
        self._sums[[0, 1, 3]] *= shares

    def error_of(self, quadratic: Quadratic) -> float:
        """Its standard deviation over the positions. The quadratic must have all its rows."""
        guesses = [
            theta @ (quadratic.slope[at] - 0.5 * quadratic.gram[np.ix_(at, at)] @ theta)
            for at, theta in self._points
        ]
        return float(np.std(self.likelihoods - guesses, ddof=1))

    def quadratic(
        self,
        screen: Screen,
        prior: Prior,
        rate: float,
        typical: Floats,
        wanted: Indices,
        needed: int,
        pool: ThreadPool,
    ) -> Quadratic:
        """With the mean curvature, and the mean slope at the mean log odds; for any of the columns.

        The Gram matrix has rows for the first `needed` of the `wanted` columns, and for as many
        more as are cheap.
        """
        data, m = screen.data, len(screen)
        curvature, residual, mean, weighted = self._sums / self._count
        # A row with a far cell may be sure at some positions. Those must not set its log odds.
        mean = np.clip(mean, weighted / curvature - 1, weighted / curvature + 1)
        curvature *= data.rows[1]
        everything, slope = np.arange(m), np.empty(m)
        response = data.rows[1] * residual + curvature * (mean - data.rows[2])
        products(data.columns, everything, response, slope)
        affordable = min(int(GRAM_PRODUCTS / (m * (7 * data.column_work + 1))), GRAM_CELLS // m)
        count = min(max(needed, affordable), len(wanted))
        cached = everything if count >= m else wanted[:count]
        is_wide = data.columns.is_sparse or not len(data.narrow)
        gram = _gram(screen, cached, curvature, pool)
        squares = np.empty(m)
        if len(cached) < m:
            squares = moments(data.columns, everything, curvature, curvature)[1]
        squares[cached] = gram[np.arange(len(cached)), cached]
        gram_row = np.full(m, -1)
        gram_row[cached] = np.arange(len(cached))
        centre = prior.slab.centre
        held = prior.normal_precision(rate, typical - centre)
        held[0], ridge = prior.intercept_precision, WIDE_RIDGE if is_wide else NARROW_RIDGE
        linear = np.append(0.0, held[1:] * centre)
        held += (ridge if len(cached) == m else NARROW_RIDGE) * squares
        height = typical * (0.5 * held * typical - linear)
        return Quadratic(
            curvature,
            gram,
            gram_row,
            slope,
            held,
            squares + held,
            slope + linear,
            typical,
            height,
            everything,
        )


def _gram(screen: Screen, columns: Indices, curvature: Floats, pool: ThreadPool) -> Floats:
    data, some = screen.data, None if len(columns) == len(screen) else columns
    if data.columns.is_sparse:
        return sparse_gram(data.columns, curvature, pool, some)
    if some is not None and len(some) <= FEW_FEATURES and len(data.narrow):
        times = crossing(data.columns, some, curvature)
        parts = chunks_of(len(screen), data.columns.dense.size, len(screen))
        return np.hstack(pool.map(times, parts, data.columns.dense.size * len(some) / 16))
    roots = np.sqrt(curvature).astype(np.float32 if len(data.narrow) else np.float64)
    return dense_gram(data.columns.dense, roots, pool, some)
