"""What a prediction is made from, and the rules that files and JSON share in getting there."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.passes import UNSEEN, mark_gaps
from core.tables.cells.spelling import is_missing_among_numbers, is_plain_number, number, written
from core.tables.codebook import Codebook, are_within, as_float32
from core.tables.names import counted, folded, listing, shown
from core.tables.schema import Schema
from core.tables.study.classes import of_known_pair
from core.tables.study.grades import grade_of, spans_of
from core.tables.table import Cell, Floats, Indices, Matrix

# One of pandas' intervals, as a model of format 8 or less has it from a Feather file.
_RAW_INTERVAL = re.compile(r"\{'left': ([-\w.+]+), 'right': ([-\w.+]+)\}")
_DAY = re.compile(r"\d{4}-\d\d-\d\d")
_MIDNIGHTS = ("t00:00:00", "t00:00:00.000", " 00:00:00")
_NEGATION = re.compile(r"(?:un|in|no[nt]?|never)[ _-]?")
_ANSWERS = (("no", "yes"), ("n", "y"), ("f", "t"), ("false", "true"), ("unchecked", "checked"))


@dataclass(frozen=True)
class Inputs:
    matrix: Matrix  # rows by features, float64, dense or sparse; NaN marks a missing cell
    origin: Floats | None = None  # none is needed at this precision
    offset: Floats | None = None
    warnings: list[str] = field(default_factory=list)
    ids: Sequence[str] | None = None  # the rows' own, if they have any


def level_places(schema: Schema, j: int, cells: Sequence[Cell], warnings: list[str]) -> Indices:
    """Each distinct cell's level in column j, and a last -1. An unseen level counts as missing."""
    levels = schema.levels[j]
    exact = {level: i for i, level in enumerate(levels)}
    loose: dict[str, int] = {}
    for i, key in enumerate(map(folded, levels)):
        loose[key] = -1 if key in loose else i
    for word, digit in (("true", "1"), ("false", "0")):  # JSON's booleans arrive as numbers
        if word in loose or digit in loose:
            loose[word] = loose[digit] = loose.get(word, loose.get(digit, -1))
    if own := answers_in(levels):
        loose |= {it: loose[own[i]] for pair in _ANSWERS for i, it in enumerate(pair)}
    for i, level in enumerate(levels):
        if ends := _RAW_INTERVAL.fullmatch(level):
            loose |= dict.fromkeys((ends.expand(r"(\1, \2]"), ends.expand(r"[\1, \2)")), i)
    for i, level in enumerate(levels):
        if _DAY.fullmatch(level):  # as JSON spells a date
            loose |= {level + it: i for it in _MIDNIGHTS if level + it not in loose}
    words = [written(cell) for cell in cells]
    if book := schema.codebooks.get(schema.columns[j]):
        words = [it if it in exact else _decoded(it, book) for it in words]
    places = [exact[word] if word in exact else loose.get(folded(word), -1) for word in words]
    if j in schema.verbatim and -1 in places:
        places = [
            _by_value(it, levels) if i < 0 else i for it, i in zip(cells, places, strict=True)
        ]
    unseen, spans = [], spans_of(levels) if -1 in places else []
    for at, (cell, word) in enumerate(zip(cells, words, strict=True)):
        if places[at] < 0 and isinstance(cell, float):
            places[at] = grade_of(cell, spans)
        if places[at] < 0 and not is_missing_among_numbers(word):
            places[at] = UNSEEN
            unseen.append(word)
    if unseen and len(warnings) < 20:
        warnings.append(
            f"Column {shown(schema.columns[j])} has levels not seen in training: "
            f"{listing(unseen)}. They were treated as missing."
        )
    return np.array([*places, -1], np.int64)


def answers_in(levels: Sequence[str]) -> tuple[str, str] | None:
    """No and yes, if the levels are those in some spelling."""
    words = {*map(folded, levels)} if len(levels) == 2 else set()
    return next((pair for pair in _ANSWERS if words == {*pair}), None)


def _decoded(word: str, book: Codebook) -> str:
    """The level that the training file had for this code; empty if that meant missing."""
    if (code := number(word)) is None:
        return word
    return "" if are_within(code, book.missing) else dict(book.labels).get(code, word)


def drop_missing_codes(matrix: Floats, schema: Schema) -> None:
    """From rows of features, in place: the numbers that the training file declared missing."""
    for j, ranges in schema.missing_codes.items():
        is_gap = are_within(matrix[:, schema.starts[j]], ranges)
        matrix[is_gap, schema.starts[j]] = np.nan
        matrix[is_gap, schema.starts[j] + 1 : schema.starts[j + 1]] = 1.0  # any mark of a gap


