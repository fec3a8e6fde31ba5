"""Findings that rest on taking the rows of one subject, site or batch for independent ones.

Whatever it is called, a column that tells such rows apart shows it: the residuals agree within its
values. So may the order of the rows. The findings are then weighed again, with the variances of
Liang and Zeger (1986).
"""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from scipy.special import expit

from core.inference.finishing import row_order
from core.inference.finishing.checks.dependence import copied_rows
from core.inference.finishing.checks.dependence.groupings import Grouping, by_levels
from core.inference.finishing.elimination import FOUND
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices, Problem, listed
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.sampling.exploring.score_tests import strongest

FEWEST_GROUPS = 20
FEWEST_OF_A_CLASS = 5  # groups; with fewer, the column is more likely a finer label
MOST_MEMBERS, MOST_CELLS = 100, 2**24
SURE = 6.0  # standard errors by which the residuals must agree
LOUDEST = 3.0  # the most that one group counts for: a lone value may have an effect of its own
SMOOTH = 0.35  # a correlation between neighbouring values' residuals, which no id has
BETWEEN = 0.7  # of a column's variance, that lies between the groups whose trait it is
OVERSTATED = 2.0  # a finding's variance, over what the model says


def warnings(
    problem: Problem,
    design: Design,
    prior: Prior,
    inclusion: Floats,
    theta: Floats,
    columns: Sequence[Grouping],
) -> list[str]:
    """`theta` is the intercept, then the posterior mean of every coefficient. `columns` are the
    groupings by values.
    """
    if problem.subjects is not None or not len(members := _members(design, inclusion)):
        return []
    chance = expit(design.log_odds_by(theta))
    model = cache(partial(_Model, design, prior, members, theta))
    groupings = {it.name: it.groups for it in columns if _may_be_ids(design, it.groups)}
    agreements = [(_agreement(design, chance, it), name) for name, it in groupings.items()]
    agreement, name = max(agreements, default=(0.0, ""))
    if agreement >= SURE and (lost := model().lost_by(model().variances_by(groupings[name]))):
        return [_by_column(problem, name, groupings[name], lost)]
    for name, groups, levels in by_levels(problem, design, FEWEST_GROUPS):
        if lost := _lost_traits(design, prior, np.setdiff1d(members, levels), theta, groups):
            return [_by_column(problem, name, groups, lost)]
    is_in_runs = row_order.agreement(design.weights * (design.labels - chance)) > SURE
    is_in_runs = is_in_runs and not copied_rows.is_expanded(design)
    if is_in_runs and (lost := model().lost_by(model().variances_in_runs())):
        return [
            "Neighbouring rows have labels far more alike than the fit explains, as if they were "
            "of one subject, site or time. If so, they are not independent, and these findings may "
            f"be chance: {listed(lost, problem.names, len(lost))}. Fit again with a column that "
            "tells such groups apart as `subject`."
        ]
    return []


def lost_within(
    design: Design, prior: Prior, inclusion: Floats, theta: Floats, groups: Indices
) -> list[int]:
    """The findings that may be chance, if the residuals plainly agree within these groups."""
    if not (_may_be_ids(design, groups) and len(members := _members(design, inclusion))):
        return []
    if _agreement(design, expit(design.log_odds_by(theta)), groups) < SURE:
        return []
    model = _Model(design, prior, members, theta)
    return model.lost_by(model.variances_by(groups))


