"""Findings that are traits of a few years, sites or items, each of which has its own level.

The rows of one year share whatever happened in it. Of several columns that change only with the
year, one will follow that by chance, and thousands of rows make it seem sure. So the groups get
normal effects, as likely none as some, and their traits are weighed again.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from core.inference.finishing.checks.dependence import groupings
from core.inference.finishing.checks.dependence.groupings import FEWEST_GROUPS, Grouping
from core.inference.finishing.elimination import Contest, Model, findings_of
from core.inference.finishing.row_sample import RowSampler
from core.inference.model.design import Design
from core.inference.model.prior import Prior
from core.inference.model.subject_levels import by_group
from core.inference.problem import Flags, Floats, Indices, Matrix, Problem, how_many, listed

MOST_MEMBERS, MOST_ROWS, MOST_CELLS = 100, 50_000, 2**22
MOST_GROUPS, MOST_TRIED = 400, 4
SDS = np.array([0.1, 0.2, 0.4, 0.8, 1.6])  # of the groups' effects, in log odds
# A trait has this share of its variance between the groups; less will do if they are like times.
CONSTANT, MOSTLY = 0.98, 0.3
ONCE = 0.9  # times, and items: this share of the rows are their subject's only one in their group
MANY_TRAITS = 5  # columns that make the same groups, among which one can follow any effects
SHOWN = 1.0  # in the log evidence, beside all findings
DOUBTFUL = 0.75  # the probability under which a finding is named,
LOSS = 2.0  # if it lost so much of its log odds


class Shocks(NamedTuple):
    warnings: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # that make the same groups, whose effects need no other warning


def shocks_in(
    problem: Problem, design: Design, prior: Prior, inclusion: Floats, columns: Sequence[Grouping]
) -> Shocks:
    """`columns` are the groupings by values."""
    findings = findings_of(design, inclusion, MOST_MEMBERS + 1)
    if not len(findings) or len(findings) + len(design.always) > MOST_MEMBERS:
        return Shocks()
    members = np.append(findings, design.always)
    sample = RowSampler(design, 0, by_class=True).some(min(MOST_ROWS, MOST_CELLS // len(members)))

    @cache
    def plain() -> tuple[Contest, Model]:
        contest, count = Contest.among(design, prior, sample, members), len(members) + 1
        return contest, contest.fitted(np.ones(count, bool), np.zeros(count))

    subjects = None if problem.subjects is None else problem.subjects[problem.has_weight]
    every = [*columns, *groupings.by_levels(problem, design, FEWEST_GROUPS)]
    if subjects is not None and not _is_sorted_within(subjects, design.labels):
        every.append(Grouping("", groupings.places_within(subjects), findings[:0]))
    suspects = _suspects(design, subjects, findings, sample.rows, every) if every else ()
    for grouping, is_trait, are_times in islice(suspects, MOST_TRIED):
        is_open = np.pad(is_trait, (1, len(design.always)))
        likes = tuple(it.name for it in every if it.is_like(grouping))
        expects = are_times or len(likes) >= MANY_TRAITS
        is_lost = _lost(*plain(), grouping.groups[sample.rows], is_open, expects)
        if lost := members[is_lost[1:]].tolist():
            return Shocks((_warning(problem, grouping, lost),), likes)
    return Shocks()


def _warning(problem: Problem, grouping: Grouping, lost: list[int]) -> str:
    by = repr(grouping.name[:80]) if grouping.name else "a row's place among its subject's rows"
    remedy = "as `subject`" if problem.subjects is None else "in both `categorical` and `always`"
    return (
        f"{how_many(len(lost), 'finding')} may only mark {grouping.groups.max() + 1:,} groups of "
        f"rows (by {by}) that differ for other reasons, as years, sites or items do, since that "
        f"is too few groups to bear it out: {listed(lost, problem.names, len(lost))}. Unless they "
        f"were assigned by design, fit again with a column that tells them apart {remedy}."
    )


def _suspects(
    design: Design,
    subjects: Indices | None,
    findings: Indices,
    rows: Indices,
    every: list[Grouping],
) -> Iterator[tuple[Grouping, Flags, bool]]:
    """Those that some findings are traits of; which; and whether the groups are like times."""
    cells, weights = design.dense(findings, design.selector(rows)), design.weights[rows]
    cells = cells - (cells @ weights / weights.sum())[:, None]
    tried = list[Grouping]()
    for grouping in every:
        groups = grouping.groups[rows]
        if not FEWEST_GROUPS <= groups.max() + 1 <= min(MOST_GROUPS, len(rows) / 4):
            continue
        masses = np.bincount(groups, weights) + 1e-30
        means = cells @ by_group(groups, weights) / masses
        shares = means**2 @ masses / (cells**2 @ weights + 1e-30)
        is_trait = shares > MOSTLY
        is_trait[is_trait] = [it not in grouping.features for it in findings[is_trait]]
        if not is_trait.any():
            continue
        is_trait &= ~_are_the_groups_themselves(means[:, masses > 1e-30])
        are_times = is_trait.any() and subjects is not None and _are_times(subjects[rows], groups)
        is_trait &= are_times | (shares > CONSTANT)
        if is_trait.any() and sum(grouping.is_like(it) for it in tried) < 2:  # each spares itself
            tried.append(grouping)
            yield grouping, is_trait, bool(are_times)


def _are_the_groups_themselves(means: Floats) -> Flags:
    """From findings x groups: those that only rise or fall with them, as time or its log does, and
    those that single one out. That the label changes with these is true, whatever the reason.
    """
    steps, middle = np.diff(means, axis=1), np.median(means, axis=1, keepdims=True)
    is_in_step = (steps > -1e-6).all(axis=1) | (steps < 1e-6).all(axis=1)
    singles_out = (np.abs(means - middle) > 1e-6).sum(axis=1) == 1
    return np.asarray(is_in_step | singles_out)


def _are_times(subjects: Indices, groups: Indices) -> bool:
    return len(np.unique(subjects * (groups.max() + 1) + groups)) > ONCE * len(groups)


def _is_sorted_within(subjects: Indices, labels: Floats) -> bool:
    """By the label: a row's place would then give it away."""
    order = np.argsort(subjects, kind="stable")
    steps = np.diff(labels[order])[np.diff(subjects[order]) == 0]
    return not ((steps > 0).any() and (steps < 0).any())


