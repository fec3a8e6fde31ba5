"""Filling a table's one final array from blocks, in whatever order a format yields them."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any, Literal

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.parsing import CellReader, missing_numbers
from core.tables.cells.rounding import Rounder
from core.tables.names import DefaultNames
from core.tables.table import BLOCK_CELLS, Codes, Floats, ReadRequest, Table

TURNED = "The file's rows were read as features and its columns as samples."


class TableBuilder:
    """Takes blocks as the file has them, and turns them if it has features in rows."""

    def __init__(
        self, shape: tuple[int, int], request: ReadRequest, order: Literal["C", "F"]
    ) -> None:
        self._turned, self._spares_booleans = request.options.transpose, request.spares_booleans
        rows, columns = shape[::-1] if self._turned else shape
        request.limits.check_shape(rows, columns)
        values = np.empty(shape, np.float64 if request.exact else np.float32, order)
        self._values = values.T if self._turned else values
        self._rounder = None if request.exact else Rounder(columns)
        self._missing = missing_numbers(request.options.na_values)
        self._precise: dict[int, Floats] = {}
        self._codes: Codes | None = None
        self._worded, self._zeroed = np.zeros((2, columns), np.bool_)
        self.cells = CellReader(request.options.na_values)

    def keep_precise(self, columns: Iterable[int]) -> None:
        """Hold these columns of the finished table as float64 too. Call before filling them."""
        if self._rounder:
            self._precise.update({j: np.full(len(self._values), np.nan) for j in columns})

    def put(
        self,
        row: int,
        column: int,
        block: Floats,
        codes: Codes | None = None,
        *,
        is_boolean: bool = False,
    ) -> None:
        """Store numbers, and the codes of any words among them, from (row, column) onwards."""
        if self._turned:
            row, column, block = column, row, block.T
            codes = None if codes is None else codes.T
        height, width = block.shape
        if self._missing and not (is_boolean and self._spares_booleans):
            if 0 in self._missing:
                self._zeroed[column : column + width] |= (block == 0).any(axis=0)
            block = np.where(np.isin(block, self._missing), np.nan, block)
        target = self._values[row : row + height, column : column + width]
        if self._rounder:
            step = max(64, BLOCK_CELLS // max(height, 1))
            for j in range(0, width if height else 0, step):
                part = np.s_[:, j : j + step]
                self._rounder.round(block[part], target[part], row, column + j)
        else:
            target[...] = block
        for j, numbers in self._precise.items():
            if column <= j < column + width:
                numbers[row : row + height] = block[:, j - column]
        if codes is not None:
            if self._codes is None:
                # By columns, so that the pages under columns without words are never touched.
                self._codes = np.zeros(self._values.shape, np.int32, "F")
            worded = np.flatnonzero(codes.any(axis=0))
            self._codes[row : row + height, worded + column] = codes[:, worded]
            self._worded[worded + column] = True

    def finish(self, names: Sequence[str], rows: int | None = None) -> Table:
        """The table, cut to the rows and named columns that were filled."""
        used = np.s_[:rows, : len(names)]
        table = Table(self._values[used], names, vocabulary=self.cells.vocabulary)
        if not table.values.size:
            raise empty_table()
        table.precise = {j: numbers[:rows] for j, numbers in self._precise.items()}
        table.codes = None if self._codes is None else self._codes[used]
        table.worded = np.flatnonzero(self._worded).tolist()
        table.zeroed = set(np.flatnonzero(self._zeroed).tolist())
        table.notes += [TURNED] * self._turned
        if self._rounder:
            table.origin = self._rounder.finish(table.values)
            table.underflowed = np.flatnonzero(self._rounder.underflowed).tolist()
        return table


def dense_table(matrix: Any, request: ReadRequest, names: Sequence[str] | None = None) -> Table:
    """From anything with a shape whose rows can be sliced. `names` are the features'."""
    height, width = matrix.shape
    if not height or not width:
        raise empty_table()
    builder = TableBuilder((height, width), request, "C")
    columns = names or DefaultNames(height if request.options.transpose else width)
    builder.keep_precise(request.precise_columns(columns))
    # A dataset that is stored in chunks is unpacked a whole chunk at a time.
    down, across = getattr(matrix, "chunks", None) or (1, width)
    down *= max(1, 16 * BLOCK_CELLS // (down * width))
    across *= max(1, 16 * BLOCK_CELLS // (down * across))
    for i, j in product(range(0, height, down), range(0, width, across)):
        builder.put(i, j, np.asarray(matrix[i : i + down, j : j + across], np.float64))
    table = builder.finish(columns)
    table.named = bool(names)
    return table


def empty_table() -> InvalidInputError:
    return InvalidInputError(
        "empty_table", "The file holds no rows of data. Check that it was saved and sent whole."
    )
