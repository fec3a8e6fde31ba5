"""Backward elimination among a few columns, each model weighed by Laplace's approximation."""

from collections.abc import Iterator
from itertools import chain, islice, repeat
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from core.inference.finishing.rates import at_suited_rate
from core.inference.finishing.row_sample import RowSample
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Indices
from core.inference.sampling.exploring.laplace import Mode, mode_of
from core.inference.sampling.exploring.score_tests import strongest

FOUND = 0.5  # an inclusion probability
BORNE_OUT = 0.6  # the share of a gain that the quadratic foretold, which a refit must show
PATIENCE, TOSS_UP = 8, 1.0  # after so many refits, a term with no worse log odds against it stays
SPARE_LINES = 4


def findings_of(design: Design, inclusion: Floats, most: int) -> Indices:
    """The likeliest first."""
    likely = design.free[inclusion[design.free] > FOUND]
    return likely[np.argsort(-inclusion[likely], kind="stable")[:most]]


def sharers(
    design: Design, inclusion: Floats, draws: Draws, findings: Indices, most: int
) -> Indices:
    """A draw adds the effects that near copies share, none of which is a finding."""
    others = np.intersect1d(
        design.union(draws.thinned(2).features), design.free_but(findings), True
    )
    return strongest(inclusion, others, most - len(findings))


def runners_up(design: Design, inclusion: Floats, findings: Indices, most: int) -> Indices:
    """About as many as `sharers`, but the likeliest, and so much the same for every seed."""
    others = design.free_but(findings)
    count = SPARE_LINES + round(2 * inclusion[others].sum())
    return np.sort(strongest(inclusion, others, min(count, most - len(findings))))


class Model(NamedTuple):
    """With a normal approximation to its coefficients, in which absent terms have zeros."""

    terms: Flags
    theta: Floats
    covariance: Floats
    evidence: float  # its log posterior
    rate: float  # of the slab, under which those hold

    def without(self, term: int, worth: float) -> "Model":
        terms, slopes = self.terms.copy(), self.covariance[term] / self.covariance[term, term]
        terms[term] = False
        covariance = self.covariance - np.outer(slopes, self.covariance[term])
        theta = self.theta - slopes * self.theta[term]
        return Model(terms, theta, covariance, self.evidence - worth, self.rate)


class Contest:
    """The first of the `columns` is of ones. Those whose `log_prior` is infinite are always in."""

    def __init__(
        self, design: Design, prior: Prior, sample: RowSample, columns: Floats, log_prior: Floats
    ) -> None:
        self.columns, self.log_prior, self._prior = columns, log_prior, prior
        self.rows = np.array([2 * design.labels[sample.rows] - 1, design.weights[sample.rows]])
        self.offset = design.offset[sample.rows] + sample.shift
        self.levels = design.levels.of(sample.rows)
        self.is_free = np.isfinite(log_prior)
        self.odds = prior.log_odds(np.arange(len(columns) + 1.0))

    @staticmethod
    def among(design: Design, prior: Prior, sample: RowSample, features: Indices) -> "Contest":
        """Of the intercept, and then these features as they are."""
        cells = design.dense(features, design.selector(sample.rows))
        columns = np.vstack([np.ones(len(sample.rows)), cells])
        log_prior = np.append(np.inf, design.log_prior[features])
        return Contest(design, prior, sample, columns, log_prior)

    def fitted(self, terms: Flags, start: Floats, rate: float | None = None) -> Model:
        data = self.columns[terms], self.rows, self.offset

        def fit(prior: Prior, theta: Floats) -> Mode:
            return mode_of(*data, prior, theta, prior.slab.rate, self.levels)

        mode = at_suited_rate(fit, self._prior, start[terms], rate or self._prior.slab.rate)
        theta, covariance = np.zeros(len(terms)), np.zeros((len(terms), len(terms)))
        theta[terms], covariance[np.ix_(terms, terms)] = mode.theta, mode.covariance
        free = terms & self.is_free
        odds = self.odds[: free.sum()].sum() + self.log_prior[free].sum()
        return Model(terms, theta, covariance, mode.evidence + odds, mode.rate)

    def refitted(self, terms: Flags, near: Model) -> Model:
        """From a model of this contest, or of its first columns."""
        return self.fitted(terms, np.pad(near.theta, (0, len(terms) - len(near.theta))), near.rate)

    def expansion(self, model: Model) -> tuple[Floats, Floats]:
        """The rows' curvatures and residuals."""
        (signs, weights), fixed = self.rows, model.theta @ self.columns + self.offset
        other = expit(-signs * self.levels.added_to(fixed, self.rows)[0])
        return weights * other * (1 - other), weights * signs * other

    def worths(self, model: Model) -> Floats:
        """Each free member's log odds beside the others; else 0."""
        free, worths = np.flatnonzero(model.terms & self.is_free), np.zeros(len(model.terms))
        odds = self.odds[max(len(free) - 1, 0)] + self.log_prior[free]
        worths[free] = self.member_evidence(model, free) + odds
        return worths

    def member_evidence(self, model: Model, terms: Indices | int) -> Floats:
        variance = np.abs(model.covariance[terms, terms]) + 1e-300
        return self._prior.at_rate(model.rate).member_evidence(model.theta[terms], variance)

    def thinned(self, model: Model, open_to: Flags) -> Model:
        """Without those of these terms that are not worth their place; and not refitted."""
        for smaller in self._descent(model, open_to, 0.0):
            model = smaller
        return model

    def pruned(self, model: Model, *stages: Flags) -> Model:
        """Thinned among each stage's terms in turn, in steps that refits bear out.

        The quadratic makes little of the strongest terms, once they all but separate some rows
        (the Hauck-Donner effect). And it errs the more, the more terms have gone.
        """
        for open_to in stages:
            most, bars = len(open_to), chain(repeat(0.0, PATIENCE), repeat(-TOSS_UP))
            while steps := list(islice(self._descent(model, open_to, next(bars)), most)):
                refit = self.refitted(steps[-1].terms, steps[-1])
                foretold = steps[-1].evidence - model.evidence
                if refit.evidence > model.evidence + (BORNE_OUT * foretold if steps[1:] else 0.0):
                    model, most = refit, 2 * len(steps)
                elif steps[1:]:
                    most = len(steps) // 2
                else:
                    open_to = open_to & refit.terms
        return model

    def _descent(self, model: Model, open_to: Flags, bar: float) -> Iterator[Model]:
        """One term fewer at a time, while one is worth less than the `bar`."""
        while (worths := self.worths(model) * open_to).min() < bar:
            yield (model := model.without(int(worths.argmin()), worths.min()))
