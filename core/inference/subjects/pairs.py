"""Pairs of a case and a control of one subject, whose own log odds cancel in their difference.

Which of the two is the case follows a logistic regression on that difference, without an intercept
(Breslow and Day 1980). So a pair is one more row for any method.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from core.inference.model.design import Design
from core.inference.model.packed.columns import PackedColumns
from core.inference.model.weighting import observations
from core.inference.options import FitOptions
from core.inference.problem import Floats, Indices, Matrix, Problem
from core.inference.threads import ThreadPool

MOST_ROUNDS = 16  # pairs for each row: one serves rows of equal weight, but counts need every pair
AMPLE_CELLS, ROW_CELLS = 2**21, 32  # that all rounds may hold, with a row's upkeep as so many
FEWEST_PAIRS = 10


@dataclass(frozen=True)
class Pairs:
    """As rows of a regression, in which the design's effects are `gain` times as large."""

    design: Design
    of_rows: tuple[Indices, Floats]  # their subjects, from 0 up, and how many each row stands for
    rows: Indices  # two for each pair; the case is first in every other one
    subjects: Indices  # rising
    weights: Floats
    gain: float = 1.0
    fixes: Matrix = None  # sparse, features x pairs: added where a cell was missing

    @property
    def labels(self) -> Floats:
        return np.asarray(self.design.labels[self.rows[0]])

    @property
    def offset(self) -> Floats:
        first, second = self.design.offset[self.rows]
        return np.asarray(self.gain * (first - second))

    def cells(self, features: Indices | slice) -> Matrix:
        """Features x pairs; sparse if the design is."""
        stored, (first, second) = self.design.stored(features), self.rows
        cells = stored[:, first] - stored[:, second]
        return (cells if self.fixes is None else cells + self.fixes[features]) * np.float32(
            self.gain
        )

    def by_feature(self, task: Callable[[Matrix], Any], cost: float, pool: ThreadPool) -> Floats:
        """Rows of figures that the task makes from `cells`, in one pass of this cost for each."""
        chunks, work = self.design.chunks(), cost * self.design.cells
        return np.hstack(pool.map(lambda chunk: task(self.cells(chunk)), chunks, work))

    def dense(self, features: Indices) -> Matrix:
        cells = self.cells(features)
        return cells.toarray() if self.design.columns.is_sparse else cells


def pairs_of(problem: Problem, options: FitOptions, design: Design, given: Floats) -> Pairs | None:
    """None without subjects, with too few pairs, or for a packed design. `given` are the user's
    weights of the problem's rows.
    """
    if problem.subjects is None or isinstance(design.columns, PackedColumns):
        return None
    subjects = np.unique(problem.subjects[given > 0], return_inverse=True)[1]
    given = given[given > 0]
    pairs = matched(design, subjects, counts := observations(options, given))
    if len(weights := pairs.weights) < FEWEST_PAIRS:
        return None
    # A subject counts by its mean sampling weight, in the scale of an effective size.
    totals = np.bincount(pairs.subjects, weights * (given / counts)[pairs.rows].mean(axis=0))
    means = totals[pairs.subjects] / np.bincount(pairs.subjects, weights)[pairs.subjects]
    return replace(pairs, weights=weights * means * (weights @ means) / (weights @ means**2))


def matched(design: Design, subjects: Indices, counts: Floats) -> Pairs:
    """At random, since a table may be sorted by a feature.

    The weights give the score and the information of the conditional likelihood at no effect: they
    sum to 2 c d / (c + d) for a subject with c cases and d controls.
    """
    weights, cells = design.weights, 2 * subjects + (design.labels > 0)
    shuffled = np.random.default_rng(0).permutation(len(cells))
    order = shuffled[np.argsort(cells[shuffled], kind="stable")]
    sizes = np.bincount(cells, minlength=2 * subjects.max() + 2)
    starts = np.cumsum(sizes) - sizes
    is_uneven = np.bincount(subjects, (weights != weights[order[starts[cells]]]) | (counts > 1)) > 0
    affordable = AMPLE_CELLS // (design.cells + ROW_CELLS * len(cells))
    rounds = np.where(is_uneven, np.clip(affordable, 1, MOST_ROUNDS), 1)
    starts, sizes = starts.reshape(-1, 2), sizes.reshape(-1, 2)
    owners, places = _in_turn(sizes, rounds)
    rows = order[starts[owners] + places].T

    shares = weights[rows].prod(axis=0)
    shares /= np.bincount(owners, shares)[owners]
    uses = np.bincount(rows.ravel(), np.tile(shares, 2), len(cells))
    # The luck of a partial matching does not shrink with the counts.
    counted = np.where((rounds >= sizes.min(axis=1))[subjects], counts, np.minimum(counts, 1))
    variances = np.bincount(subjects, uses**2 / counted)
    rows[:, ::2] = rows[::-1, ::2]
    return Pairs(design, (subjects, counts), rows, owners, 2 * shares / variances[owners])


def _in_turn(sizes: Indices, rounds: Indices) -> tuple[Indices, Indices]:
    """Each pair's subject, and its two places within the classes, from subjects x classes. A round
    deals the rarer class out to the commoner, starting one place later than the round before.
    """
    more = sizes.max(axis=1)
    numbers = np.minimum(rounds, sizes.min(axis=1)) * more
    owners = np.repeat(np.arange(len(numbers)), numbers)
    serials = np.arange(len(owners)) - (np.cumsum(numbers) - numbers)[owners]
    lead, place = np.divmod(serials[:, None], more[owners, None])
    is_rarer = np.arange(2) == sizes.argmin(axis=1)[owners, None]
    return owners, (place + lead * is_rarer) % sizes[owners]
