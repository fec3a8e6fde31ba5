"""Findings that rest on what was filled into another column's gaps.

No filling is right if the gaps hide a column's highest values, say, and the columns that go with it
then make up for the error. The rows that have the column are free of that, so the findings are
weighed again on those.
"""

import numpy as np

from core.inference.finishing.elimination import FOUND, Contest, Model, findings_of, sharers
from core.inference.finishing.row_sample import RowSample, RowSampler
from core.inference.model.design import Design
from core.inference.model.filling.gaps import gaps_in
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Indices, Problem, how_many, listed
from core.inference.sampling.exploring.score_tests import strongest

MOST_MEMBERS, MOST_ROWS, MOST_CELLS = 100, 50_000, 2**21
MOST_ALIKE, MOST_SUSPECTS = 64, 6
ALIKE = 0.3  # a suspect's correlation with a finding, or its own probability
LEAST_SHARE, FEWEST_ROWS = 0.02, 10  # of gaps in a suspect; and of each class that have it
SHIFT = 2.0  # in the log odds of a suspect against a finding, from all rows to those
DIFFERS = 6.0  # or Hausman's (1978) squared score, between the finding's two estimates
BLIND = 30.0  # a ratio of their variances, past which those rows say nothing of the finding


def warnings(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, draws: Draws
) -> list[str]:
    if not (found := gap_fillers(problem, design, prior, inclusion, draws)):
        return []
    lost = list(dict.fromkeys(np.concatenate(list(found.values())).tolist()))
    subject = how_many(len(lost), "finding")
    columns = listed(list(found), problem.names)
    return [
        f"{subject} may only make up for the missing cells of {columns}, since the rows that have "
        f"those cells do not bear it out: {listed(lost, problem.names, len(lost))}. Fit those "
        "rows too, as `missing=drop` does if no other column has gaps, and trust the findings that "
        "both fits share; unless those rows are few, or of another kind, as where a question is "
        "skipped."
    ]


def gap_fillers(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, draws: Draws
) -> dict[int, Indices]:
    """By column with gaps, the findings that are not needed where it has none."""
    gappy = design.gappy[design.log_prior[design.gappy] > -np.inf]
    gappy = gappy[~np.isin(gappy, [*design.patchy])]  # too few rows have them to judge by
    findings = findings_of(design, inclusion, MOST_MEMBERS)
    if not (len(gappy) and len(findings)) or len(design.always) > MOST_MEMBERS:
        return {}
    likeness = inclusion[gappy]
    for row in design.correlation_rows(findings, gappy):
        likeness = np.maximum(likeness, np.abs(row))
    places = strongest(likeness, np.flatnonzero(likeness > ALIKE), MOST_ALIKE)
    rows = np.arange(len(problem.labels))[problem.has_weight]
    gaps = gaps_in(problem, rows, gappy[places])
    shares = gaps @ design.weights / design.weights.sum()
    risks = shares * likeness[places] ** 2 * (1 + inclusion[gappy[places]])
    chosen = strongest(risks, np.flatnonzero(shares > LEAST_SHARE), MOST_SUSPECTS)
    if not len(suspects := gappy[places[chosen]]):
        return {}
    others = sharers(design, inclusion, draws, findings, MOST_MEMBERS)
    members = design.union(design.always, findings, others)
    trial = _Trial(design, prior, inclusion, members, suspects)
    found = {
        j: trial.lost_beside(j, ~own)
        for j, own in zip(suspects.tolist(), gaps[chosen], strict=True)
    }
    return {j: lost for j, lost in found.items() if len(lost)}


class _Trial:
    def __init__(
        self, design: Design, prior: Prior, inclusion: Floats, members: Indices, suspects: Indices
    ) -> None:
        self._design, self._prior, self._inclusion = design, prior, inclusion
        self._features = np.append(-1, features := design.union(members, suspects))
        self._is_member = np.isin(self._features, np.append(-1, members))
        most = min(MOST_ROWS, MOST_CELLS // len(features))
        self._sample = RowSampler(design, 0, by_class=True).some(most)
        self._whole, count = Contest.among(design, prior, self._sample, features), 1 + len(features)
        self._start = self._whole.fitted(np.ones(count, bool), np.zeros(count))

    def lost_beside(self, suspect: int, has_it: Flags) -> Indices:
        (rows, shift, _), whole = self._sample, self._whole
        kept, is_own = has_it[rows], self._features == suspect
        if np.bincount(whole.rows[0, kept] > 0, minlength=2).min() < FEWEST_ROWS:
            return self._features[:0]
        sample = RowSample(rows[kept], shift)
        contest = Contest(
            self._design, self._prior, sample, whole.columns[:, kept], whole.log_prior
        )
        model = contest.refitted(self._is_member | is_own, self._start)
        beside = contest.pruned(model, contest.is_free & ~is_own)
        probabilities = np.append(0.0, self._inclusion[self._features[1:]])
        is_lost = (probabilities > FOUND) & ~beside.terms
        is_doubted = self._differs(model)
        if probabilities[at := int(is_own.argmax())] <= FOUND:
            apart = contest.pruned(contest.refitted(model.terms & ~is_own, model), contest.is_free)
            stated = np.log((probabilities[at] + 1e-9) / (probabilities + 1e-9))
            is_doubted |= apart.terms & (
                beside.evidence - apart.evidence > np.maximum(stated + SHIFT, -1)
            )
        return self._features[is_lost & is_doubted]

    def _differs(self, part: Model) -> Flags:
        """Whether each term is plainly weaker in that model than in the same one on all rows."""
        whole = self._start
        for term in np.flatnonzero(~part.terms).tolist():
            whole = whole.without(term, 0.0)
        own, theirs = part.covariance.diagonal(), whole.covariance.diagonal()
        fall = np.maximum((whole.theta - part.theta) * np.sign(whole.theta), 0.0)
        return np.asarray(
            (fall**2 > DIFFERS * np.maximum(own - theirs, 0.1 * own)) & (own < BLIND * theirs)
        )
