"""The ways in which a table's rows may fall into subjects, sites, batches or times."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from core.inference.finishing.elimination import findings_of
from core.inference.model.design import Design
from core.inference.problem import Floats, Indices, Problem, name_of

EDGE, GLANCED_ROWS = 24, 512  # of a table: columns from either end that may be ids, and rows
FEWEST_GROUPS, MOST_FINDINGS, MOST_CELLS = 5, 100, 2**22


class Grouping(NamedTuple):
    name: str
    groups: Indices  # per row of the design, from 0 up
    features: Indices  # that are this column, or its levels

    def is_like(self, other: "Grouping") -> bool:
        """Whether they make the same groups."""
        theirs = np.zeros(self.groups.max() + 1, np.int64)
        theirs[self.groups] = other.groups
        return len(theirs) == other.groups.max() + 1 and np.array_equal(
            theirs[self.groups], other.groups
        )


def by_values(problem: Problem, design: Design, inclusion: Floats) -> list[Grouping]:
    """Columns whose values may be ids, with the rank of each row's. None without a finding."""
    if not len(findings := findings_of(design, inclusion, MOST_FINDINGS)):
        return []
    (n, p), ends = design.shape, np.arange(min(EDGE, design.shape[1]))
    features = design.union(ends, p - 1 - ends, findings, design.always[:MOST_FINDINGS])
    features = np.setdiff1d(features, design.gappy, True) if len(design.gappy) else features
    seen = np.sort(design.dense(features, design.some_rows(GLANCED_ROWS)), axis=1)
    distinct = 1 + np.count_nonzero(np.diff(seen, axis=1), axis=1)
    third = seen.shape[1] // 3 + 1
    is_dominated = (seen[:, third:] == seen[:, :-third]).any(axis=1)  # by one value, as no id is
    is_tried = (distinct >= FEWEST_GROUPS) & (distinct < seen.shape[1]) & ~is_dominated
    features = features[is_tried][np.argsort(-distinct[is_tried], kind="stable")]
    features = np.sort(features[: MOST_CELLS // n + 1])[:, None]
    columns = chain(
        ((name, groups[problem.has_weight], ends[:0]) for name, groups in problem.groupings),
        ((name_of(int(it[0]), problem.names), design.dense(it)[0], it) for it in features),
    )
    every = (
        Grouping(name, np.unique(it, return_inverse=True)[1], own) for name, it, own in columns
    )
    return [it for it in every if FEWEST_GROUPS <= it.groups.max() + 1 <= n / 1.5]


def by_levels(problem: Problem, design: Design, fewest: int) -> Iterator[Grouping]:
    """Categories that became so many indicators or more."""
    for name, levels in [it for it in problem.categories if len(it[1]) >= fewest][:EDGE]:
        codes = 1.0 + np.arange(len(levels))
        theta = np.append(codes @ design.centre[levels], codes * design.scale[levels])
        sums = np.rint(design.log_odds(levels, theta) - design.offset)
        yield Grouping(name, np.unique(sums, return_inverse=True)[1], levels)


def places_within(subjects: Indices) -> Indices:
    """Of each row among its subject's, from 0 up."""
    order = np.argsort(subjects, kind="stable")
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - subjects[order].searchsorted(subjects[order])
    return places
