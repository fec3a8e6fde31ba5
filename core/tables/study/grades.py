"""Counts or grades of which some are written as bounds or ranges, as 0, 1, 2 and 3+ are."""

import math
import re
from collections.abc import Sequence
from itertools import pairwise

_EXACT = re.compile(r"(\d+)")
_RANGE = re.compile(r"(\d+) ?(?:[-\u2013]|to) ?(\d+)")
# Each with the ends of its range, from its number.
_BOUNDS = (
    (r"(?:<|under|less than) ?(\d+)", -math.inf, -1),
    (r"(?:<=|≤) ?(\d+)|(\d+) (?:or|and) (?:less|fewer|under|below)", -math.inf, 0),
    (r"(?:>|over|more than) ?(\d+)", 1, math.inf),
    (r"(?:>=|≥) ?(\d+)|(\d+) ?(?:\+|p|plus|(?:or|and) (?:more|over|above|up))", 0, math.inf),
)

_MOST_GRADES, _ROWS_PER_GRADE = 15, 4

Span = tuple[float, float]  # the least and the greatest number of a grade


def are_few(cells: Sequence[object], rows: int) -> bool:
    """Whether so many distinct cells may be grades, and not measurements."""
    return len(cells) <= min(_MOST_GRADES, rows / _ROWS_PER_GRADE)


def spans_of(levels: Sequence[str]) -> list[Span]:
    """None unless all the levels are grades that do not overlap."""
    spans = []
    for level in levels:
        if (span := _span(level.casefold())) is None:
            return []
        spans.append(span)
    return [] if any(low[1] >= high[0] for low, high in pairwise(sorted(spans))) else spans


def ranks_of(levels: Sequence[str]) -> tuple[int, ...]:
    """Each level's place in their order, from 1; none unless they have spans."""
    rising = sorted(spans := spans_of(levels))
    return tuple(rising.index(span) + 1 for span in spans)


def grade_of(value: float, spans: Sequence[Span]) -> int:
    """The place of the span that holds this count; -1 if there is none."""
    if value < 0 or not value.is_integer():
        return -1
    return next((i for i, (low, high) in enumerate(spans) if low <= value <= high), -1)


def _span(level: str) -> Span | None:
    if match := _EXACT.fullmatch(level) or _RANGE.fullmatch(level):
        low, high = float(match[1]), float(match.groups()[-1])
        return (low, high) if low <= high else None
    for pattern, below, above in _BOUNDS:
        if match := re.fullmatch(pattern, level):
            number = float(next(filter(None, match.groups())))
            return number + below, number + above
    return None
