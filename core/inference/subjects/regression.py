"""A regression of the pairs alone, and how far its errors can be trusted."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit, ndtr, stdtrit

from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices, Matrix
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.subjects.pairs import Pairs
from core.inference.subjects.scatter import Scatter, scatter
from core.inference.threads import ThreadPool

MOST_MEMBERS, MOST_CELLS = 100, 2**24
TOLERATED = 1.25  # a variance over the stated one
CHANCE = 0.1  # of seeing a dispersion where there is none
DECISIVE = 4.0  # a z score, at which a dispersion among few subjects is widened as Student's t is
UNLIKE = 0.3  # the share by which one subject's effect may differ, where no others show it


class Estimates(NamedTuple):
    """Per feature, with the others held."""

    effects: Floats
    precisions: Floats

    @classmethod
    def stepped(cls, theta: Floats, slopes: Floats, curvatures: Floats) -> "Estimates":
        precisions = np.maximum(curvatures, 1e-30)
        return cls(theta + slopes / precisions, precisions)

    @property
    def squares(self) -> Floats:
        return self.effects**2 * self.precisions

    def take(self, features: Indices) -> "Estimates":
        return Estimates(self.effects[features], self.precisions[features])

    def beside(self, other: "Estimates") -> Floats:
        """The squared score of both, pooled."""
        return self.squares + other.squares - self.against(other)

    def against(self, other: "Estimates") -> Floats:
        """Hausman's (1978) squared score, of independent estimates."""
        return (self.effects - other.effects) ** 2 / (1 / self.precisions + 1 / other.precisions)


class Trials(NamedTuple):
    """Per feature, fitted beside the members."""

    effects: Floats
    stated: Floats  # the variance that gives the likelihood ratio
    scatter: Scatter  # with the dispersions by which that is too small

    def excess(self, usual: float) -> Floats:
        """The variance that pairs still lack once they are discounted by the `usual` dispersion."""
        seen = self.scatter
        widening = seen.is_over(usual, TOLERATED, CHANCE) * stdtrit(seen.freedom, ndtr(DECISIVE))
        total = (seen.dispersions - usual) * (widening / DECISIVE) ** 2 * self.stated
        total += (UNLIKE * self.effects / np.maximum(seen.subjects, 1)) ** 2
        return np.asarray(total * (total > (TOLERATED - 1) * usual * self.stated))

    def robust(self, usual: float) -> Estimates:
        return Estimates(self.effects, 1 / (usual * self.stated + self.excess(usual)))


class Regression:
    def __init__(self, pairs: Pairs, prior: Prior, members: Indices) -> None:
        self._pairs, self._prior, self._theta = pairs, prior, np.zeros(pairs.design.shape[1])
        members = members[: most_members(pairs)]
        self._theta[members], self._log_odds = self._fitted(pairs.dense(members), pairs.offset)

    def estimates(self, pool: ThreadPool) -> Estimates:
        """Of all features, by one of Newton's steps."""
        curvature, residual = self._expansion(self._log_odds)
        sums = self._pairs.by_feature(lambda it: (it @ residual, (it * it) @ curvature), 8, pool)
        return Estimates.stepped(self._theta, *sums)

    def scatters(self, pool: ThreadPool) -> Scatter:
        """Of all features."""
        subjects, expansion = self._pairs.subjects, self._expansion(self._log_odds)
        return Scatter(
            *self._pairs.by_feature(lambda it: scatter(it, subjects, *expansion), 16, pool)
        )

    def trials(self, features: Indices) -> Trials:
        found = np.array([self._trial(it) for it in features[:, None]]).reshape(-1, 5).T
        return Trials(found[0], found[1], Scatter(*found[2:]))

    def _trial(self, feature: Indices) -> tuple[float, ...]:
        """A fit that nearly separates the pairs hides their scatter, so that is also taken from the
        scores without the effect. Those are bounded, or far cells would decide them.
        """
        cells, pairs = self._pairs.dense(feature), self._pairs
        without = self._log_odds - self._theta[feature] @ cells
        (effect,), log_odds = self._fitted(cells, without)
        signs = 2 * pairs.labels - 1
        ratio = 2 * pairs.weights @ (log_expit(signs * log_odds) - log_expit(signs * without))
        square, dispersion, subjects = np.ravel(self._scatter(np.tanh(effect * cells / 2), without))
        if min(ratio, square) < 1:
            stated = 1 / (cells[0] ** 2 @ self._expansion(log_odds)[0] + 1e-30)
            return effect, stated, square, dispersion, subjects
        dispersion = max(dispersion * ratio / square, *self._scatter(cells, log_odds).dispersions)
        most = np.bincount(pairs.subjects, pairs.weights).max()  # if a subject's pairs were all one
        return effect, effect**2 / ratio, square, min(dispersion, most), subjects

    def _scatter(self, cells: Matrix, log_odds: Floats) -> Scatter:
        return scatter(cells, self._pairs.subjects, *self._expansion(log_odds))

    def _fitted(self, cells: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """The coefficients, and the log odds."""
        pairs, prior = self._pairs, self._prior
        columns = np.vstack([np.zeros(len(offset)), cells])  # pairs have no intercept
        rows, start = np.array([2 * pairs.labels - 1, pairs.weights]), np.zeros(len(columns))
        theta = mode_of(columns, rows, offset, prior, start, prior.slab.rate).theta
        return theta[1:], theta @ columns + offset

    def _expansion(self, log_odds: Floats) -> tuple[Floats, Floats]:
        """The pairs' curvatures and residuals."""
        chances, weights = expit(log_odds), self._pairs.weights
        return weights * chances * (1 - chances), weights * (self._pairs.labels - chances)


def most_members(pairs: Pairs) -> int:
    return min(MOST_MEMBERS, MOST_CELLS // len(pairs.weights))
