"""Rows of thousands of cells, parsed without making a string of each cell."""

import struct
from dataclasses import dataclass

import numpy as np
import orjson

from core.tables.cells.parsing import CellReader
from core.tables.table import Codes, Floats

FIRST_CELLS = 100  # split off at once, for guessing and because ids and labels sit at the ends
LAST_CELLS = 10
_FEWEST_CELLS = 1000
_PIECE = 2**16  # characters


@dataclass
class LongRow:
    first: list[str]
    middle: str  # free of quotes
    last: list[str]
    delimiter: str
    size: int

    @classmethod
    def of(cls, line: str, delimiter: str) -> "LongRow | None":
        """None unless the line is long, and has something at both ends."""
        size = line.count(delimiter) + 1
        if size < _FEWEST_CELLS:
            return None
        *first, rest = line.split(delimiter, FIRST_CELLS)
        middle, *last = rest.rsplit(delimiter, LAST_CELLS)
        if not any(map(str.strip, first[1:])) or not any(map(str.strip, last)):
            return None
        return cls(first, middle, last, delimiter, size)

    def cells(self) -> list[str]:
        cells = self.middle.split(self.delimiter)
        cells[:0] = self.first
        cells += self.last
        return cells

    def pick(self, columns: list[int]) -> list[str]:
        """As `cells`, but quicker if these are all near the ends: the others are then empty."""
        if any(len(self.first) <= j < self.size - len(self.last) for j in columns):
            return self.cells()
        return self.first + [""] * (self.size - len(self.first) - len(self.last)) + self.last

    def read(self, reader: CellReader) -> tuple[Floats, Codes | None]:
        """As `reader.read(self.cells())`."""
        numbers = np.empty(self.size)
        codes: Codes | None = None
        percentages = []
        done = 0
        pieces: list[list[str] | slice] = [self.first, *self._pieces(), self.last]
        for piece in pieces:
            if isinstance(piece, slice):
                text = self.middle[piece]
                if count := _plain_numbers(text, self.delimiter, numbers, done):
                    done += count
                    continue
                piece = text.split(self.delimiter)
            span = slice(done, done + len(piece))
            numbers[span], words = reader.read(piece)
            percentages.append(reader.percentages + done)
            if words is not None:
                codes = np.zeros(self.size, np.int32) if codes is None else codes
                codes[span] = words
            done = span.stop
        reader.percentages = np.concatenate(percentages)
        return numbers, codes

    def _pieces(self) -> list[slice]:
        pieces, start = [], 0
        while (end := self.middle.find(self.delimiter, start + _PIECE)) >= 0:
            pieces.append(slice(start, end))
            start = end + 1
        return [*pieces, slice(start, None)]


def _plain_numbers(text: str, delimiter: str, out: Floats, start: int) -> int:
    """If the cells are all numbers as JSON spells them, store them and count them; else 0."""
    if "t" in text or "f" in text:  # true and false are the only others that struct would take
        return 0
    if delimiter != ",":
        if "," in text:
            return 0
        text = text.replace(delimiter, ",")
    try:
        values = orjson.loads(f"[{text}]")
        struct.pack_into(f"{len(values)}d", out.data, 8 * start, *values)
    except (orjson.JSONDecodeError, struct.error):
        return 0
    return len(values)
