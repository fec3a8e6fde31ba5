"""Columns such as 980 and 1,234, whose commas one cell of another column must not make decimal."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from core.tables.cells.spelling import decimal_evidence, may_be_a_list, number

_LIST = re.compile(r"\d+(?:, ?\d+){2,}")
_FEWEST_DOUBTFUL, _FEWEST_PLAIN, _FEWEST_PROOFS = 5, 2, 3  # distinct cells of one column


class Glance(NamedTuple):
    """A column's first cells."""

    cells: Sequence[str]
    is_measure: bool  # not known to be a category, or of no use


class Thousands:
    """What the columns say, one by one, of commas that have three digits after them."""

    def __init__(self, columns: Iterable[Glance]) -> None:
        self.example = ""  # from a column that has many, and no other commas
        self.are_plain = False  # such a column also has the hundreds that need no comma
        self.are_at_stake = False  # some measure has only such commas
        self.is_contested = False  # some measure has a cell with a decimal comma
        self.is_refuted = False  # one has several, or any column has one like 0,5; and no list
        for column in columns:
            if "," in "".join(column.cells):
                self._hear(list(dict.fromkeys(column.cells)), column.is_measure)

    def _hear(self, cells: list[str], is_measure: bool) -> None:
        marks = {cell: decimal_evidence(cell) for cell in cells if "," in cell}
        proofs = [cell for cell, mark in marks.items() if mark == ","]
        are_many = is_measure and len(proofs) >= _FEWEST_PROOFS
        if are_many or not all(map(may_be_a_list, proofs)):
            self.is_refuted |= not any(map(_LIST.fullmatch, marks))
        self.is_contested |= is_measure and bool(proofs)
        if proofs or not is_measure:
            return
        doubtful = [cell for cell, mark in marks.items() if mark == "?"]
        self.are_at_stake |= bool(doubtful)
        if len(doubtful) >= _FEWEST_DOUBTFUL:
            self.example = self.example or doubtful[0]
            plain = (number(cell) or 0 for cell in cells if cell not in marks and "." not in cell)
            self.are_plain |= sum(100 <= it < 1000 for it in plain) >= _FEWEST_PLAIN
