"""Findings that rest on taking the rows of one subject, site or batch for independent ones.

Whatever it is called, a column that tells such rows apart shows it: the residuals agree within its
values. The findings are then weighed again, with the variances of Liang and Zeger (1986).
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy.special import expit

from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Floats, Indices, Problem, listed, name_of
from core.inference.sampling.exploring.laplace import mode_of
from core.inference.sampling.exploring.score_tests import strongest

FOUND = 0.5  # an inclusion probability
EDGE, GLANCED_ROWS = 24, 512  # of a table: columns from either end that may be ids, and rows
FEWEST_GLANCED, FEWEST_GROUPS = 8, 20
FEWEST_OF_A_CLASS = 5  # groups; with fewer, the column is more likely a finer label
MOST_MEMBERS, MOST_CELLS = 100, 2**24
SURE = 6.0  # standard errors by which the residuals must agree
LOUDEST = 3.0  # the most that one group counts for: a lone value may have an effect of its own
SMOOTH = 0.35  # a correlation between neighbouring values' residuals, which no id has
OVERSTATED = 2.0  # a finding's variance, over what the model says


def warnings(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, theta: Floats
) -> list[str]:
    """`theta` is the intercept, then the posterior mean of every coefficient."""
    most = min(MOST_MEMBERS, MOST_CELLS // design.shape[0])
    members = strongest(inclusion, np.flatnonzero(inclusion > FOUND), most)
    if problem.subjects is not None or not np.isfinite(design.log_prior[members]).any():
        return []
    if not (groupings := dict(_groupings(problem, design, members))):
        return []
    chance = expit(design.log_odds_by(theta))
    agreement, name = max((_agreement(design, chance, it), name) for name, it in groupings.items())
    if agreement < SURE:
        return []
    if not len(lost := _Model(design, prior, members, theta).lost_by(groupings[name])):
        return []
    count = groupings[name].max() + 1
    return [
        f"Rows with the same {name[:80]!r} have labels far more alike than the fit explains, as if "
        f"they were of {count:,} subjects, sites or batches. If so, they are not independent, and "
        f"these findings may be chance: {listed(lost.tolist(), problem.names, len(lost))}. Fit "
        "again with the column that tells them apart as `subject`."
    ]


def _groupings(problem: Problem, design: Design, members: Indices) -> Iterator[tuple[str, Indices]]:
    """Columns whose values may be ids, with the rank of each row's."""
    (n, p), ends = design.shape, np.arange(min(EDGE, design.shape[1]))
    features = design.union(ends, p - 1 - ends, members)
    features = np.setdiff1d(features, design.gappy, True) if len(design.gappy) else features
    seen = np.sort(design.dense(features, design.some_rows(GLANCED_ROWS)), axis=1)
    distinct = 1 + np.count_nonzero(np.diff(seen, axis=1), axis=1)
    third = seen.shape[1] // 3 + 1
    is_dominated = (seen[:, third:] == seen[:, :-third]).any(axis=1)  # by one value, as no id is
    features = features[(distinct >= FEWEST_GLANCED) & (distinct < seen.shape[1]) & ~is_dominated]
    features = features[: MOST_CELLS // (4 * n) + 1]
    for name, values in chain(
        ((name, groups[problem.has_weight]) for name, groups in problem.groupings),
        ((name_of(int(it[0]), problem.names), design.dense(it)[0]) for it in features[:, None]),
    ):
        groups = np.unique(values, return_inverse=True)[1]
        spans = [np.count_nonzero(np.bincount(groups, design.labels == it)) for it in (0, 1)]
        if FEWEST_GROUPS <= groups.max() + 1 <= n / 1.5 and min(spans) >= FEWEST_OF_A_CLASS:
            yield name, groups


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
        self._columns = np.vstack([np.ones(design.shape[0]), design.dense(members)])
        rows = np.array([2 * design.labels - 1, design.weights])
        start = theta[np.append(0, members + 1)]
        self._mode = mode_of(self._columns, rows, design.offset, prior, start, prior.slab.rate)
        self._residual = design.labels - expit(self._mode.theta @ self._columns + design.offset)
        self._odds = prior.log_odds(np.full(1, len(members) - 1.0)) + design.log_prior[members]

    def variances_by(self, groups: Indices) -> Floats:
        """Of the members' coefficients, if only whole groups are independent."""
        pull = self._weights * self._residual
        scores = np.array([np.bincount(groups, pull * column) for column in self._columns])
        left = max(1 - scores.shape[0] / scores.shape[1], 0.5)  # by the fit, of a group's residual
        return np.asarray(((self._mode.covariance[1:] @ scores / left) ** 2).sum(axis=1))

    def lost_by(self, groups: Indices) -> Indices:
        """The free members that those variances would leave unlikely."""
        stated = self._mode.covariance.diagonal()[1:]
        robust = np.maximum(self.variances_by(groups), stated)
        odds = self._odds + self._prior.member_evidence(self._mode.theta[1:], robust)
        return self._members[(robust > OVERSTATED * stated) & (odds < 0)]
