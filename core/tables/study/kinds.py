"""What a column with words in it is: numbers, categories, or something to leave out."""

import math
import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from core.errors import InvalidInputError, TooLargeError
from core.tables.cells.spelling import (
    BOOLEANS,
    CURRENCIES,
    is_date,
    is_missing_among_numbers,
    is_number,
    is_plain_number,
    number,
    read_cell,
    written,
)
from core.tables.names import folded
from core.tables.options import Limits
from core.tables.study.grades import are_few, ranks_of
from core.tables.study.strays import stray_word
from core.tables.table import DATES, Cell, Codes, Column, Floats, Indices, Table

_MOST_GUESSED_LEVELS = 100
_LONGEST_LEVEL = 60  # characters, on average
_QUANTITY = re.compile(rf"[+-]?[{CURRENCIES}]?\d[\d.,]*\s?((?:[^\W\d_]|°).*)")
_SERIAL_CODE = re.compile(r"[^\W\d_].*\d\w*")
_FEWEST_BOUNDED = 3  # cells such as 3+; fewer may be slips among plain counts
_FEWEST_QUANTITIES = 5  # fewer, as in 5 mg and 10 mg, are likely meant as groups


@dataclass(frozen=True)
class Numeric:
    replacement: Floats | None = None  # if the stored numbers are not all that there is to it


@dataclass(frozen=True)
class Categorical:
    levels: tuple[str, ...]
    places: Indices  # each row's level; -1 if missing
    merged: tuple[str, str] | None = None  # two spellings that were taken for one level
    verbatim: bool = False  # as in Schema
    trend: tuple[int, ...] = ()  # each level's place in a declared order

    @property
    def has_unit(self) -> bool:
        """Whether most levels are numbers with one and the same unit, as 72 kg is."""
        units = Counter(folded(it[1]) for it in map(_QUANTITY.fullmatch, self.levels) if it)
        most = max(units.values(), default=0)
        return most >= _FEWEST_QUANTITIES and most > len(self.levels) / 2


@dataclass(frozen=True)
class LeftOut:
    reason: str
    remedy: str = ""


@dataclass(frozen=True)
class Stray:
    """Words among numbers, which only the user can explain."""


Kind = Numeric | Categorical | LeftOut | Stray


def classify(table: Table, j: int, rows: Indices, limits: Limits, *, forced: bool) -> Kind:
    """The kind of column j, judged on these rows. If `forced`, text is categorical."""
    column = table.column(j).take(rows)
    cells, places = column.distinct()
    counts = np.bincount(places + 1, minlength=len(cells) + 1)[1:].tolist()
    words = {it: n for it, n in zip(cells, counts, strict=True) if isinstance(it, str)}
    real = {word: n for word, n in words.items() if not is_missing_among_numbers(word)}
    n_distinct = len(cells) - len(words)
    n_numbers, n_words = sum(counts[:n_distinct]), sum(real.values())
    if not real and j not in table.categories:
        return Numeric()
    if (booleans := _booleans(column, list(real))) is not None:
        return Numeric(booleans)
    if forced:
        return categorical(table, j, rows, limits)
    first = list(real)[:200]
    if sum(map(is_date, first)) > len(first) / 2 and n_words > n_numbers:
        return LeftOut("holds dates or times", "turn them into numbers, such as an age in days")
    numeric = n_numbers >= n_words or n_distinct > len(real)
    if real and j not in table.categories:
        if n_numbers and _are_serial_codes(cells[:n_distinct], first, n_words / sum(counts)):
            return LeftOut(
                "holds codes, of digits and letters", "name it in `categorical` to use it"
            )
        is_stray = numeric and not _is_code(n_distinct, real, n_numbers)
        if is_stray and n_words >= _FEWEST_BOUNDED and are_few(cells, sum(counts)):
            kind = categorical(table, j, rows, limits)
            if ranks := ranks_of(kind.levels):
                return replace(kind, trend=ranks if len(ranks) > 2 else ())
        if is_stray or sum(map(is_number, first)) > len(first) / 2:
            return Stray()
    present = sum(counts)
    if len(cells) == 1:
        return LeftOut("holds only one value", "give its empty cells a value if they mean one")
    lengths = sum(len(word) * n for word, n in words.items())
    if len(cells) == present > 1 or len(cells) > max(10, present / 2):
        return LeftOut("holds ids or free text", "name it in `categorical` to use it")
    if lengths > _LONGEST_LEVEL * present:
        return LeftOut("holds free text", "name it in `categorical` to use it")
    if len(cells) > min(_MOST_GUESSED_LEVELS, limits.levels):
        reason = f"has {len(cells):,} different values, too many levels"
        remedy = f"name it in `categorical` to use up to {limits.levels:,}"
        return LeftOut(reason, "merge the rare ones, and " * (len(cells) > limits.levels) + remedy)
    return categorical(table, j, rows, limits)


def _are_serial_codes(numbers: list[Cell], words: list[str], share: float) -> bool:
    """Whether whole numbers stand among many words such as KA 81567, as on tickets."""
    coded = sum(bool(_SERIAL_CODE.fullmatch(word)) for word in words)
    whole = all(isinstance(it, float) and it.is_integer() for it in numbers)
    return whole and share >= 0.05 and coded >= max(3, len(words) / 2)


def _is_code(n_distinct: int, words: dict[str, int], n_numbers: int) -> bool:
    """Whether one repeated number stands among repeated words, as 0 among A and B."""
    return n_distinct == 1 and len(words) > 1 and sum(words.values()) > n_numbers / 2


