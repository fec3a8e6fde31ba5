"""Findings that only stand in for a factor that many columns share.

No column holds the factor itself, so a sparse model takes the few that show it best, or that cancel
it in a real finding, and can be sure of them. Here the factors vie for their places, as columns.
"""

import numpy as np

from core.inference.finishing.checks.factors import factors, may_share_one
from core.inference.finishing.elimination import Contest, Model, findings_of, sharers
from core.inference.finishing.row_sample import RowSample, RowSampler
from core.inference.model.clipping import sparing_even_columns
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Indices, Problem, how_many, listed

MOST_MEMBERS, MOST_ROWS, MOST_CELLS = 200, 50_000, 2**22
PLAIN = 4.0  # the log odds by which a model with factors must beat the best without
LOSS = 2.0  # the log odds that they must take from a finding
FEWEST_RIVALS = 1000  # a factor pays as one of so many columns: among few, some causes resemble one


def warnings(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, draws: Draws
) -> list[str]:
    if not (lost := stand_ins(design, prior, inclusion, draws).tolist()):
        return []
    subject, them = how_many(len(lost), "feature"), "it" if len(lost) == 1 else "them"
    return [
        f"{subject} may only stand in for a pattern that many columns share, which explains the "
        f"labels better without {them}: {listed(lost, problem.names, len(lost))}. The pattern may "
        "be a batch, a site, size, ancestry, or many real effects of alike columns. If you "
        "know its source, fit again with that column in `always`, and in `categorical` too if it "
        "numbers the batches. If not, put ten or more principal components in `always`, and "
        "compare."
    ]


def stand_ins(design: Design, prior: Prior, inclusion: Floats, draws: Draws) -> Indices:
    """Among the features past 0.5, the likeliest first."""
    findings = findings_of(design, inclusion, MOST_MEMBERS)
    if not may_share_one(design, findings):
        return findings[:0]
    others = sharers(design, inclusion, draws, findings, MOST_MEMBERS)
    most = min(MOST_ROWS, MOST_CELLS // (len(design.always) + len(findings) + len(others)))
    sample = RowSampler(design, 0, by_class=True).some(most)
    design = sparing_even_columns(design)
    if not len(shared := factors(design, sample.rows, findings)):
        return findings[:0]
    return findings[_Contest(design, prior, sample, findings, others, shared).losers()]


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
    ) -> None:
        features, rows = np.concatenate([design.always, findings, others]), sample.rows
        cells = design.dense(features, design.selector(rows))
        np.clip(cells, *design.bulk[:, features, None].astype(np.float32), out=cells)
        sizes = [1 + len(design.always), len(findings), len(others), len(shared)]
        kinds = np.repeat(np.eye(4, dtype=bool), sizes, axis=1)
        _, self._findings, self._others, self._factors = kinds
        price = np.full(len(shared), np.log(min(prior.candidates / FEWEST_RIVALS, 1.0)))
        log_prior = np.concatenate([[np.inf], design.log_prior[features], price])
        columns = np.vstack([np.ones(len(rows)), cells, shared])
        super().__init__(design, prior, sample, columns, log_prior)

    def losers(self) -> Flags:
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
        return lost[self._findings] if best > bar + PLAIN else none

    def _with_factors(self, whole: Model) -> Model | None:
        """The best model among its terms, if it keeps a factor and a finding gave way to them.

        Factors must go last, since their stand-ins together may match them.
        """
        model = self.pruned(whole, self._others, self._others | self._findings)
        if model.terms[self._findings].all():
            return None
        model = self.pruned(model, self.is_free)
        return model if model.terms[self._factors].any() else None