def _by_value(cell: Cell, levels: Sequence[str]) -> int:
    """The one code with this value: any, for a number; for text, as 2.0 is 2 but 02 is not."""
    value = number(cell.replace(",", ".")) if isinstance(cell, str) else cell
    if value is None or (isinstance(cell, str) and not is_plain_number(cell, value)):
        return -1
    found = [
        i
        for i, level in enumerate(levels)
        if (is_plain_number(level, value) if isinstance(cell, str) else number(level) == value)
    ]
    if not found and not value.is_integer():
        numbers, narrow = enumerate(map(number, levels)), as_float32(value)  # either may be one
        found = [i for i, it in numbers if it and (as_float32(it) == value or it == narrow)]
    return found[0] if len(found) == 1 else -1


def are_indicators(cells: Sequence[object], levels: Sequence[str]) -> bool:
    """Whether these cells are all 0 or 1, and not simply the column's own levels."""
    if not all(isinstance(cell, int | float) and cell in (0, 1) for cell in cells):
        return False
    return not cells or not all(("1" if cell else "0") in levels for cell in cells)


def reversal_warnings(schema: Schema) -> list[str]:
    """For ready-made features, if sort order made 1 of a level that other programs code as 0."""
    return [
        f"Column {shown(schema.columns[j])} came as numbers, and 1 was taken for {shown(it[1])}, "
        f"as in its feature's name. If 1 means {shown(it[0])}, send the words instead."
        for j, it in schema.levels.items()
        if len(it) == 2 and _is_backwards(*it)
    ][:5]


@lru_cache(4096)
def _is_backwards(zero: str, one: str) -> bool:
    zero, one = folded(zero), folded(one)
    is_negated = one.endswith(zero) and _NEGATION.fullmatch(one.removesuffix(zero))
    return bool(is_negated) or of_known_pair([zero, one]) == 0


def percent_warnings(schema: Schema, names: Iterable[str]) -> list[str]:
    """For inputs that now come with percent signs."""
    known = schema.percentages
    return [
        f"Column {shown(name)} has percent signs, which it lacked in training, and 80% was read as "
        "0.8. If training had 80 for that, take the signs out."
        for name in names
        if known is not None and name not in known
    ][:5]


def respelled_warning(pairs: dict[str, str]) -> str:
    wanted, given = next(iter(pairs.items()))
    return (
        f"Matched {counted(len(pairs), 'name')} despite another spelling, such as {shown(given)} "
        f"for {shown(wanted)}."
    )


def missing_warning(schema: Schema, missing: Indices) -> str:
    """`missing` counts each feature's missing cells."""
    counters = schema.starts[:-1].copy()  # a trend is also missing where no indicator is set
    counters[sorted(schema.trends)] = schema.trend_features
    count = int(missing[counters].sum() if schema.levels else missing.sum())
    how = "from correlated columns, or else at or around" if schema.impute else "with"
    return f"Filled in {counted(count, 'missing cell')} {how} the training mean."


def settle_gaps(matrix: Floats, schema: Schema) -> None:
    """Make rows of ready-made features agree: a gap that is marked, or NaN, becomes both."""
    for j in schema.gapped:
        mark = schema.starts[j + 1] - 1
        matrix[matrix[:, mark] == 1, schema.starts[j] : mark] = np.nan
    mark_gaps(matrix, schema.gap_features)


def filled_offset(schema: Schema, offset: Floats, warnings: list[str]) -> Floats:
    missing = np.isnan(offset)
    if missing.any():
        warnings.append(
            f"The offset {shown(schema.offset)} is not given for "
            f"{counted(int(missing.sum()), 'row')}, so its training mean was used."
        )
    return np.where(missing, schema.offset_mean, offset)


def wrong_width(schema: Schema, holder: str, width: int, hint: str = "") -> InvalidInputError:
    names = schema.input_names
    coded = ""
    if schema.n_features != len(names):
        coded = f" (or {schema.n_features:,} numbers, one for each feature)"
    return InvalidInputError(
        "wrong_width",
        f"{holder} has {counted(width, 'value')}, but the model needs {len(names):,}{coded}: "
        f"{listing(names)}.{hint}",
    )


def infinite_input(place: str) -> InvalidInputError:
    return InvalidInputError(
        "infinite_value",
        f"The value in {place} is infinite or too large. Give a finite number, or none.",
    )