def _members(design: Design, inclusion: Floats) -> Indices:
    """None unless a finding is among them."""
    most = min(MOST_MEMBERS, MOST_CELLS // design.shape[0])
    members = strongest(inclusion, np.flatnonzero(inclusion > FOUND), most)
    return members if np.isfinite(design.log_prior[members]).any() else members[:0]


def _by_column(problem: Problem, name: str, groups: Indices, lost: list[int]) -> str:
    return (
        f"Rows with the same {name[:80]!r} have labels far more alike than the fit explains, as if "
        f"they were of {groups.max() + 1:,} subjects, sites or batches. If so, they are not "
        f"independent, and these findings may be chance: {listed(lost, problem.names, len(lost))}. "
        "Fit again with the column that tells them apart as `subject`."
    )


def _lost_traits(
    design: Design, prior: Prior, members: Indices, theta: Floats, groups: Indices
) -> list[int]:
    """An id that became a category hides its agreement in the levels that were found. So these
    members are fitted without them; but only those that hardly vary within a level are judged.
    """
    weights, total = design.weights, design.weights.sum()
    masses, traits = np.bincount(groups, weights), []
    for feature, cells in zip(members.tolist(), design.dense(members), strict=True):
        gaps = cells - weights @ cells / total
        if (np.bincount(groups, weights * gaps) ** 2 / masses).sum() > BETWEEN * weights @ gaps**2:
            traits.append(feature)
    if not np.isfinite(design.log_prior[traits]).any():
        return []
    model = _Model(design, prior, members, theta)
    if _agreement(design, model.chance, groups) < SURE:
        return []
    return [it for it in model.lost_by(model.variances_by(groups)) if it in traits]


def _may_be_ids(design: Design, groups: Indices) -> bool:
    spans = (np.count_nonzero(np.bincount(groups, design.labels == it)) for it in (0, 1))
    return bool(groups.max() + 1 >= FEWEST_GROUPS and min(spans) >= FEWEST_OF_A_CLASS)


def _agreement(design: Design, chance: Floats, groups: Indices) -> float:
    """Of the residuals within groups, in standard errors; 0 if they only follow a curve."""
    residual, variance = design.labels - chance, chance * (1 - chance)
    sums, squares, variances, own = (
        np.bincount(groups, design.weights * it)
        for it in (residual, residual**2, variance, variance**2)
    )
    shares = 1 / (variances + 1)
    excess = np.minimum(shares * (sums**2 - squares), LOUDEST**2).sum()
    error = np.sqrt(2 * shares**2 @ np.maximum(variances**2 - own, 0.0))
    scores = np.clip(sums * np.sqrt(shares), -LOUDEST, LOUDEST)
    return float(excess / (error + 1) * (scores[1:] @ scores[:-1] < SMOOTH * excess))


class _Model:
    """A logistic regression on the members alone."""

    def __init__(self, design: Design, prior: Prior, members: Indices, theta: Floats) -> None:
        self._members, self._weights, self._prior = members, design.weights, prior
        self._is_case = design.labels > 0
        self._columns = np.vstack([np.ones(design.shape[0]), design.dense(members)])
        rows = design.signed
        start = theta[np.append(0, members + 1)]
        self._mode = mode_of(self._columns, rows, design.offset, prior, start, prior.slab.rate)
        self.chance = expit(self._mode.theta @ self._columns + design.offset)
        self._residual = design.labels - self.chance
        self._odds = prior.log_odds(np.full(1, len(members) - 1.0)) + design.log_prior[members]

    def variances_by(self, groups: Indices) -> Floats:
        """Of the members' coefficients, if only whole groups are independent."""
        pull = self._weights * self._residual
        scores = np.array([np.bincount(groups, pull * column) for column in self._columns])
        left = max(1 - scores.shape[0] / scores.shape[1], 0.5)  # by the fit, of a group's residual
        return np.asarray(((self._mode.covariance[1:] @ scores / left) ** 2).sum(axis=1))

    def variances_in_runs(self) -> Floats:
        """Likewise, if only rows that lie far apart are."""
        covariance = self._mode.covariance
        scores = covariance[1:] @ self._columns * (self._weights * self._residual)
        return covariance.diagonal()[1:] * row_order.dispersions(scores, self._is_case)

    def lost_by(self, variances: Floats) -> list[int]:
        """The free members that these would leave unlikely."""
        stated = self._mode.covariance.diagonal()[1:]
        robust = np.maximum(variances, stated)
        odds = self._odds + self._prior.member_evidence(self._mode.theta[1:], robust)
        return list(self._members[(robust > OVERSTATED * stated) & (odds < 0)])