def _lost(contest: Contest, plain: Model, groups: Indices, is_open: Flags, expects: bool) -> Flags:
    """Of the open terms: those that are likely without the groups' effects, and not on average.

    Unless one `expects` some, the groups must show them: they may be doses or arms.
    """
    models = [plain, *with_shocks(contest, plain, groups, SDS)]
    log_prior = np.log(np.append(len(SDS), np.ones(len(SDS))))
    is_lost, before = np.zeros_like(is_open), contest.worths(plain)
    if not (expects or max(it.evidence for it in models) > plain.evidence + SHOWN):
        return is_lost
    for term in np.flatnonzero(is_open).tolist():
        others = is_open & (np.arange(len(is_open)) != term)
        held = [contest.thinned(it, others) for it in models]
        left = [contest.thinned(it.without(term, contest.worths(it)[term]), others) for it in held]
        chances = softmax(
            np.array([[it.evidence for it in each] for each in (held, left)]) + log_prior
        )
        kept, dropped = chances.sum(axis=1) + 1e-300
        is_lost[term] = kept < DOUBTFUL and np.log(kept / dropped) < before[term] - LOSS
    return is_lost


def with_shocks(contest: Contest, model: Model, groups: Indices, sds: Floats) -> Iterator[Model]:
    """The model of all terms, with the groups' effects of each size integrated out of its
    quadratic.
    """
    (curvature, residual), levels = contest.expansion(model), contest.levels
    information: Matrix = np.diag(np.bincount(groups, curvature))
    if levels:
        information -= levels.taken_from_bins(groups, len(information), curvature)
    overlaps = levels.beside(contest.columns, curvature) @ by_group(groups, curvature)
    slopes = model.covariance @ overlaps
    sizes, directions = np.linalg.eigh(information - overlaps.T @ slopes)
    pulls, slopes = np.bincount(groups, residual) @ directions, slopes @ directions
    for sd in sds:
        variances = 1 / (np.maximum(sizes, 0.0) + sd**-2)
        gain = float(pulls**2 @ variances + np.log(variances / sd**2).sum()) / 2
        theta = model.theta - slopes @ (variances * pulls)
        covariance = model.covariance + slopes * variances @ slopes.T
        yield Model(model.terms, theta, covariance, model.evidence + gain, model.rate)
