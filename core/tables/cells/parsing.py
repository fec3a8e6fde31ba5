"""Cells of text to numbers and coded words, a block at a time."""

import math
from collections.abc import Sequence

import numpy as np
from fastnumbers import try_array

from core.tables.cells.spelling import (
    CURRENCIES,
    MISSING,
    SWAP_MARKS,
    decimal_evidence,
    may_be_choices,
    number,
)
from core.tables.names import tidy
from core.tables.table import Codes, Floats, Indices


class CellReader:
    """Plain numbers are parsed in C; whatever is left is looked at once per distinct spelling."""

    def __init__(self, na_values: Sequence[str]) -> None:
        self.vocabulary = [""]
        self.swapped = False  # the cells come with points and commas exchanged
        self.commas: dict[str, str] = {}  # decimal evidence met in cells with a comma -> an example
        self.percentages: Indices = np.empty(0, np.int64)  # where the last block had "12%"
        self.currencies: set[str] = set()  # the signs met in numbers
        self._codes: dict[str, int] = {}
        self._missing = MISSING | {tidy(word) for word in na_values}

    def read(self, cells: list[str]) -> tuple[Floats, Codes | None]:
        """Each cell's number or NaN, and, if any cell is a word, each cell's code or 0."""
        numbers = np.empty(len(cells))
        try_array(cells, numbers, on_fail=math.nan, allow_underscores=False)
        odd = ~np.isfinite(numbers)
        if not "".join(cells).isascii():  # fastnumbers gives a value to any numeral, such as Ⅳ
            odd |= ~np.fromiter(map(str.isascii, cells), np.bool_, len(cells))
        places = np.flatnonzero(odd)
        self.percentages = places[:0]
        if not places.size:
            return numbers, None
        spellings: dict[str, int] = {}
        which = np.array([spellings.setdefault(cells[i], len(spellings)) for i in places.tolist()])
        values, words = map(np.array, zip(*map(self._read_one, spellings), strict=True))
        numbers[places] = values[which]
        percent = np.array(["%" in text for text in spellings]) & ~np.isnan(values)
        self.percentages = places[percent[which]]
        if not words.any():
            return numbers, None
        codes = np.zeros(len(cells), np.int32)
        codes[places] = words[which]
        return numbers, codes

    def _read_one(self, text: str) -> tuple[float, int]:
        text = tidy(text)
        word = text.translate(SWAP_MARKS) if self.swapped else text
        if word in self._missing:
            return math.nan, 0
        if word in self._codes:
            return math.nan, self._codes[word]
        if "," in word and not self.swapped:
            self._note_comma(word)
        value = number(text)
        if value is not None:
            self.currencies.update(filter(text.__contains__, CURRENCIES))
            return value, 0
        self._codes[word] = len(self.vocabulary)
        self.vocabulary.append(word)
        return math.nan, self._codes[word]

    def _note_comma(self, word: str) -> None:
        """Until a cell plainly has a decimal comma."""
        if "," in self.commas and not may_be_choices(self.commas[","]):
            return
        if (evidence := decimal_evidence(word)) == "," or evidence not in self.commas:
            self.commas[evidence] = word


def missing_numbers(na_values: Sequence[str]) -> list[float]:
    """The numbers among the user's marks for a missing cell, so that -999 also means -999.0."""
    found = []
    for word in map(tidy, na_values):
        value = number(word)
        value = number(word.translate(SWAP_MARKS)) if value is None else value
        if value is not None:
            with np.errstate(over="ignore"):
                found += [value, float(np.float32(value))]  # as a float32 file would hold it
    return found
