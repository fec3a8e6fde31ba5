"""How likely groups of features are to join a model together, from score tests on all rows."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.model.design import CHUNK_CELLS, Design
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.chains import Position
from core.inference.sampling.exploring.laplace import Mode, refitted, step_work
from core.inference.sampling.exploring.score_tests import strongest, tally_of

LEAST_LOG_ODDS = -5.0  # of a group against none; low, since the evidence is rough
HIDDEN = 2.0  # by which those must pass the log odds of any one alone
ONE_ROW = 0.25  # of the variance of a group's log odds: a row with more is decided by them
MOST_EXPLAINED = 0.5  # of the residuals' variance, as far as it corrects a score test
# The log odds that a group loses under the chains' quadratic and rate: so many are a wall, unless
# it has SPARE more than that, and no tail to mislead the quadratic.
WALL, SPARE = 2.0, 30.0
# A few rows make most of a lumpy column's curvature at 0, and none of it at the mode. Score tests
# then understate a group by 10 or more in the log, so the best are refitted: between so many, for
# about this work and a pass over the table.
REFITS, REFITS_WORK, USUAL_STEPS = (2, 16), 2e7, 6
UNDERSTATED = 1.0  # in the log odds


class Group(NamedTuple):
    log_odds: float
    features: Indices
    means: Floats  # of their coefficients
    variances: Floats
    rate: float  # the slab's likeliest, once they are in
    is_walled: bool  # no proposal from the chains' quadratic, at their rate, would bring it in

    @property
    def tally(self) -> Floats:
        """3 x features, as in a `Sample`."""
        return tally_of(np.full(len(self.means), expit(self.log_odds)), self.means, self.variances)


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
        self._refits = dict[tuple[int, ...], tuple[Mode, float]]()
        steps = (REFITS_WORK + design.cells) / step_work(design.shape[0], len(at.theta) + 2)
        self._affordable = int(np.clip(steps / USUAL_STEPS, *REFITS))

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
        design, prior, at, width = self._design, self._prior, self._at, groups.shape[1]
        a, b, is_trimmed = self._quadratics(groups)
        log_odds = prior.log_odds(len(at.members) - len(design.always) + np.arange(float(width)))
        beforehand = log_odds.sum() + design.log_prior[groups].sum(axis=1)
        joint = self._corrected(a, b)
        gains = _gains(*joint)
        if (gains + beforehand).max() < LEAST_LOG_ODDS:  # no evidence passes the gain
            return []
        together, mean, variance, rates = self._evidence(*joint)
        together += beforehand
        singly = self._corrected(np.einsum("pss->ps", a).reshape(-1, 1, 1), b.reshape(-1, 1))
        own = self._evidence(*singly)[0].reshape(-1, width)
        alone = (own + design.log_prior[groups]).max(axis=1) + log_odds[0]
        distances, power = prior.distance(mean).sum(axis=1), prior.rate_power
        wall = width * np.log(rates / at.rate) + distances * (at.rate**power - rates**power)
        wall += gains - _gains(a, b)
        is_sure = (together > wall + SPARE) & ~design.has_tail[groups].any(axis=1)
        is_walled = is_trimmed | ((wall > WALL) & ~is_sure)
        found = {
            it: Group(together[it], groups[it], mean[it], variance[it], rates[it], is_walled[it])
            for it in np.flatnonzero(_is_hidden(together, alone, width))
        }
        most = gains + beforehand
        lumpy = np.flatnonzero(design.lumpy[groups].any(axis=1) & (most > LEAST_LOG_ODDS))
        for it in strongest(most, lumpy, self._affordable):
            bar = together[it] + UNDERSTATED if it in found else LEAST_LOG_ODDS
            if better := self._refitted(groups[it], bar):
                found[it] = better
        return list(found.values())

    def _refitted(self, group: Indices, bar: float) -> Group | None:
        """Under the likelihood itself, if it is hidden and its log odds pass the bar."""
        mode, log_odds = self._refit(*group)
        if log_odds < bar:
            return None
        if not _is_hidden(log_odds, max(self._refit(it)[1] for it in group), len(group)):
            return None
        own, distance = slice(-len(group), None), self._prior.distance(mode.theta[1:]).sum()
        rate = float(self._prior.likeliest_rates(len(mode.theta) - 1, np.asarray(distance)))
        return Group(log_odds, group, mode.theta[own], np.diag(mode.covariance)[own], rate, True)

    def _refit(self, *more: int) -> tuple[Mode, float]:
        """The mode with these features added, and their log odds of joining."""
        for key in ((), more):
            if key not in self._refits:
                added = np.array(key, np.int64)
                self._refits[key] = refitted(self._design, self._prior, self._at, added)
        mode, evidence = self._refits[more]
        return mode, evidence - self._refits[()][1]

    def pruned(self, group: Indices) -> Indices:
        """Without the features that add less, beside the others, than the prior charges for one.

        One is always left.
        """
        a, b, _ = self._quadratics(group[None])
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

    def _quadratics(self, groups: Indices) -> tuple[Floats, Floats, Flags]:
        """Curvatures and slopes, with the members projected out; and whether a row was left out.

        A cell that is ordinary for its column may be far from what the group's others imply.
        """
        width, base, response = groups.shape[1], self._base, self._response
        a, b = np.empty((*groups.shape, width)), np.empty(groups.shape)
        is_trimmed, step = np.empty(len(groups), bool), CHUNK_CELLS // len(response) + 1
        for some in (slice(low, low + step) for low in range(0, len(groups), step)):
            columns = self._design.dense(groups[some].ravel()) * self._roots
            columns -= (columns @ base.T @ self._inverse).astype(np.float32) @ base
            each = columns.reshape(-1, width, len(response)).astype(np.float64)
            a[some], b[some] = np.einsum("psi,pti->pst", each, each), each @ response
            lines = np.einsum("ps,psi->pi", _solved(a[some], b[some]), each)
            every, rows = np.arange(len(each)), np.abs(lines).argmax(axis=1)
            peaks, totals = lines[every, rows], np.einsum("pi,pi->p", lines, lines)
            is_trimmed[some] = (peaks**2 > ONE_ROW * totals) & (peaks * response[rows] > 0)
            cells = each[every, :, rows] * is_trimmed[some, None]
            a[some] -= cells[:, :, None] * cells[:, None]
            b[some] -= cells * response[rows, None]
        return a, b, is_trimmed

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


def _is_hidden(together: Floats | float, alone: Floats | float, width: int) -> Flags:
    """From the log odds. If one of a pair is likely alone, the chains find the other beside it."""
    is_apart = (np.asarray(alone) < 0) | (width > 2)
    return np.asarray((together > np.maximum(alone + HIDDEN, LEAST_LOG_ODDS)) & is_apart)


def _solved(a: Floats, b: Floats) -> Floats:
    ridge = 1e-9 * (1 + np.einsum("pss->ps", a))[:, None] * np.eye(b.shape[1])
    return np.asarray(np.linalg.solve(a + ridge, b[..., None])[..., 0])


def _gains(a: Floats, b: Floats) -> Floats:
    """The most that the log likelihood can rise."""
    return np.asarray(0.5 * np.einsum("ps,ps->p", b, _solved(a, b)))
