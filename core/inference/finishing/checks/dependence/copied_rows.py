"""Rows that are copies of others, as after oversampling, rather than alike by chance."""

import numpy as np

from core.inference.model.design import Design
from core.inference.problem import Floats, Indices

GLANCED, COMPARED, MOST_CELLS = 5, 512, 2**24  # columns: at first, and then
SAME = 1e-12  # a difference between two rows' fingerprints
FEWEST, LEAST_SHARE = 5, 0.15  # of a class's distinct rows, that must have copies
# Chance is ruled out if each half of the columns alone tells nearly all of those rows apart, and
# a like in their own class is so many times as common as one in the other.
NEARLY_ALL, SHARED = 0.9, 2.0


def warning(design: Design) -> str | None:
    n, p = design.shape
    if p <= GLANCED:  # so few may all be powers of one dose
        return None
    if _repeats_at_a_glance(design) < FEWEST:
        return None
    most = p if design.columns.is_sparse else max(min(COMPARED, MOST_CELLS // n), 2 * GLANCED)
    step = -(-p // most)
    halves = [_fingerprints(design, np.arange(it, p, 2 * step)) for it in (0, step)]
    groups, classes = _groups(halves[0] + np.pi * halves[1]), [design.labels == it for it in (0, 1)]
    tallies = np.array([np.bincount(groups[rows], minlength=groups.max() + 1) for rows in classes])
    distinct, copied = np.count_nonzero(tallies, axis=1), np.count_nonzero(tallies > 1, axis=1)
    own, shared = (copied / distinct).argmax(), tallies.all(axis=0).sum() / distinct.min()
    if copied[own] < max(FEWEST, max(LEAST_SHARE, SHARED * shared) * distinct[own]):
        return None
    if min(_groups(it[classes[own]]).max() + 1 for it in halves) < NEARLY_ALL * distinct[own]:
        return None
    return (
        f"{n - distinct.sum():,} of the {n:,} rows are copies of others, yet each counts as new "
        "evidence, which gives false findings and flatters `cv`. Leave the copies out: a rare "
        "outcome needs no oversampling. If they are repeats of one subject, give `subject`."
    )


def equal_rows(design: Design) -> Indices | None:
    """Per row, a number that it shares with its equals; None unless a third of the rows repeat."""
    n, p = design.shape
    if p > COMPARED or _repeats_at_a_glance(design) < n / 3:
        return None
    groups = _groups(_fingerprints(design, np.arange(p)))
    return groups if groups.max() < n / 1.5 else None


def are_in_both_classes(design: Design) -> bool:
    """Whether most rows of one class have an equal in the other, as in a table of counts."""
    groups = _groups(_fingerprints(design, np.arange(min(design.shape[1], COMPARED))))
    cases, controls = (groups[design.labels == it] for it in (1, 0))
    return bool(max(np.isin(cases, controls).mean(), np.isin(controls, cases).mean()) > 0.5)


def is_expanded(design: Design) -> bool:
    """From counts: most rows repeat the one before, and have a like in the other class."""
    step = -(-design.shape[1] // COMPARED)
    groups = _groups(_fingerprints(design, np.arange(0, design.shape[1], step)))
    repeats = (np.diff(groups) == 0) & (np.diff(design.labels) == 0)
    cases, sizes = np.bincount(groups, design.labels), np.bincount(groups)
    return bool(repeats.mean() > 0.5 and ((cases > 0) & (cases < sizes))[groups].mean() > 0.5)


def _repeats_at_a_glance(design: Design) -> int:
    first = np.arange(min(GLANCED, design.shape[1]))
    return int((np.diff(np.sort(_fingerprints(design, first))) <= SAME).sum())


def _fingerprints(design: Design, features: Indices) -> Floats:
    """Per row: equal where these cells and the offset are."""
    return design.log_odds(features, np.sin(np.arange(len(features) + 1.0) ** 2))


def _groups(fingerprints: Floats) -> Indices:
    order, groups = np.argsort(fingerprints), np.zeros(len(fingerprints), np.int64)
    groups[order[1:]] = np.cumsum(np.diff(fingerprints[order]) > SAME)
    return groups
