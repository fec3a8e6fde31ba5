"""An effect that is bent because the rows that lack its cell are not at their fillings' risk.

Where the outcome is rare, the mean risk over a cell's likely values is far above the risk at their
mean. So even gaps at random raise the intercept, and flatten the slope in the other rows.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from core.inference.finishing.elimination import Contest, Model, findings_of, sharers
from core.inference.finishing.row_sample import RowSampler, spaced
from core.inference.model.design import Design
from core.inference.model.filling.gaps import gaps_in
from core.inference.model.prior import Prior
from core.inference.posterior.draws import Draws
from core.inference.problem import Flags, Floats, Problem, listed

MOST_MEMBERS, MOST_ROWS, MOST_CELLS = 100, 50_000, 2**21
MOST_SUSPECTS, LEAST_SHARE = 6, 0.02  # and of gaps in each
POINTS = 64  # of the given cells, and of the rows with gaps, over which a risk is averaged
# A bias counts from so many of the effect's standard deviations, and such a factor. The labels must
# show the gaps' level by this squared score, unless they bear out half of what is to be expected.
BIAS, FACTOR, PLAIN = 1.3, 1.07, 10.0


def warnings(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, draws: Draws
) -> list[str]:
    findings = findings_of(design, inclusion, MOST_MEMBERS)
    gappy = findings[np.isin(findings, design.gappy) & ~np.isin(findings, [*design.patchy])]
    if not len(gappy) or len(design.always) > MOST_MEMBERS:
        return []
    gaps = gaps_in(problem, np.arange(len(problem.labels))[problem.has_weight], gappy)
    places = np.flatnonzero(gaps @ design.weights > LEAST_SHARE * design.weights.sum())
    if not len(places):
        return []
    others = sharers(design, inclusion, draws, findings, MOST_MEMBERS)
    members = design.union(design.always, findings, others)
    sample = RowSampler(design, 0, by_class=True).some(min(MOST_ROWS, MOST_CELLS // len(members)))
    plain, count = Contest.among(design, prior, sample, members), len(members) + 1
    model, changes = plain.fitted(np.ones(count, bool), np.zeros(count)), dict[int, str]()
    for at in places[:MOST_SUSPECTS]:
        is_gap, term = gaps[at, sample.rows], 1 + int(members.searchsorted(gappy[at]))
        columns, log_prior = np.vstack([plain.columns, is_gap]), np.append(plain.log_prior, np.inf)
        contest = Contest(design, prior, sample, columns, log_prior)
        levelled = contest.refitted(np.ones(count + 1, bool), model)
        if _Comparison(contest, model, levelled, term).is_bent(is_gap, sample.shift):
            now, then = (it.theta[term] / design.scale[gappy[at]] for it in (model, levelled))
            changes[int(gappy[at])] = f"from about {now:.3g} to {then:.3g}"
    return [
        f"Filled cells bend the effect of {listed([*changes], problem.names)}. If the rows that "
        f"lack the cell get a risk of their own, it goes {', '.join([*changes.values()][:5])}. For "
        "that fit, use `missing=indicator`, and name such a column in `always`."
    ] * bool(changes)


class _Comparison(NamedTuple):
    contest: Contest  # whose last column marks the gaps
    plain: Model  # without it
    levelled: Model
    term: int

    def is_bent(self, is_gap: Flags, shift: float) -> bool:
        own, overall = self.levelled.theta[self.term], self.plain.theta[self.term]
        sd = self.plain.covariance[self.term, self.term] ** 0.5
        least = max(BIAS * sd, (FACTOR - 1) * abs(overall))
        if abs(own - overall) < least or is_gap.all() or not is_gap.any():
            return False
        level, variance = self.levelled.theta[-1], self.levelled.covariance[-1, -1]
        share = self._expected_level(is_gap, shift) / level
        is_expected = 0 < share < 2 and share * abs(own - overall) > least
        return bool(is_expected or level**2 > PLAIN * variance)

    def _expected_level(self, is_gap: Flags, shift: float) -> float:
        """If the gaps hide cells like the given ones, as far as their fillings do not show them."""
        contest, theta = self.contest, self.levelled.theta
        cells = contest.columns[self.term]
        given = np.sort(cells[~is_gap] - cells[~is_gap].mean())
        hidden = max(1 - cells[is_gap].var() / (given.var() + 1e-300), 0.0) ** 0.5
        filled = np.sort((theta[:-1] @ contest.columns[:-1] + contest.offset - shift)[is_gap])
        filled, given = (it[spaced(np.arange(len(it)), POINTS)] for it in (filled, given))
        risks = expit(filled[:, None] + theta[self.term] * hidden * given), expit(filled)
        return float(np.subtract(*logit(np.clip([it.mean() for it in risks], 1e-12, 1 - 1e-12))))
