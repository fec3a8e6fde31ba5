"""Subsets of a family, under the log likelihood's quadratic at one position. All is in float64."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.spanning.family import Family
from core.inference.sampling.exploring.working_gram import UNSEEN, beside_first, working_gram
from core.inference.threads import ThreadPool

MOST_CELLS = 2**21
WIDEST, ROWS_EACH = 28, 4  # columns that span the others
WORTH_A_SWAP = 0.5  # in the log evidence


class _Fit(NamedTuple):
    theta: Floats
    variances: Floats
    joining: Floats  # each column's gain in the log evidence, but for the slab's height
    replacing: Floats  # members x columns: the gain if it takes that place


class Subsets:
    """The position's members from outside the family are in all of them."""

    def __init__(
        self,
        design: Design,
        prior: Prior,
        at: Position,
        family: Family,
        rate: float,
        pool: ThreadPool,
    ) -> None:
        """The slab is taken for a normal as wide as it is under this rate."""
        self._design, self._prior, self._family, self._rate = design, prior, family, rate
        self._others = others = np.setdiff1d(at.members, family.features)
        self._own = np.flatnonzero(np.isin(family.features, at.members))
        features, fixed = np.append(others, family.features), len(others) + 1
        rows = design.some_rows(MOST_CELLS // len(features))
        gram = working_gram(design, at, features, pool, rows)
        self._held = rate**2 / (1 + prior.slab.is_laplace)
        held = UNSEEN * gram.diagonal()[:-1] + self._held
        held[0] = prior.intercept_precision
        gram[np.diag_indices(len(held))] += held
        self._loadings, gram = beside_first(gram, fixed)
        self._gram, self._pull, self._total = gram[:-1, :-1], gram[-1, :-1], gram[-1, -1]
        self._count = design.weights[rows].sum()
        self._odds = design.log_prior[family.features] + np.log(family.step)

    def excess(self) -> float:
        """Of the squared score of the spanning columns beside the members, over what is usual."""
        places, own = self._spanning(), self._own
        whole, part = (self._fit(it).theta @ self._pull[it] for it in (places, own))
        return float(whole - part - max(len(places) - len(own), 0))

    def breadth(self) -> float:
        """What its likes add to the log posterior of the position's model: roughly, those with
        other columns in its places, and with more members.
        """
        fit, own = self._fit(self._own), self._own
        size = len(self._others) + len(own) - len(self._design.always)
        more = self._prior.log_odds(np.array([float(size)])) + 0.5 * np.log(self._held)
        joining = np.exp(np.minimum(fit.joining + self._odds + more, 50.0)).sum()
        if not len(own):
            return float(np.log1p(joining))
        odds = np.exp(np.minimum(fit.replacing + self._odds - self._odds[own, None], 0.0))
        # Each column counts in one place only, or a set would count once for each of its orders.
        places = 1 + np.bincount(odds.argmax(axis=0), odds.max(axis=0), len(own))
        return float(np.log(places * self._family.step).sum() + np.log1p(joining))

    def best(self, count: int) -> list[Position]:
        """Of the sizes that promise most."""
        return [at for _, at in sorted(self._descent(), key=lambda it: -it[0])[:count]]

    def neighbours(self) -> list[Position]:
        """The position's model, and it with one member fewer and one more; each after swaps."""
        own, fit = self._own, self._fit(self._own)
        models = [own, np.append(own, (fit.joining + self._odds).argmax())]
        models += [_without_weakest(own, fit)] * (len(own) > 1)
        return [self._position(*self._swapped(it)) for it in models if len(set(it)) == len(it)]

    def _spanning(self) -> Indices:
        """Columns that leave next to nothing of the others, as far as the slab lets that matter."""
        _, order, rank, _ = lapack.dpstrf(self._gram, 4 * self._held)
        most = min(rank, WIDEST, self._design.shape[0] // ROWS_EACH)
        return np.asarray(order[:most] - 1, np.int64)

    def _descent(self) -> Iterator[tuple[float, Position]]:
        """From those, one fewer at a time; each with about its log posterior."""
        places, prior = self._spanning(), self._prior
        size = len(self._others) - len(self._design.always)
        prices = prior.log_odds(size + np.arange(len(places) * 1.0)).cumsum()
        while len(places) > 1:
            places, fit = self._swapped(places)
            theta = fit.theta
            # As between two normal classes, since the quadratic understates a large gain.
            left = max(1 - theta @ self._pull[places] / self._total, 1e-9)
            slabs = prior.log_density(len(places), prior.distance(theta).sum(keepdims=True))[0]
            volume = np.linalg.slogdet(self._gram[np.ix_(places, places)] / (2 * np.pi))[1]
            odds = prices[len(places) - 1] + self._odds[places].sum()
            yield (
                slabs + odds - (self._count * np.log(left) + volume) / 2,
                self._position(places, fit),
            )
            places = _without_weakest(places, fit)

    def _position(self, places: Indices, fit: _Fit) -> Position:
        rest = self._loadings[:, -1] - self._loadings[:, places] @ fit.theta
        members = np.append(self._others, self._family.features[places])
        return Position(members, np.append(rest, fit.theta), self._rate)

    def _swapped(self, places: Indices) -> tuple[Indices, _Fit]:
        """While any column does better in a member's place."""
        for _ in range(len(places)):
            gains = (fit := self._fit(places)).replacing + self._odds - self._odds[places, None]
            slot, rival = divmod(int(gains.argmax()), len(self._pull))
            if not gains[slot, rival] > WORTH_A_SWAP:
                return places, fit
            places = np.append(np.delete(places, slot), rival)
        return places, self._fit(places)

    def _fit(self, places: Indices) -> _Fit:
        rows = self._gram[places]
        covariance = np.linalg.inv(rows[:, places])
        theta, loadings = covariance @ self._pull[places], covariance @ rows
        variances = np.abs(covariance.diagonal())
        a = np.maximum(self._gram.diagonal() - (loadings * rows).sum(axis=0), self._held)
        b, shares = self._pull - theta @ rows, loadings / variances[:, None]
        joining = _evidence(a, b)
        replacing = _evidence(a + shares * loadings, b + shares * theta[:, None])
        replacing -= _evidence(1 / variances, theta / variances)[:, None]
        joining[places] = replacing[:, places] = -np.inf
        return _Fit(theta, variances, joining, replacing)


def _without_weakest(places: Indices, fit: _Fit) -> Indices:
    return np.delete(places, (fit.theta**2 / fit.variances).argmin())


def _evidence(a: Floats, b: Floats) -> Floats:
    """Of a coefficient with this curvature and slope, but for a constant."""
    return np.asarray(0.5 * (b * b / a - np.log(a)))
