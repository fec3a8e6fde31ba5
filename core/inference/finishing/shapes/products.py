"""Which two columns may act together: one's effect depends on the other."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from core.inference.finishing.shapes.bins import BINS, binned
from core.inference.finishing.shapes.standing import Expansion, Standing
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices, Singles
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.sampling.exploring.score_tests import strongest

# Shares of its bulk that a factor is clipped to: from nearly a line to nearly a step.
WIDTHS, SCREENED, WIDEST = np.array([1.0, 0.4, 0.1]), 0.5, 1.5
SIGNAL = 9.0  # the least squared score that gets a trial
DOUBT = 0.6  # of the squared score that would pay a product's price; its factors may dull it
MOST_TRIED = 24
KIND = -1.0  # the log prior odds of some product of two findings, against some new feature's line
CHOICE = -1.0  # and for the choice of its widths
LEAST_OWN = 0.02  # of a product's variance, that the lines of its two factors must leave
LEAST_SD = 0.25  # of a product of two standard deviations: a rare one must not seem a huge effect


class Factors(NamedTuple):
    """Two features, each clipped."""

    features: Indices
    bounds: Floats  # for each, its two

    def widest(self, design: Design) -> "Factors":
        """A score at no effect favours narrow factors, even for a plain product."""
        return self._replace(bounds=_bounds(design, self.features, WIDEST))


class Product(NamedTuple):
    factors: Factors
    values: Floats  # less what the factors explain singly
    log_prior: float
    cells: Singles  # of the two features

    @property
    def owned(self) -> Indices:
        return self.factors.features

    @property
    def source(self) -> tuple[int, ...]:
        return tuple(self.owned.tolist())

    def column(self) -> Floats:
        return self.values

    def groups(self) -> Indices:
        """Rows that are alike in both features, as a cluster's are in its traits."""
        first, second = binned(
            self.cells, self.cells == self.cells, np.ones(len(self.values))
        ).codes
        return np.asarray(first.astype(np.int64) // 2 * BINS + second // 2)


def promising(
    design: Design,
    features: Indices,
    rows: Indices,
    is_found: Flags,
    expansion: Expansion,
    price: float,
) -> list[Product]:
    """Among the pairs of these features, by their scores. `price` is the log odds against a
    feature.
    """
    cells = design.dense(features, design.selector(rows))
    narrow, weights = np.array(expansion[:2], np.float32), design.weights[rows]
    screened = _clipped(cells, _bounds(design, features, SCREENED), narrow[0])
    log_prior = _log_prior(design, features, is_found, price)
    needed = np.maximum(2 * DOUBT * (price - log_prior), SIGNAL)
    if expansion.levels:  # they take from a product only what both factors have between subjects
        shares = expansion.levels.shares(screened, expansion.curvature)
        needed *= 1 - np.outer(shares, shares) / shares.max(initial=1e-30)
    hopes, found = np.triu(_scores(screened, narrow) - needed, 1).ravel(), []
    for place in strongest(hopes, np.flatnonzero(hopes > 0), MOST_TRIED).tolist():
        each = np.repeat(divmod(place, len(features)), count := len(WIDTHS))
        bounds = _bounds(design, features[each], np.tile(WIDTHS, 2))
        clipped = _clipped(cells[each], bounds, narrow[0])
        best = np.add(divmod(_scores(clipped, narrow)[:count, count:].argmax(), count), [0, count])
        factors = Factors(features[each[best]], bounds[best])
        given = weights * design.are_given(factors.features, cells[each[best]], rows).all(axis=0)
        if not given.all() and _beyond_lines(clipped[best], given) is None:
            continue  # it is a product only of what was filled in
        if (values := _beyond_lines(clipped[best], weights)) is not None:
            found.append(Product(factors, values, log_prior.flat[place], cells[each[best]]))
    return found


def hopeful(products: list[Product], at: Standing) -> Iterator[tuple[float, Product]]:
    """Those that gain, by a score test."""
    values = np.array([it.values for it in products])
    sums, log_prior = values @ at.rows.T, np.array([it.log_prior for it in products])
    squares = values * at.levels.beside(values, at.curvature) @ at.curvature
    gains = at.gains(sums[:, 0], sums[:, 1:], squares, log_prior)
    return ((gain, it) for gain, it in zip(gains.tolist(), products, strict=True) if gain > 0)


def fitted_sum(design: Design, prior: Prior, pairs: list[Factors], theta: Floats) -> Floats:
    """What these products and their factors add to every row's log odds, beside all of theta."""
    weights, columns = design.weights.astype(np.float32), [np.ones(design.shape[0])]
    for features, bounds in pairs:
        factors = _clipped(design.dense(features), bounds, weights)
        columns += [*factors, factors.prod(axis=0)]
    table, rows = np.array(columns), design.signed
    mode = mode_of(table, rows, design.log_odds_by(theta), prior, np.zeros(len(table)), 1.0)
    return mode.theta @ table


def _bounds(design: Design, features: Indices, widths: Floats | float) -> Floats:
    low, high = design.bulk[:, features]
    return np.asarray((low + high)[:, None] / 2 + np.outer(widths * (high - low), [-0.5, 0.5]))


def _clipped(cells: Singles, bounds: Floats, curvature: Singles) -> Singles:
    """And standardised. `bounds` are columns x 2."""
    low, high = bounds.T[..., None].astype(np.float32)
    cells, shares = np.minimum(np.maximum(cells, low), high), curvature / curvature.sum()
    cells -= (cells @ shares)[:, None]
    return np.asarray(cells / np.sqrt(np.vecdot(cells, cells) / len(shares) + 1e-30)[:, None])


def _scores(cells: Singles, expansion: Singles) -> Floats:
    """Columns x columns: the squared score of their product."""
    curvature, residual = expansion
    squares = cells * cells * np.sqrt(curvature)
    return np.asarray(((cells * residual) @ cells.T) ** 2 / (squares @ squares.T + 1), np.float64)


def _log_prior(design: Design, features: Indices, is_found: Flags, price: float) -> Floats:
    """Features x features, against a line. Each factor is one of the findings or, less likely, one
    of all the features.
    """
    count, own = max(is_found.sum(), 1), np.nan_to_num(design.log_prior[features], posinf=0.0)
    logs = np.where(is_found, -math.log(count), own + KIND - math.log(design.shape[1]))
    return np.asarray(np.minimum(np.add.outer(logs, logs) + price, 0.0) + KIND + CHOICE)


def _beyond_lines(factors: Singles, weights: Floats) -> Floats | None:
    """None for two levels of one category, say, whose product is a sum of their lines."""
    shares = weights / (weights.sum() + 1e-300)
    lines, product = np.vstack([np.ones(len(shares)), factors]), factors.prod(axis=0, dtype="f8")
    weighted = lines * shares
    left = product - np.linalg.lstsq(weighted @ lines.T, weighted @ product)[0] @ lines
    variance, whole = shares @ left**2, shares @ (product - shares @ product) ** 2
    return left / max(variance**0.5, LEAST_SD) if variance > LEAST_OWN * whole + 1e-12 else None
