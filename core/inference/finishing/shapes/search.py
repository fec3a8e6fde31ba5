"""Shapes vie with the findings for their places.

A straight line misses an effect at both ends of a column, and draws a step or a log badly. Other
columns then make up for that, and a fit can be sure of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.finishing.elimination import FOUND, Contest, Model, findings_of, sharers
from core.inference.finishing.row_order import dispersions
from core.inference.finishing.row_sample import RowSample, RowSampler
from core.inference.finishing.shapes.bins import sums_in
from core.inference.finishing.shapes.suspects import Categories, Numbers, Shape, worth_a_look
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Indices, Problem, name_of
from core.inference.sampling.exploring.score_tests import strongest
from core.inference.threads import ThreadPool

MOST_MEMBERS, MOST_ROWS, MOST_CELLS = 100, 50_000, 2**22
SIGNAL = 9.0  # a squared score of some step or bowl, beyond the prior's price, that gets a trial
MIMICS = 0.1  # as does this share of another finding's variance, held by a column's bins
MOST_TRIED, MOST_NEW, ROUNDS = 32, 12, 3
PLAIN = 2.0  # the log odds that a column's shapes must add to the best model without them

Suspects = Numbers | Categories


class Bend(NamedTuple):
    """A column that plainly does not act as the model has it."""

    name: str
    shapes: list[Shape]  # none for a category
    is_missed: bool
    stand_ins: Indices  # the findings that it makes unneeded


class _Term(NamedTuple):
    suspects: Suspects
    place: int
    heights: Floats
    log_prior: float


def find_bends(
    problem: Problem,
    design: Design,
    prior: Prior,
    inclusion: Floats,
    theta: Floats,
    draws: Draws,
    pool: ThreadPool,
) -> list[Bend]:
    """`theta` is the intercept, then the posterior mean of every coefficient."""
    findings = findings_of(design, inclusion, MOST_MEMBERS + 1)
    if len(findings) + len(design.always) > MOST_MEMBERS:
        return []
    log_odds = design.log_odds_by(theta)
    features = worth_a_look(design, findings, log_odds, design.labels - expit(log_odds), pool)
    most = min(MOST_ROWS, MOST_CELLS // (len(features) + 1))
    sample = RowSampler(design, 0, by_class=True).some(most)
    kinds: list[Suspects] = [Numbers(design, features, sample.rows)]
    if problem.categories:
        kinds.append(Categories(design, problem.categories, sample.rows))
    price = -float(prior.log_odds(np.full(1, float(len(findings))))[0])
    for suspects in kinds:
        suspects.keep(_promising(design, suspects, sample, findings, log_odds, price))
    if not (kinds := [it for it in kinds if len(it.codes)]):
        return []
    others = sharers(design, inclusion, draws, findings, MOST_MEMBERS)
    search = _Search(design, prior, sample, np.concatenate([design.always, findings, others]))
    search.run(kinds, theta)
    return list(search.bends(problem, inclusion))


def _promising(
    design: Design,
    suspects: Suspects,
    sample: RowSample,
    findings: Indices,
    log_odds: Floats,
    price: float,
) -> Indices:
    """Those whose bins leave a pattern in the residuals, or could pass for another finding."""
    rows, chance = sample.rows, expit(log_odds[sample.rows] + sample.shift)
    curvature = design.weights[rows] * chance * (1 - chance) + 1e-30
    residual = design.weights[rows] * (design.labels[rows] - chance)
    cells = design.dense(findings, design.selector(rows))
    cells = cells - (cells @ curvature / curvature.sum())[:, None]
    residual -= curvature * residual.sum() / curvature.sum()
    sums = sums_in(
        suspects.codes, np.vstack([curvature, residual, cells * curvature]), suspects.bins
    )
    masses, pulls, total = sums[..., 0], sums[..., 1], curvature.sum()
    below = np.cumsum(masses, axis=1)
    steps = np.cumsum(pulls, axis=1) ** 2 / (below * (1 - below / total) + 1)
    bowl = ((2 * below - masses) / total - 1) ** 2
    bowls = (bowl * pulls).sum(axis=1) ** 2 / (total * 4 / 45 + 1)
    levels = ((pulls**2 - 2 * masses) / (masses + 1)).sum(axis=1)
    is_own = _ownership(suspects, findings)
    signal = np.maximum.reduce([steps.max(axis=1), bowls, levels]) - SIGNAL
    signal -= 2 * max(price - 2, 0) * ~is_own.any(axis=1)
    mimicry = (_mimicry(sums[..., 2:], masses, cells**2 @ curvature) * ~is_own).max(1, initial=0)
    mimicry -= np.count_nonzero(masses, axis=1) * (curvature @ curvature) / total**2 * 2
    hopes = np.maximum(signal / SIGNAL, (mimicry - MIMICS) * (1 + is_own.any(axis=1)))
    return strongest(hopes, np.flatnonzero(hopes > 0), MOST_TRIED)


def _ownership(suspects: Suspects, features: Indices) -> Flags:
    """Suspects x features: whether the feature is the suspect's own line, or one of its levels."""
    if isinstance(suspects, Numbers):
        return np.equal.outer(suspects.features, features)
    owns = [np.isin(features, it) for it in suspects.owned]
    return np.array(owns, bool).reshape(len(owns), len(features))


