"""Where `transform=log` does not do what it is chosen for."""

import numpy as np

from core.inference.finishing.row_sample import spaced
from core.inference.model.design import Design
from core.inference.model.transforming import signed_covariates
from core.inference.problem import Problem, listed

SMALL = 0.1  # a value whose log(1 + x) is about itself
COLUMNS, ROWS = 50, 1024  # that show where the zeros lie
STEP = 3.0  # a log that is far above a zero's


def warnings(problem: Problem, design: Design) -> list[str | None]:
    return [_unlogged(problem), _hardly_logged(design), _logged_zeros(problem, design)]


def _hardly_logged(design: Design) -> str | None:
    is_small = (np.abs(design.middle) + design.spread < SMALL) & design.is_uneven
    if is_small[design.free].sum() <= len(design.free) / 2:
        return None
    return (
        "Most columns are far below 1, as shares are, and `transform=log` hardly changes them, "
        "since it takes the log of 1 + x. Effects can be missed. Multiply them so that the "
        "smallest values past 0 are about 1, or fit with `transform=rank`."
    )


def _logged_zeros(problem: Problem, design: Design) -> str | None:
    """If the step up from 0 is longer than the range of all other logs, in many columns."""
    if not len(some := spaced(design.free, COLUMNS)):
        return None
    logs = design.dense(some, design.some_rows(ROWS)) * design.scale[some, None]
    logs += design.centre[some, None]
    is_zero = np.abs(logs) < SMALL / 10
    lowest, highest = np.where(is_zero, np.inf, logs).min(axis=1), logs.max(axis=1)
    is_step = is_zero.any(axis=1) & (lowest < highest) & (lowest > np.maximum(highest / 2, STEP))
    if is_step.sum() < max(len(some) / 4, 2):
        return None
    names = listed(some[is_step][:2].tolist(), problem.names)
    return (
        f"In many columns, such as {names}, zeros lie far below all other values. Under "
        "`transform=log` that step outweighs the rest, and effects are missed or given to other "
        "columns. If a zero means not detected, write the column's smallest other value in its "
        "place, or fit with `transform=rank`."
    )


def _unlogged(problem: Problem) -> str | None:
    if not (signed := signed_covariates(problem)):
        return None
    return (
        "Covariates with many negative values have no log, so `transform=log` leaves them in your "
        f"units ({listed(signed, problem.names)})."
    )
