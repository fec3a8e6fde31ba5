"""Neighbouring columns with gaps that are the levels of one category, however they were made."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from core.inference.model.design import Design
from core.inference.model.filling.gaps import gaps_in
from core.inference.problem import Flags, Floats, Indices, Problem, Singles

ROUNDING = 1e-4


class Levels(NamedTuple):
    features: Indices
    gaps: Flags  # which they share
    rest: Floats  # per row: 1 less their sum, which is the level that has no column


def as_given(design: Design, features: Indices, cells: Singles) -> Floats:
    """Their standardised cells, on the user's scale."""
    return np.asarray(cells * design.scale[features, None] + design.centre[features, None])


def levels_among(
    problem: Problem, rows: Indices, design: Design, features: Indices
) -> Iterator[Levels]:
    """Runs of two or more flags, with the same gaps, of which no row has two."""
    glance = as_given(design, features, design.dense(features, design.some_rows(128)))
    flags = features[(np.abs(glance * (1 - glance)) < ROUNDING).any(axis=1)]
    flags = flags[np.isin(flags - 1, flags) | np.isin(flags + 1, flags)]
    run = Levels(flags[:0], np.empty(0, bool), np.empty(0))
    for own, gaps in zip(flags[:, None], gaps_in(problem, rows, flags), strict=True):
        column = as_given(design, own, design.dense(own))[0]
        if np.abs(column * (1 - column))[~gaps].max() > ROUNDING:
            continue
        is_next = own[0] - 1 in run.features[-1:] and np.array_equal(gaps, run.gaps)
        if is_next and (rest := run.rest - column)[~gaps].min() > -0.5:
            run = Levels(np.append(run.features, own), gaps, rest)
            continue
        yield from [run] * (len(run.features) > 1)
        run = Levels(own, gaps, 1 - column)
    yield from [run] * (len(run.features) > 1)
