"""Findings that only stand in for a factor that many columns share.

No column holds the factor itself, so a sparse model takes the few that show it best, or that cancel
it in a real finding, and can be sure of them. Here the factors vie for their places, as columns.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from core.inference.finishing.checks.depth import depths
from core.inference.finishing.checks.factors import factors, may_share_one
from core.inference.finishing.elimination import Contest, Model, findings_of, sharers
from core.inference.finishing.row_sample import RowSample, RowSampler, spaced
from core.inference.model.clipping import sparing_even_columns
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Indices, Problem, how_many, listed

MOST_MEMBERS, MOST_ROWS, MOST_CELLS = 200, 50_000, 2**22
# The log odds by which a model with factors must beat the best without; and one with the depth.
PLAIN, DEPTH_PLAIN = 4.0, 2.0
LOSS = 2.0  # the log odds that they must take from a finding
FEWEST_RIVALS = 1000  # a factor pays as one of so many columns: among few, some causes resemble one
SAME, RANKED_ROWS = 0.95, 500  # a correlation of ranks
_PATTERN = (
    "a pattern that many columns share, which explains",
    "The pattern may be a batch, a site, size, ancestry, or many real effects of alike columns. If "
    "you know its source, fit again with that column in `always`, and in `categorical` too if it "
    "numbers the batches. If not, put ten or more principal components in `always`, and compare.",
)
_DEPTH = (
    "the rows' totals or their numbers of zeros, which explain",
    "If those follow the depth of sequencing or the amount of a sample, add the log of each row's "
    "total as a column, and name it in `always`; or thin all rows to one depth.",
)


def warnings(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, draws: Draws
) -> list[str]:
    if not len(findings := findings_of(design, inclusion, MOST_MEMBERS)):
        return []
    trial = _Trial(design, prior, inclusion, draws, findings)
    by_depth = trial.lost_to_depth(problem).tolist()
    by_factors = [j for j in trial.lost_to_factors().tolist() if j not in by_depth]
    causes = (by_depth, _DEPTH), (by_factors, _PATTERN)
    return [
        f"{how_many(len(lost), 'feature')} may only stand in for {cause} the labels "
        f"better without {'it' if len(lost) == 1 else 'them'}: "
        f"{listed(lost, problem.names, len(lost))}. {remedy}"
        for lost, (cause, remedy) in causes
        if lost
    ]


@dataclass(frozen=True)
class _Trial:
    """Of the features past 0.5, the likeliest first."""

    design: Design
    prior: Prior
    inclusion: Floats
    draws: Draws
    findings: Indices

    def lost_to_factors(self) -> Indices:
        if not may_share_one(self.design, self.findings):
            return self.findings[:0]
        shared = factors(self._sparing, self._sample.rows, self.findings)
        return self._lost(shared, np.log(min(self.prior.candidates / FEWEST_RIVALS, 1.0)), PLAIN)

    def lost_to_depth(self, problem: Problem) -> Indices:
        """Which is as likely to matter as not, however many the columns are."""
        shared = depths(problem, self.design, self._sample.rows)
        shared = shared[[not self._is_a_finding(it) for it in shared]]
        odds = float(self.prior.log_odds(np.full(1, len(self.findings), float))[0])
        return self._lost(shared, max(-odds, 0.0), DEPTH_PLAIN)

    def _is_a_finding(self, total: Floats) -> bool:
        """In another shape, as where one column, such as an income, makes up nearly all of it."""
        some = spaced(np.arange(len(total)), RANKED_ROWS)
        cells = self.design.dense(self.findings, self._sample.rows[some])
        ranks = np.vstack([total[some], cells]).argsort(kind="stable").argsort()
        return bool((np.asarray(np.corrcoef(ranks))[0, 1:] > SAME).any())

    def _lost(self, shared: Floats, log_odds: float, margin: float) -> Indices:
        """`log_odds` are a factor's, relative to a column's."""
        if not len(shared):
            return self.findings[:0]
        members = self.findings, self._others
        contest = _Contest(self._sparing, self.prior, self._sample, *members, shared, log_odds)
        return self.findings[contest.losers(margin)]

    @cached_property
    def _sparing(self) -> Design:
        return sparing_even_columns(self.design)

    @cached_property
    def _others(self) -> Indices:
        return sharers(self.design, self.inclusion, self.draws, self.findings, MOST_MEMBERS)

    @cached_property
    def _sample(self) -> RowSample:
        width = len(self.design.always) + len(self.findings) + len(self._others)
        return RowSampler(self.design, 0, by_class=True).some(min(MOST_ROWS, MOST_CELLS // width))


class _Contest(Contest):
    """Columns are clipped as in the factors, which would otherwise win by their shape alone."""

    def __init__(
        self,
        design: Design,
        prior: Prior,
        sample: RowSample,
        findings: Indices,
        others: Indices,
        shared: Floats,
        log_odds: float,
    ) -> None:
        features, rows = np.concatenate([design.always, findings, others]), sample.rows
        cells = design.dense(features, design.selector(rows))
        np.clip(cells, *design.bulk[:, features, None].astype(np.float32), out=cells)
        sizes = [1 + len(design.always), len(findings), len(others), len(shared)]
        kinds = np.repeat(np.eye(4, dtype=bool), sizes, axis=1)
        _, self._findings, self._others, self._factors = kinds
        log_prior = np.concatenate([[np.inf], design.log_prior[features], [log_odds] * len(shared)])
        columns = np.vstack([np.ones(len(rows)), cells, shared])
        super().__init__(design, prior, sample, columns, log_prior)

    def losers(self, margin: float) -> Flags:
        """Of the findings: those that the factors make unneeded, in a plainly better model."""
        features, none = ~self._factors, np.zeros(self._findings.sum(), bool)
        beside = self._with_factors(self.fitted(features | self._factors, np.zeros(len(features))))
        if beside and not beside.terms[self._factors].all():  # noise may have cost a finding
            beside = self._with_factors(self.refitted(features | beside.terms, beside))
        if not beside:
            return none
        both = self.refitted(beside.terms | self._findings, beside)
        plain = self.refitted(both.terms & features, both)
        lost = self._findings & ~beside.terms & (self.worths(plain) > self.worths(both) + LOSS)
        if not lost.any():
            return none
        alone = self.pruned(self.refitted(features, plain), self._others)
        bar = max(it.evidence for it in (plain, alone, self.pruned(alone, self.is_free)))
        # Elimination may also have dropped findings that are not lost.
        best = max(beside.evidence, self.refitted(both.terms & ~lost, both).evidence)
        return lost[self._findings] if best > bar + margin else none

    def _with_factors(self, whole: Model) -> Model | None:
        """The best model among its terms, if it keeps a factor and a finding gave way to them.

        Factors must go last, since their stand-ins together may match them.
        """
        model = self.pruned(whole, self._others, self._others | self._findings)
        if model.terms[self._findings].all():
            return None
        model = self.pruned(model, self.is_free)
        return model if model.terms[self._factors].any() else None
