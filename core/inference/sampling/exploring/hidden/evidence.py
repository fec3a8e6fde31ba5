"""How likely groups of features are to join a model together, from score tests on all rows."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.hidden.group import (
    DOUBTFUL,
    HIDDEN,
    LEAST_LOG_ODDS,
    Group,
    is_hidden,
)
from core.inference.sampling.exploring.hidden.refits import Refits
from core.inference.sampling.exploring.score_tests import strongest

ONE_ROW = 0.25  # of the variance of a group's log odds: a row with more is decided by them
MOST_EXPLAINED = 0.5  # of the residuals' variance, as far as it corrects a score test
# The log odds that a group loses under the chains' quadratic and rate: so many are a wall, unless
# it has SPARE more than that, and no tail to mislead the quadratic.
WALL, SPARE = 2.0, 30.0
UNDERSTATED = 1.0  # in the log odds: a refit that shows this much more takes the score test's place
DISPLACING = 2.0  # log odds that a member must lose to a group, to count as its stand-in


class _Quadratics(NamedTuple):
    """Per group, with the members projected out."""

    a: Floats  # the curvatures
    b: Floats  # the slopes
    is_trimmed: Flags  # a row was left out
    whole_gains: Floats  # with all rows
    loadings: Floats  # of its features on the intercept and the members


class GroupEvidence:
    def __init__(self, design: Design, prior: Prior, at: Position) -> None:
        self._design, self._prior, self._at = design, prior, at
        chance = expit(design.log_odds(at.members, at.theta))
        variance = np.maximum(chance * (1 - chance), 1e-12)
        self._roots = np.sqrt(design.weights * variance).astype(np.float32)
        self._response = np.sqrt(design.weights / variance) * (design.labels - chance)
        self._base = np.vstack([self._roots, design.dense(at.members) * self._roots])
        gram = (self._base @ self._base.T).astype(np.float64)
        self._inverse = np.linalg.inv(gram + np.diag(1e-5 * np.diag(gram) + 1e-9))
        self._refits = Refits(design, prior, at)

    def scores(self, features: Indices) -> Floats:
        """Each feature's z score for joining alone; 0 for all but these."""
        design, omega = self._design, self._roots.astype(np.float64) ** 2
        sums, squares, slopes = design.moments_of(features, omega, self._response * self._roots)
        products = np.vstack([sums, design.crossing(self._at.members, omega)(features)])
        loadings, z = self._inverse @ products, np.zeros(design.shape[1])
        left = np.maximum(squares - np.einsum("sj,sj->j", products, loadings), 0.0)
        z[features] = slopes - self._base @ self._response @ loadings
        z[features] /= np.sqrt(left + 1e-3 * squares + 1e-9)
        return z

    def hidden(self, groups: Indices) -> list[Group]:
        """Of these groups x features, those that are likely, though none of their features is."""
        design, at = self._design, self._at
        sizes = len(at.members) - len(design.always) + np.arange(float(groups.shape[1]))
        log_odds, quadratics = self._prior.log_odds(sizes), self._quadratics(groups)
        joint = self._corrected(quadratics.a, quadratics.b)
        beforehand = log_odds.sum() + design.log_prior[groups].sum(axis=1)
        losses = self._losses(quadratics.loadings, *joint)
        gains = _gains(*joint)
        most = np.maximum(gains, quadratics.whole_gains)  # no evidence passes the gain
        most += beforehand + losses.sum(axis=1)
        is_doubted = design.lumpy[groups].any(axis=1) | losses.any(axis=1) | quadratics.is_trimmed
        singly = 0.5 * quadratics.b**2 / (np.einsum("pss->ps", quadratics.a) + 1e-30)
        alone = (singly + design.log_prior[groups]).max(axis=1) + log_odds[0]
        if not ((most > LEAST_LOG_ODDS) & (is_doubted | (most > alone + HIDDEN))).any():
            return []
        found = self._scored(groups, quadratics, joint, gains, beforehand, log_odds[0])
        doubted = np.flatnonzero(is_doubted & (most > LEAST_LOG_ODDS))
        for it in strongest(most, doubted, self._refits.affordable):
            bar = found[it].log_odds + UNDERSTATED if it in found else LEAST_LOG_ODDS
            if better := self._refits.group(groups[it], at.members[losses[it] > 0], bar):
                found[it] = better
        return list(found.values())

    def _scored(
        self,
        groups: Indices,
        quadratics: _Quadratics,
        joint: tuple[Floats, Floats],
        gains: Floats,
        beforehand: Floats,
        one_more: float,
    ) -> dict[int, Group]:
        """By place: those that score tests find hidden, from the corrected quadratics, their gains,
        and the prior log odds.
        """
        design, prior, at, width = self._design, self._prior, self._at, groups.shape[1]
        a, b, is_trimmed, *_ = quadratics
        together, mean, variance, rates = self._evidence(*joint)
        together += beforehand
        singly = self._corrected(np.einsum("pss->ps", a).reshape(-1, 1, 1), b.reshape(-1, 1))
        own = self._evidence(*singly)[0].reshape(-1, width)
        alone = (own + design.log_prior[groups]).max(axis=1) + one_more
        distances, power = prior.distance(mean).sum(axis=1), prior.rate_power
        wall = width * np.log(rates / at.rate) + distances * (at.rate**power - rates**power)
        wall += gains - _gains(a, b)
        has_tail = design.has_tail[groups].any(axis=1)
        is_sure = (together > wall + SPARE) & ~has_tail
        is_walled = is_trimmed | ((wall > WALL) & ~is_sure) | (has_tail & (together < DOUBTFUL))
        return {
            it: Group(together[it], groups[it], mean[it], variance[it], rates[it], is_walled[it])
            for it in np.flatnonzero(is_hidden(together, alone, width)).tolist()
        }

    def _losses(self, loadings: Floats, a: Floats, b: Floats) -> Floats:
        """Groups x members: the log odds against each member that the group makes needless.

        The mean-field fit may have taken any column that happens to show some of a group's effect.
        """
        design, prior, at = self._design, self._prior, self._at
        level = prior.log_odds(np.array([len(at.members) - len(design.always)], float))
        level = level + design.log_prior[at.members] + np.log(at.rate)

        def log_odds(theta: Floats, variance: Floats) -> Floats:
            return np.asarray(level + 0.5 * (theta**2 / variance + np.log(variance)))

        theta = (at.theta + self._inverse @ (self._base @ self._response))[1:]
        variance, loadings = np.abs(np.diag(self._inverse))[1:], loadings[:, :, 1:]
        widening = (loadings * np.linalg.solve(_ridged(a), loadings)).sum(axis=1)
        left = theta - np.einsum("pst,ps->pt", loadings, _solved(a, b))
        after = log_odds(left, variance + np.abs(widening))
        return np.where(after < np.minimum(log_odds(theta, variance) - DISPLACING, 0), -after, 0.0)

    def pruned(self, group: Indices) -> Indices:
        """Without the features that add less, beside the others, than the prior charges for one.

        One is always left.
        """
        a, b, *_ = self._quadratics(group[None])
        a, b = (each[0] for each in self._corrected(a, b))
        size = len(self._at.members) - len(self._design.always)
        while len(group) > 1:
            covariance = np.linalg.inv(a + np.diag(1e-9 * (1 + np.diag(a))))
            worth = (
                0.5 * (covariance @ b) ** 2 / np.diag(covariance) + self._design.log_prior[group]
            )
            if worth.min() + self._prior.log_odds(np.array([size + len(group) - 1.0]))[0] > 0:
                break
            kept = np.delete(np.arange(len(group)), worth.argmin())
            group, a, b = group[kept], a[np.ix_(kept, kept)], b[kept]
        return group

    def _quadratics(self, groups: Indices) -> _Quadratics:
        """A cell that is ordinary for its column may be far from what the group's others imply."""
        width, base, response = groups.shape[1], self._base, self._response
        a, b = np.empty((*groups.shape, width)), np.empty(groups.shape)
        is_trimmed, step = np.empty(len(groups), bool), CHUNK_CELLS // len(response) + 1
        loadings, gains = np.empty((*groups.shape, len(base))), np.empty(len(groups))
        for some in (slice(low, low + step) for low in range(0, len(groups), step)):
            columns = self._design.dense(groups[some].ravel()) * self._roots
            own = columns @ base.T @ self._inverse
            columns -= own.astype(np.float32) @ base
            loadings[some] = own.reshape(-1, width, len(base))
            each = columns.reshape(-1, width, len(response)).astype(np.float64)
            a[some], b[some] = np.einsum("psi,pti->pst", each, each), each @ response
            lines = np.einsum("ps,psi->pi", _solved(a[some], b[some]), each)
            every, rows = np.arange(len(each)), np.abs(lines).argmax(axis=1)
            peaks, totals = lines[every, rows], np.einsum("pi,pi->p", lines, lines)
            gains[some] = 0.5 * totals
            is_trimmed[some] = (peaks**2 > ONE_ROW * totals) & (peaks * response[rows] > 0)
            cells = each[every, :, rows] * is_trimmed[some, None]
            a[some] -= cells[:, :, None] * cells[:, None]
            b[some] -= cells * response[rows, None]
        return _Quadratics(a, b, is_trimmed, gains, loadings)

    def _corrected(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """For a large effect, which a score test understates.

        As between two normal classes: if it explains a share r of the residuals' variance, the
        coefficients are 1 / (1 - r) times as large, and the gain -log(1 - r) / r times.
        """
        share = 2 * _gains(a, b) / (self._design.weights.sum() + 1e-300)
        share = np.clip(share, 1e-9, MOST_EXPLAINED)[:, None]
        slope = -np.log1p(-share) / share * (1 - share)
        return a * (slope * (1 - share))[:, None], b * slope

    def _evidence(self, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """By Laplace's approximation: the log Bayes factors, the coefficients' means and variances,
        and the slab's rate, which large coefficients lower to suit them.
        """
        prior, members = self._prior, self._at.theta[1:]
        centre, eye, mean = prior.slab.centre, np.eye(b.shape[1]), _solved(a, b)
        count, base = len(members) + len(eye), prior.distance(members).sum(keepdims=True)
        for _ in range(3):
            rates = prior.likeliest_rates(count, base + prior.distance(mean).sum(axis=1))
            held = prior.normal_precision(rates[:, None], mean - centre)
            covariance = np.linalg.inv(a + (held + 1e-9 * np.einsum("pss->ps", a))[:, None] * eye)
            mean = np.einsum("pst,pt->ps", covariance, b + held * centre)
        gain = np.einsum("ps,ps->p", mean, b - 0.5 * np.einsum("pst,pt->ps", a, mean))
        slabs = prior.log_density(count, base + prior.distance(mean).sum(axis=1))
        slabs -= prior.log_density(len(members), base)
        volume = 0.5 * np.linalg.slogdet(2 * np.pi * covariance)[1]
        return gain + slabs + volume, mean, np.einsum("pss->ps", covariance), rates


def _ridged(a: Floats) -> Floats:
    return np.asarray(a + 1e-9 * (1 + np.einsum("pss->ps", a))[:, None] * np.eye(a.shape[1]))


def _solved(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.linalg.solve(_ridged(a), b[..., None])[..., 0])


def _gains(a: Floats, b: Floats) -> Floats:
    """The most that the log likelihood can rise."""
    return np.asarray(0.5 * np.einsum("ps,ps->p", b, _solved(a, b)))
