"""Counts of cases among equal rows that vary far more than chance and the fit allow.

They are then of counties, litters or years, which differ in ways that no column holds. Such a table
need have no id: its groups show as rows that are equal in every column.
"""

import numpy as np
from scipy.special import expit

from core.inference.finishing.checks.dependence import copied_rows
from core.inference.finishing.checks.dependence.clustered_rows import lost_within
from core.inference.finishing.checks.dependence.groupings import places_within
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.problem import Flags, Floats, Indices, Problem, listed

MANY = 2.0  # observations that a row stands for on average, in a table of counts
PLAIN = 4.0  # times the binomial variance: less is common where a fit lacks an interaction


def warnings(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, theta: Floats
) -> list[str]:
    if problem.subjects is not None or (groups := copied_rows.equal_rows(design)) is None:
        return []
    if design.weights.mean() > MANY:
        groups = _pairs(groups, design.labels > 0)
    if _dispersion(design, theta, groups) < PLAIN:
        return []
    groups = np.random.default_rng(0).permutation(groups.max() + 1)[groups]  # they have no order
    if not (lost := lost_within(design, prior, inclusion, theta, groups)):
        return []
    return [
        "Among rows that are equal in every column, the share of cases varies far more than the "
        "fit explains, so these findings are too sure: "
        f"{listed(lost, problem.names, len(lost))}. If the {groups.max() + 1:,} groups of rows are "
        "places, litters or times, number them in a column, and fit again with that as `subject`. "
        "If they only happen to be equal, a bend or an interaction is missing."
    ]


def _dispersion(design: Design, theta: Floats, groups: Indices) -> float:
    """The groups' mean squared Pearson residual, in which no small one counts for much."""
    chance = expit(design.log_odds_by(theta))
    terms = design.labels - chance, chance * (1 - chance)
    sums, variances = (np.bincount(groups, design.weights * it) for it in terms)
    shares = 1 / (variances + 1)
    return float(shares @ sums**2 / (shares @ variances + 1))


def _pairs(equals: Indices, is_case: Flags) -> Indices:
    """A group's cases and its controls have a row each: next to each other, or in the same order.
    Else equal rows are taken together.
    """
    is_second = (np.diff(equals) == 0) & (is_case[:-1] == is_case[0]) & (is_case[1:] != is_case[0])
    if is_second.sum() > len(equals) / 3:
        return np.append(0, np.cumsum(~is_second))
    if not np.array_equal(2 * np.bincount(equals, is_case), np.bincount(equals)):
        return equals
    places = places_within(2 * equals + is_case)
    return np.asarray(np.unique(equals * len(equals) + places, return_inverse=True)[1])
