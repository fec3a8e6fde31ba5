"""The features on which pairs would mislead.

A noisy measure of a lasting trait tells subjects apart, and says nothing within one: pairs would
refute it. And where subjects differ in an effect, or a feature and the label both drift, pairs are
not independent.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.model.logistic import Logistic
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.subjects.pairs import Pairs
from core.inference.threads import ThreadPool

NOTABLE, SURE = 4.0, 25.0  # squared z scores
MOST_MEMBERS, MOST_JUDGED, MOST_APART = 100, 32, 16  # features
MOST_CELLS = 2**24
LEAST_PART = 0.05  # of the rows' information, under which the pairs have no say on a feature
TOLERATED = 1.25  # a variance over the stated one


class Doubts(NamedTuple):
    apart: Flags  # their effects within subjects are not those between, and count for nothing
    dispersion: float  # by which all pairs overstate their evidence
    features: Indices  # whose effects in pairs get a term of their own
    sds: Floats  # of that term; infinite for one that is `apart`


class _Estimates(NamedTuple):
    """Per feature, with the others held."""

    effects: Floats
    precisions: Floats

    @classmethod
    def stepped(cls, theta: Floats, slopes: Floats, curvatures: Floats) -> "_Estimates":
        precisions = np.maximum(curvatures, 1e-30)
        return cls(theta + slopes / precisions, precisions)

    @property
    def squares(self) -> Floats:
        return self.effects**2 * self.precisions

    def against(self, other: "_Estimates") -> Floats:
        """Hausman's (1978) squared score, of independent estimates."""
        return (self.effects - other.effects) ** 2 / (1 / self.precisions + 1 / other.precisions)


class _Within:
    """A regression of the pairs alone on these members."""

    def __init__(self, pairs: Pairs, prior: Prior, members: Indices) -> None:
        self._pairs, self._theta, weights = pairs, np.zeros(pairs.design.shape[1]), pairs.weights
        columns = np.vstack([np.ones(len(weights)), pairs.dense(members)])
        rows, start = np.array([2 * pairs.labels - 1, weights]), np.zeros(len(columns))
        theta = mode_of(columns, rows, pairs.offset, prior, start, prior.slab.rate).theta
        self._theta[members], chances = theta[1:], expit(theta @ columns + pairs.offset)
        self._curvature = weights * chances * (1 - chances)
        self._residual = weights * (pairs.labels - chances)

    def estimates(self, pool: ThreadPool) -> _Estimates:
        def part(chunk: slice) -> Floats:
            cells = self._pairs.cells(chunk)
            return np.array([cells @ self._residual, (cells * cells) @ self._curvature])

        design = self._pairs.design
        sums = np.hstack(pool.map(part, design.chunks(), 8 * design.cells))
        return _Estimates.stepped(self._theta, *sums)

    def dispersion(self, feature: int) -> float:
        """How much more its score varies among subjects than the pairs state."""
        cells, subjects = self._pairs.dense(np.array([feature]))[0], self._pairs.subjects
        scores = np.bincount(subjects, cells * self._residual)
        stated = np.bincount(subjects, cells**2 * self._curvature) + 1e-300
        shares = stated / stated.sum()
        scores -= shares * scores.sum()
        floor = 0.01 * stated.sum()  # for a feature that varies in one subject only
        return float((scores @ scores + floor) / (stated @ (1 - shares) + floor))


def doubts(pairs: Pairs, prior: Prior, intercept: float, theta: Floats, pool: ThreadPool) -> Doubts:
    """From a sparse model of the design alone. A member hides its near copies, so the other
    features are also tried without any.
    """
    design, most = pairs.design, min(MOST_MEMBERS, MOST_CELLS // len(pairs.weights))
    members = strongest(np.abs(theta), np.flatnonzero(theta), most)
    within = _Within(pairs, prior, members)
    rows, paired = _by_rows(design, intercept, theta, pool), within.estimates(pool)
    apart = _differ(rows, paired)
    if len(members):
        alone = _by_rows(design, Logistic(design).base_rate()[0], 0 * theta, pool)
        apart |= (theta == 0) & _differ(alone, _Within(pairs, prior, members[:0]).estimates(pool))
    is_open, is_forced = design.log_prior > -np.inf, design.log_prior == np.inf
    telling = np.flatnonzero(is_open & apart & (paired.squares > NOTABLE))
    own = strongest(paired.squares, telling, MOST_APART)

    is_open &= ~apart & (paired.precisions > LEAST_PART * rows.precisions)
    together = rows.squares + paired.squares - rows.against(paired) + SURE * is_forced
    judged = strongest(together, np.flatnonzero(is_open), MOST_JUDGED)
    ratios = np.array([within.dispersion(it) for it in judged.tolist()])
    common = max(float(np.median(ratios)), 1.0) if len(judged) else 1.0
    loose = np.flatnonzero((ratios > TOLERATED * common) & (together[judged] > NOTABLE))
    sds = np.sqrt((ratios[loose] - common) / paired.precisions[judged[loose]])
    sds = np.append(np.full(len(own), np.inf), sds)
    return Doubts(apart, common, np.append(own, judged[loose]), sds)


def _by_rows(design: Design, intercept: float, theta: Floats, pool: ThreadPool) -> _Estimates:
    likelihood, log_odds = Logistic(design), design.log_odds_by(np.append(intercept, theta))
    curvature, residual = likelihood.curvature(log_odds), likelihood.residual(log_odds)
    sums, squares, slopes = design.moments(curvature, residual, pool)
    means = sums / (curvature.sum() + 1e-300)
    return _Estimates.stepped(theta, slopes - means * residual.sum(), squares - means * sums)


def _differ(rows: _Estimates, paired: _Estimates) -> Flags:
    """Plainly; and the rows alone would find the feature, or be surer of it than with the pairs."""
    gaps = rows.against(paired)
    is_kept = (rows.squares > SURE) | (gaps > paired.squares)
    return (np.minimum(gaps, rows.squares) > NOTABLE) & is_kept