def categorical(table: Table, j: int, rows: Indices, limits: Limits) -> Categorical:
    cells, places = _categories(table, j).take(rows).distinct()
    _check_levels(table, j, len({folded(written(cell)) for cell in cells}), limits)
    counts = np.bincount(places + 1, minlength=len(cells) + 1)[1:].tolist()
    names = spellings(cells, counts)
    if len(set(names)) == 1:  # only letter case tells them apart, as in the genotypes AA, Aa, aa
        names = [written(cell) for cell in cells]
        _check_levels(table, j, len(names), limits)
    levels = tuple(sorted(set(names), key=_level_order))
    values = map(read_cell, levels)
    index = {level: i for i, level in enumerate(levels)}
    merged = [(written(it), name) for it, name in zip(cells, names, strict=True)]
    return Categorical(
        levels,
        np.array([*(index[name] for name in names), -1])[places],
        next((pair for pair in merged if pair[0] != pair[1]), None),
        any(
            isinstance(it, float) and level != f"{it:.0f}"
            for level, it in zip(levels, values, strict=True)
        ),
    )


def _check_levels(table: Table, j: int, count: int, limits: Limits) -> None:
    if count > limits.levels:
        raise TooLargeError(
            "table_too_large",
            f"The {table.title(j)} has at least {count:,} levels, and the limit is "
            f"{limits.levels:,}. Merge the rare ones, or have the service's limit raised.",
        )


def with_trend(kind: Categorical, declared: Codes | None) -> Categorical:
    """`declared` has each row's place in the file's order. It must place every level."""
    if declared is None:
        return kind
    known, unplaced = (kind.places >= 0) & (declared > 0), np.iinfo(np.int32).max
    trend = np.full(len(kind.levels), unplaced, np.int32)
    np.minimum.at(trend, kind.places[known], declared[known])  # of spellings that were merged
    return kind if unplaced in trend else replace(kind, trend=tuple(trend.tolist()))


def _categories(table: Table, j: int) -> Column:
    """The column as written, unless its numbers are spelled just as programs write them."""
    column, (spelled,) = table.column(j), table.as_written(j)
    if j in table.unreadable:
        return spelled
    if column.value_labels:
        return labelled(table, j)
    codes, firsts = np.unique(spelled.codes, return_index=True)
    pairs = zip(codes.tolist(), column.numbers[firsts].tolist(), strict=True)
    numbers = {spelled.vocabulary[code]: it for code, it in pairs if code and it == it}
    plain = not column.codes.any() and all(map(is_plain_number, numbers, numbers.values()))
    if not numbers or (plain and len(set(numbers.values())) == len(numbers)):
        return column
    return codes_in(table, j)


def labelled(table: Table, j: int) -> Column:
    """The column with each number's value label in its place."""
    cells, places = codes_in(table, j).distinct()
    labels = table.value_labels[j]
    words = [it if isinstance(it, str) else labels.get(it, written(it)) for it in cells]
    return Column.of_words([*words, ""]).take(places)


def codes_in(table: Table, j: int) -> Column:
    """The column as written, less the cells that mean missing."""
    (spelled,) = table.as_written(j)
    present = table.column(j).present
    return replace(
        spelled, numbers=np.where(present, spelled.numbers, np.nan), codes=spelled.codes * present
    )


def _level_order(level: str) -> tuple[float, str, str]:
    value = number(level)
    return math.inf if value is None else value, level.casefold(), level


def spellings(cells: list[Cell], counts: list[int]) -> list[str]:
    """For each cell, the commonest of the spellings that differ from it only in case or spacing."""
    tally = Counter(dict(zip(map(written, cells), counts, strict=True)))
    best: dict[str, str] = {}
    for word in sorted(tally, key=lambda it: (-tally[it], it)):
        best.setdefault(folded(word), word)
    return [best[folded(written(cell))] for cell in cells]


def numbers_of(table: Table, j: int, rows: Indices) -> Floats:
    """A column that has to be numeric, with NaN where it is missing."""
    refuse_unreadable(table, j)
    column = table.column(j).take(rows)
    if numbers := table.label_numbers.get(j):  # as pandas writes a category of numbers for Stata
        table.warnings.append(f"The {table.title(j)} was read by its value labels, not its codes.")
        return np.array([numbers.get(it, np.nan) for it in column.numbers.tolist()])
    words = [column.vocabulary[code] for code in np.unique(column.codes).tolist()]
    words = [word for word in words if not is_missing_among_numbers(word)]
    if not words:
        return column.numbers
    if (booleans := _booleans(column, words)) is None:
        raise stray_word(table, j, rows, categories=False)
    return booleans


def refuse_unreadable(table: Table, j: int, *, as_words: bool = False) -> None:
    """`as_words`: dates will do, where the file can spell them."""
    if j not in table.unreadable:
        return
    if as_words and table.unreadable[j] == DATES and table.as_written(j)[0].present.any():
        return
    raise InvalidInputError(
        "not_a_number",
        f"The {table.title(j)} holds {table.unreadable[j]}, and cannot be used. "
        f"Write it as plain numbers{' or as text' * as_words}.",
    )


def _booleans(column: Column, words: list[str]) -> Floats | None:
    """The column as 0 and 1, if all that it holds is true and false."""
    if not words or any(word.casefold() not in BOOLEANS for word in words):
        return None
    if not np.isin(column.numbers[~np.isnan(column.numbers)], (0, 1)).all():
        return None
    codes, places = np.unique(column.codes, return_inverse=True)
    truths = [BOOLEANS.get(column.vocabulary[code].casefold(), np.nan) for code in codes.tolist()]
    return np.where(column.codes > 0, np.array(truths, np.float64)[places], column.numbers)
