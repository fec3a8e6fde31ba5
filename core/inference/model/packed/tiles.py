"""Reading packed columns in compiled code: sixteen rows at a time, of one column or of four.

A pass is bound by fetching the rows' vectors, which are 16 times the size of a column. Four columns
share each fetch.
"""

from typing import Any, NamedTuple, TypeAlias

from core.inference.calls import Bytes
from core.inference.compiled.compiler import inline
from core.inference.compiled.decoding import decode, table_at
from core.inference.compiled.lanes import Lanes, load, splat, total
from core.inference.problem import Floats, Indices, Singles

TILE = 4
Column: TypeAlias = tuple[int, Lanes]  # its start and its table
Four: TypeAlias = Any  # a tuple of lanes, one for each column of a tile


class Packed(NamedTuple):
    """A column has a slot for each person in the file, and a few more to fill the lanes.

    Vectors are laid out by slot too, with 0 in those that are no row of the design.
    """

    bed: Bytes
    starts: Indices  # per column: its first byte in `bed`, or ~ its first cell in `dense`
    tables: Singles  # columns x 4: what each code stands for
    dense: Singles  # the columns that are not packed x slots
    slots: Indices  # per row


@inline
def column_of(packed: Packed, j: int) -> Column:
    return packed.starts[j], table_at(packed.tables, 4 * j)


@inline
def cells_of(packed: Packed, column: Column, slot: int) -> Lanes:
    start, table = column
    if start < 0:
        return load(packed.dense, ~start + slot)
    return decode(packed.bed, start + (slot >> 2), table)


@inline
def tile_of(packed: Packed, features: Indices, first: int) -> tuple[Column, ...]:
    """Past the last feature, it is repeated."""
    last = len(features) - 1
    return (
        column_of(packed, features[first]),
        column_of(packed, features[min(first + 1, last)]),
        column_of(packed, features[min(first + 2, last)]),
        column_of(packed, features[min(first + 3, last)]),
    )


@inline
def four_of(packed: Packed, tile: tuple[Column, ...], slot: int) -> Four:
    a, b = cells_of(packed, tile[0], slot), cells_of(packed, tile[1], slot)
    return a, b, cells_of(packed, tile[2], slot), cells_of(packed, tile[3], slot)


@inline
def zeros() -> Four:
    return splat(0.0), splat(0.0), splat(0.0), splat(0.0)


@inline
def squares(x: Four) -> Four:
    return x[0] * x[0], x[1] * x[1], x[2] * x[2], x[3] * x[3]


@inline
def plus(sums: Four, x: Four, by: Lanes) -> Four:
    return sums[0] + x[0] * by, sums[1] + x[1] * by, sums[2] + x[2] * by, sums[3] + x[3] * by


@inline
def collect(sums: Four, out: Floats, row: int, first: int) -> None:
    """Add the sums' totals to four cells of a row."""
    out[row, first] += total(sums[0])
    out[row, first + 1] += total(sums[1])
    out[row, first + 2] += total(sums[2])
    out[row, first + 3] += total(sums[3])