def _mimicry(crosses: Floats, masses: Floats, squares: Floats) -> Floats:
    """Suspects x centred columns: the share of its squares that the suspect's bins explain."""
    return np.asarray((crosses**2 / (masses[..., None] + 1e-30)).sum(axis=1) / (squares + 1e-30))


class _Search:
    """Its terms are the intercept, then the `features`, and then shapes."""

    def __init__(self, design: Design, prior: Prior, sample: RowSample, features: Indices) -> None:
        self._design, self._prior, self._sample, self._features = design, prior, sample, features
        self._contest = Contest.among(design, prior, sample, features)
        self._lines, self._terms = 1 + len(features), list[_Term]()

    def run(self, kinds: list[Suspects], theta: Floats) -> None:
        """Leaves `_whole`: the model of all lines, and of the shapes that proved their worth."""
        start = theta[np.append(0, self._features + 1)]
        self._whole = best = self._contest.fitted(np.ones(self._lines, bool), start)
        best = self._contest.thinned(best, self._contest.is_free)
        for _ in range(ROUNDS):
            offered = [it for suspects in kinds for it in self._hopeful(suspects, best)]
            if not (new := [it for _, it in sorted(offered, key=lambda it: -it[0])[:MOST_NEW]]):
                return
            contest = self._with(new)
            terms = np.append(self._whole.terms, np.ones(len(new), bool))
            whole = contest.fitted(terms, np.append(self._whole.theta, np.zeros(len(new))))
            reached = contest.pruned(whole, contest.is_free)
            if not reached.terms[-len(new) :].any() or reached.evidence < best.evidence:
                return
            self._contest, self._terms = contest, self._terms + new
            terms = reached.terms | (np.arange(len(terms)) < self._lines)
            self._whole = contest.fitted(terms, whole.theta)
            best = contest.thinned(self._whole, contest.is_free)

    def _with(self, new: list[_Term]) -> Contest:
        shapes = [it.suspects.column(it.place, it.heights) for it in new]
        columns = np.vstack([self._contest.columns, *shapes])
        log_prior = np.append(self._contest.log_prior, [it.log_prior for it in new])
        return Contest(self._design, self._prior, self._sample, columns, log_prior)

    def _hopeful(self, suspects: Suspects, model: Model) -> Iterator[tuple[float, _Term]]:
        """Each suspect's best shape, if a score test says that it gains, with the members that it
        would make unneeded left out.
        """
        contest, prior, terms = self._contest, self._prior, model.terms.nonzero()[0]
        columns, theta, (signs, weights) = contest.columns[terms], model.theta[terms], contest.rows
        other = expit(-signs * (theta @ columns + contest.offset))
        curvature = weights * other * (1 - other)
        rows = np.vstack([weights * signs * other, columns * curvature])
        # The model's own is from before its thinning, and would not cancel against these sums.
        covariance = np.linalg.inv(rows[1:] @ columns.T + np.eye(len(terms)) / 2)
        sums = sums_in(suspects.codes, rows, suspects.bins)
        pulls, crosses, masses = sums[..., 0], sums[..., 1:], sums[..., 1]
        means = columns @ curvature / (curvature.sum() + 1e-30)
        centred = crosses - masses[..., None] * means
        is_mimicked = (
            _mimicry(centred, masses, (columns - means[:, None]) ** 2 @ curvature) > MIMICS
        )
        loose = is_mimicked * theta * contest.is_free[terms]
        # A shape hands nothing over, or its copy would escape the price of having been chosen.
        freed = [np.vecdot(centred, it[:, None]) for it in (loose, loose * (terms < self._lines))]
        heights, log_prior = suspects.offers(np.array([masses, pulls, *freed]))
        own = [self._design.log_prior[it].max() for it in suspects.owned]
        log_prior = log_prior + np.nan_to_num(own, posinf=0.0)[:, None]

        slopes = (overlaps := heights @ crosses) @ covariance
        information = (heights**2 @ masses[..., None])[..., 0] - (slopes * overlaps).sum(axis=2)
        variance = 1 / (np.maximum(information, 0.0) + 1)
        effect = ((heights @ pulls[..., None])[..., 0] - slopes @ (rows[0] @ columns.T)) * variance
        odds = contest.odds[contest.is_free[terms].sum()]
        gains = prior.member_evidence(effect, variance) + log_prior + odds
        left = prior.member_evidence(
            theta - slopes * effect[..., None],
            np.abs(covariance.diagonal()) + slopes**2 * variance[..., None] + 1e-300,
        )
        gains -= np.minimum(left + odds + contest.log_prior[terms], 0.0).sum(axis=2)
        for place, at in enumerate(gains.argmax(axis=1)):
            if gains[place, at] > 0:
                yield (
                    gains[place, at],
                    _Term(suspects, place, heights[place, at], log_prior[place, at]),
                )

    def _dispersion(self, model: Model, terms: Indices) -> float:
        """Of the scores for these terms together: a free shape would learn clusters' labels."""
        contest, (signs, weights) = self._contest, self._contest.rows
        others = expit(-signs * (model.theta @ contest.columns + contest.offset))
        pulls = np.linalg.solve(model.covariance[np.ix_(terms, terms)], model.theta[terms])
        direction = pulls @ model.covariance[terms] @ contest.columns
        return float(dispersions(direction[None] * weights * signs * others, signs > 0)[0])

    def bends(self, problem: Problem, inclusion: Floats) -> Iterator[Bend]:
        contest, lines = self._contest, slice(1, self._lines)
        best = contest.thinned(self._whole, contest.is_free)
        by_column: dict[tuple[Suspects, int], list[int]] = {}
        for at in best.terms[self._lines :].nonzero()[0].tolist():
            by_column.setdefault(self._terms[at][:2], []).append(at)
        shaped = np.concatenate([[-1], *(suspects.owned[place] for suspects, place in by_column)])
        is_lost = (inclusion[self._features] > FOUND) & ~best.terms[lines]
        is_lost &= ~np.isin(self._features, shaped)
        for (suspects, place), own in by_column.items():
            rival = self._whole
            for at in own:
                rival = rival.without(self._lines + at, contest.worths(rival)[self._lines + at])
            rival = contest.thinned(rival, contest.is_free)
            terms = self._lines + np.array(own)
            price = np.maximum(-contest.log_prior[terms] - contest.odds[rival.terms.sum()], 0).sum()
            gain = best.evidence - rival.evidence
            affords = (gain + price) / (PLAIN + price)  # a dispersion up to this
            if gain <= PLAIN or self._dispersion(best, terms) > affords:
                continue
            is_missed = inclusion[suspects.owned[place]].max() <= FOUND
            lost = self._features[is_lost & rival.terms[lines]]
            if isinstance(suspects, Categories):
                yield Bend(suspects.names[place], [], is_missed, lost)
                continue
            shapes = [suspects.shape(place, self._terms[at].heights) for at in own]
            name = name_of(shapes[0].feature, problem.names)
            yield Bend(name, shapes, is_missed, lost)
