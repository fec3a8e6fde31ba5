"""The features on which pairs would mislead.

An effect within subjects need not be the population's. A noisy measure of a lasting trait tells
subjects apart, and says nothing within one. A marker that rises with an illness says much within
one, and little between them if their baselines differ.
"""

from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.model.logistic import Logistic
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.subjects.pairs import Pairs
from core.inference.subjects.regression import Estimates, Regression, Trials, most_members
from core.inference.subjects.scatter import Scatter
from core.inference.threads import ThreadPool

# Squared z scores. Two estimates differ at PLAIN, or at NOTABLE if the rows' own is notable too.
NOTABLE, PLAIN = 4.0, 6.0
MOST_JUDGED, MOST_APART = 32, 16  # features
UNRULY = (2.0, 0.01)  # times the usual dispersion, and its chance
LEAST_PART = 0.05  # of the rows' information, under which the pairs have no say on a feature


class Doubts(NamedTuple):
    apart: Flags  # their effects in pairs are not those in rows, and count for nothing
    dispersion: float  # by which all pairs overstate their evidence
    features: Indices  # whose effects in pairs get a term of their own
    sds: Floats  # of that term; infinite for one that is `apart`
    worst: float  # the dispersion that would make those with a finite one needless

    def evened(self) -> "Doubts":
        """For a method that only climbs, where a term could take its feature's place."""
        kept = np.isinf(self.sds)
        return Doubts(self.apart, self.worst, self.features[kept], self.sds[kept], self.worst)


def beside_rows(
    pairs: Pairs, scatter: Scatter, prior: Prior, intercept: float, theta: Floats, pool: ThreadPool
) -> Doubts:
    """From a sparse model of the rows alone. A member hides its near copies, so the other features
    are also tried without any.
    """
    design, usual = pairs.design, scatter.usual
    members = strongest(np.abs(theta), np.flatnonzero(theta), most_members(pairs))
    fitted = Regression(pairs, prior, members)
    rows, paired = _by_rows(design, intercept, theta, pool), fitted.estimates(pool)
    singly, paired_singly = rows, paired
    if len(members):
        singly = _by_rows(design, Logistic(design).base_rate()[0], 0 * theta, pool)
        paired_singly = Regression(pairs, prior, members[:0]).estimates(pool)
    is_open = design.log_prior > -np.inf
    is_open &= paired_singly.precisions > LEAST_PART * singly.precisions
    paired, paired_singly = (
        it._replace(precisions=it.precisions / usual) for it in (paired, paired_singly)
    )
    apart = _differ(rows, paired)
    apart |= (theta == 0) & (singly.squares > NOTABLE) & _differ(singly, paired_singly)

    together = np.maximum(rows.beside(paired), singly.beside(paired_singly) / 2)
    judged = _judged(design, together + 2 * NOTABLE * (theta != 0), is_open & ~apart)
    trials = fitted.trials(judged)
    apart |= scatter.is_over(usual, *UNRULY)  # unless it had a trial
    apart[judged] = _differ(rows.take(judged), trials.robust(usual))
    telling = np.flatnonzero(is_open & apart & (paired.squares > NOTABLE))
    return _doubts(apart, strongest(paired.squares, telling, MOST_APART), judged, trials, usual)


def by_themselves(pairs: Pairs, prior: Prior, pool: ThreadPool) -> Doubts:
    """For a fit of the pairs alone."""
    design, is_open = pairs.design, pairs.design.log_prior > -np.inf
    fitted = Regression(pairs, prior, design.always)
    usual = fitted.scatters(pool).usual
    judged = _judged(design, fitted.estimates(pool).squares / usual, is_open)
    return _doubts(np.zeros_like(is_open), judged[:0], judged, fitted.trials(judged), usual)


def _doubts(apart: Flags, own: Indices, judged: Indices, trials: Trials, usual: float) -> Doubts:
    """Of the features that are `apart`, those in `own` get a free term."""
    excess = trials.excess(usual) * ~apart[judged]
    sds = np.append(np.full(len(own), np.inf), np.sqrt(excess[excess > 0]))
    worst = usual + float((excess / trials.stated).max(initial=0.0))
    return Doubts(apart, usual, np.append(own, judged[excess > 0]), sds, worst)


def _judged(design: Design, squares: Floats, is_open: Flags) -> Indices:
    squares = squares + 2 * NOTABLE * (design.log_prior == np.inf)
    return strongest(squares, np.flatnonzero(is_open & (squares > NOTABLE)), MOST_JUDGED)


def _by_rows(design: Design, intercept: float, theta: Floats, pool: ThreadPool) -> Estimates:
    likelihood, log_odds = Logistic(design), design.log_odds_by(np.append(intercept, theta))
    curvature, residual = likelihood.curvature(log_odds), likelihood.residual(log_odds)
    sums, squares, slopes = design.moments(curvature, residual, pool)
    means = sums / (curvature.sum() + 1e-300)
    return Estimates.stepped(theta, slopes - means * residual.sum(), squares - means * sums)


def _differ(rows: Estimates, paired: Estimates) -> Flags:
    """Sooner where the pairs would take evidence from the rows."""
    gaps = rows.against(paired)
    is_refuted = (rows.squares > NOTABLE) & (gaps > np.maximum(paired.squares, NOTABLE))
    return is_refuted | (gaps > PLAIN)
