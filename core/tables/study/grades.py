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


def ranks_of(levels: Sequence[str]) -> tuple[int, ...]:
    """Each level's place in their order, from 1; none unless all are grades that do not overlap."""
    spans = [span for level in levels if (span := _span(level.casefold()))]
    rising = sorted(spans)
    if len(spans) < len(levels) or any(low[1] >= high[0] for low, high in pairwise(rising)):
        return ()
    return tuple(rising.index(span) + 1 for span in spans)


def grade_of(value: float, levels: Sequence[str]) -> int:
    """The place of the level whose range holds this whole number; -1 if there is no such grade."""
    spans = (_span(it.casefold()) for it in levels) if value.is_integer() else ()
    return next((i for i, it in enumerate(spans) if it and max(it[0], 0) <= value <= it[1]), -1)


def _span(level: str) -> tuple[float, float] | None:
    if match := _EXACT.fullmatch(level) or _RANGE.fullmatch(level):
        low, high = float(match[1]), float(match.groups()[-1])
        return (low, high) if low <= high else None
    for pattern, below, above in _BOUNDS:
        if match := re.fullmatch(pattern, level):
            number = float(next(filter(None, match.groups())))
            return number + below, number + above
    return None
