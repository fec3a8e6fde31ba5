"""Labels that the fit, or one column, tells too well: the outcome may have leaked into the data."""

import math

import numpy as np
from scipy.special import betaln

from core.inference.model.design import Design
from core.inference.problem import Flags, Floats, Problem, listed, name_of

ASTRAY = 0.01  # of the rarer class: so few rows on the wrong side hardly bound the effects
LEAK_ROWS = 20  # a column must decide at least this many rows, and this share of their class,
LEAK_SHARE = 0.2
LEAK_SURPRISE = 14.0  # and chance alone must do so less often than e^-14 in the whole table
COPY_SURPRISE = 7.0  # the same, for a column that equals the label
SUSPECTS = 50  # the likeliest features, which are checked for that
GLANCE = 64  # rows of each class, which clear most of them


def warning(design: Design, inclusion: Floats, mean: Floats) -> str | None:
    """Tried on the selected features, and on all that matter at all."""
    is_case = design.labels == 1
    for least in (0.5, 0.01):
        features = np.flatnonzero(inclusion > least)
        scores = design.log_odds(features, np.append(0.0, mean[features])) - design.offset
        if scores[is_case].min() > scores[~is_case].max() + 1e-9:
            return _separating("perfectly")
    if _are_all_but_apart(scores, is_case):
        return _separating("all but perfectly")
    if len(gappy := design.gappy[inclusion[design.gappy] > 0.5][:SUSPECTS]):
        is_whole = design.are_given(gappy, design.dense(gappy), slice(None)).all(axis=0)
        if _are_all_but_apart(scores[is_whole], is_case[is_whole]):
            return _separating("all but perfectly in the rows that have their cells")
    return None


def _are_all_but_apart(scores: Floats, is_case: Flags) -> bool:
    """Whether one cut leaves few rows on the wrong side, beside those of the rarer class."""
    cases, controls = scores[is_case], scores[~is_case]
    if (rarer := min(len(cases), len(controls))) < 1 / ASTRAY:
        return False
    most = int(ASTRAY * rarer)
    lowest, highest = (np.sort(np.partition(it, most)[: most + 1]) for it in (cases, -controls))
    return bool((lowest + highest[::-1] > 1e-9).any())


def _separating(how: str) -> str:
    return (
        f"The fitted features separate the two classes {how}. The data then show the direction of "
        "each effect but not its size, which rests on the prior. Check that no column gives the "
        "label away."
    )


def _copies_label(values: Floats, others: Floats, design: Design) -> bool:
    """Whether a column has one value for each class, which few rows suffice to show."""
    if np.ptp(values) or np.ptp(others) or values[0] == others[0]:
        return False
    ways = -betaln(len(values) + 1, len(others) + 1) - math.log(design.shape[0] + 1)
    return bool(ways - math.log(design.shape[1]) > COPY_SURPRISE)


def leak_warning(problem: Problem, design: Design, inclusion: Floats) -> str | None:
    """Columns in which one class has a single value, and much of the other class has not; or whose
    values alone separate the classes. A strong continuous effect does neither.
    """
    likely = np.flatnonzero(inclusion > 0.1)
    positive, found = design.labels == 1, {}
    classes = [np.flatnonzero(rows) for rows in (~positive, positive)]
    totals = [design.weights[rows].sum() for rows in classes]
    suspects = likely[np.argsort(-inclusion[likely], kind="stable")[:SUSPECTS]]
    glances = [design.dense(suspects, rows[:GLANCE]) for rows in classes]
    lows, highs = (np.array([it(cells, axis=1) for cells in glances]) for it in (np.min, np.max))
    is_cleared = ((lows < highs) & (lows <= highs[::-1])).all(axis=0)  # both vary, and overlap
    for feature in suspects[~is_cleared].tolist():
        column = design.dense(np.array([feature]))[0]
        for own, other in ((0, 1), (1, 0)):
            values, others = column[classes[own]], column[classes[other]]
            beyond = (values < others.min()) | (values > others.max())
            count = float(design.weights[classes[own]] @ beyond)
            surprise = count * math.log(sum(totals) / totals[own]) - math.log(design.shape[1])
            is_enough = count >= max(LEAK_ROWS, LEAK_SHARE * totals[own])
            is_plain = (
                (beyond.all() or not np.ptp(others)) and is_enough and surprise > LEAK_SURPRISE
            )
            if is_plain or _copies_label(values, others, design):
                found[feature] = int(beyond.sum())
    if not found:
        return None
    first, count = next(iter(found.items()))
    more = f" So do {listed(list(found)[1:], problem.names)}." if len(found) > 1 else ""
    return (
        f"The column {name_of(first, problem.names)[:80]!r} gives part of the label away: "
        f"{count:,} rows of one class have values that the other class never has.{more} If it was "
        "recorded after the outcome, name it in `ignore`."
    )
