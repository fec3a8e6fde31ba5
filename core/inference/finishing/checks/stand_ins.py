"""Findings that only stand in for a factor that many columns share.

No column holds the factor itself, so a sparse model takes the few that show it best, or that cancel
it in a real finding, and can be sure of them. Here the factors vie for their places, as columns.
"""

from typing import NamedTuple

import numpy as np

from core.inference.finishing.checks.factors import factors, may_share_one
from core.inference.finishing.row_sample import RowSample, RowSampler
from core.inference.model.clipping import sparing_even_columns
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Indices, Problem, listed
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.sampling.exploring.score_tests import strongest

MOST_MEMBERS, MOST_ROWS, MOST_CELLS = 200, 50_000, 2**22
PLAIN = 4.0  # the log odds by which a model with factors must beat the best without
LOSS = 2.0  # the log odds that they must take from a finding
FEWEST_RIVALS = 1000  # a factor pays as one of so many columns: among few, some causes resemble one


def warnings(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, draws: Draws
) -> list[str]:
    if not (lost := stand_ins(design, prior, inclusion, draws).tolist()):
        return []
    subject, them = ("1 feature", "it") if len(lost) == 1 else (f"{len(lost)} features", "them")
    return [
        f"{subject} may only stand in for a pattern that many columns share, which explains the "
        f"labels better without {them}: {listed(lost, problem.names, len(lost))}. The pattern may "
        "be a batch, ancestry, depth of sequencing, or many real effects of alike columns. If you "
        "know its source, fit again with that column in `always`, and in `categorical` too if it "
        "numbers the batches. If not, put ten or more principal components in `always`, and "
        "compare."
    ]


def stand_ins(design: Design, prior: Prior, inclusion: Floats, draws: Draws) -> Indices:
    """Among the features past 0.5, the likeliest first."""
    likely = design.free[inclusion[design.free] > 0.5]
    findings = likely[np.argsort(-inclusion[likely], kind="stable")[:MOST_MEMBERS]]
    if not may_share_one(design, findings):
        return findings[:0]
    # A draw adds the effects that near copies share, none of which is a finding.
    others = np.intersect1d(draws.thinned(2).features, design.free_but(findings))
    others = strongest(inclusion, others, MOST_MEMBERS - len(findings))
    most = min(MOST_ROWS, MOST_CELLS // (len(design.always) + len(findings) + len(others)))
    sample = RowSampler(design, 0, by_class=True).some(most)
    design = sparing_even_columns(design)
    if not len(shared := factors(design, sample.rows, findings)):
        return findings[:0]
    return findings[_Contest(design, prior, sample, findings, others, shared).losers()]


class _Model(NamedTuple):
    """With a normal approximation to its coefficients, in which absent terms have zeros."""

    terms: Flags
    theta: Floats
    covariance: Floats
    evidence: float = np.nan  # its log posterior, once it is fitted

    def without(self, term: int) -> "_Model":
        terms, slopes = self.terms.copy(), self.covariance[term] / self.covariance[term, term]
        terms[term] = False
        covariance = self.covariance - np.outer(slopes, self.covariance[term])
        return _Model(terms, self.theta - slopes * self.theta[term], covariance)


class _Contest:
    """Columns are clipped as in the factors, which would otherwise win by their shape alone."""

    def __init__(
        self,
        design: Design,
        prior: Prior,
        sample: RowSample,
        findings: Indices,
        others: Indices,
        shared: Floats,
    ) -> None:
        features, rows = np.concatenate([design.always, findings, others]), sample.rows
        cells = design.dense(features, design.selector(rows))
        np.clip(cells, *design.bulk[:, features, None].astype(np.float32), out=cells)
        self._prior, self._columns = prior, np.vstack([np.ones(len(rows)), cells, shared])
        self._rows = np.array([2 * design.labels[rows] - 1, design.weights[rows]])
        self._offset = design.offset[rows] + sample.shift
        sizes = [1 + len(design.always), len(findings), len(others), len(shared)]
        kinds = np.repeat(np.eye(4, dtype=bool), sizes, axis=1)
        self._fixed, self._findings, self._others, self._factors = kinds
        price = np.full(len(shared), np.log(min(prior.candidates / FEWEST_RIVALS, 1.0)))
        self._log_prior = np.concatenate([[0], design.log_prior[features], price])
        self._odds = prior.log_odds(np.arange(len(self._columns) * 1.0))

    def losers(self) -> Flags:
        """Of the findings: those that the factors make unneeded, in a plainly better model."""
        features, none = ~self._factors, np.zeros(self._findings.sum(), bool)
        beside = self._with_factors(features | self._factors, np.zeros(len(features)))
        if beside and not beside.terms[self._factors].all():  # noise may have cost a finding
            beside = self._with_factors(features | beside.terms, beside.theta)
        if not beside:
            return none
        both = self._fitted(beside.terms | self._findings, beside.theta)
        plain = self._fitted(both.terms & features, both.theta)
        lost = self._findings & ~beside.terms & (self._worths(plain) > self._worths(both) + LOSS)
        if not lost.any():
            return none
        alone = self._pruned(self._fitted(features, plain.theta), self._others)
        bar = max(it.evidence for it in (plain, alone, self._pruned(alone, ~self._fixed)))
        # Elimination also drops a finding that separates its carriers, whose Wald score is low.
        best = max(beside.evidence, self._fitted(both.terms & ~lost, both.theta).evidence)
        return lost[self._findings] if best > bar + PLAIN else none

    def _with_factors(self, terms: Flags, start: Floats) -> _Model | None:
        """The best model among these terms, if it keeps a factor and a finding gave way to them."""
        model = self._pruned(
            self._fitted(terms, start), self._others, self._others | self._findings
        )
        if model.terms[self._findings].all():
            return None
        model = self._pruned(model, ~self._fixed)
        return model if model.terms[self._factors].any() else None

    def _pruned(self, model: _Model, *stages: Flags) -> _Model:
        """Backward elimination among each stage's terms in turn, with a refit after each.

        Factors must go last, since their stand-ins together may match them.
        """
        for open_to in stages:
            smaller = model
            while (worths := self._worths(smaller) * open_to).min() < 0:
                smaller = smaller.without(int(worths.argmin()))
            if smaller is not model:
                model = self._fitted(smaller.terms, smaller.theta)
        return model

    def _worths(self, model: _Model) -> Floats:
        """Each free member's log odds beside the others; else 0."""
        free, worths = np.flatnonzero(model.terms & ~self._fixed), np.zeros(len(model.terms))
        variance = np.abs(model.covariance[free, free]) + 1e-300
        evidence = self._prior.member_evidence(model.theta[free], variance)
        worths[free] = evidence + self._odds[len(free) - 1] + self._log_prior[free]
        return worths

    def _fitted(self, terms: Flags, start: Floats) -> _Model:
        columns, prior = self._columns[terms], self._prior
        mode = mode_of(columns, self._rows, self._offset, prior, start[terms], prior.slab.rate)
        theta, covariance = np.zeros(len(terms)), np.zeros((len(terms), len(terms)))
        theta[terms], covariance[np.ix_(terms, terms)] = mode.theta, mode.covariance
        free = terms & ~self._fixed
        odds = self._odds[: free.sum()].sum() + self._log_prior[free].sum()
        return _Model(terms, theta, covariance, mode.height + mode.log_volume + odds)
