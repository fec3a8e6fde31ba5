"""Passes over a whole matrix that take no second copy of it."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.inference.calls import Calls
from core.inference.problem import UNKNOWN
from core.tables.table import BLOCK_CELLS, Flags, Indices, Matrix

_BLOCK = 4 * BLOCK_CELLS


def select(values: Matrix, rows: Indices, columns: Indices) -> Matrix:
    """values[rows][:, columns], written over `values` where that is safe."""
    all_rows = len(rows) == values.shape[0] and bool((np.diff(rows) == 1).all())
    all_columns = len(columns) == values.shape[1] and bool((np.diff(columns) == 1).all())
    if all_rows and all_columns:
        return values
    if isinstance(values, Calls):
        return values.select(rows, columns)
    if not isinstance(values, np.ndarray):
        values = values if all_rows else values[rows]
        values = values if all_columns else values[:, columns]
        values.sort_indices()
        return values
    if values.flags.c_contiguous:
        return _select_lines(values, rows, columns)
    return _select_lines(values.T, columns, rows).T


def _select_lines(values: NDArray[Any], lines: Indices, within: Indices) -> NDArray[Any]:
    shape = (len(lines), len(within))
    # Writing must never overtake reading.
    behind = len(within) <= values.shape[1] and (lines >= np.arange(len(lines))).all()
    if behind and values.flags.c_contiguous and 2 * shape[0] * shape[1] > values.size:
        out = values.reshape(-1)[: shape[0] * shape[1]].reshape(shape)
    else:
        out = np.empty(shape, values.dtype)
    step = max(1, _BLOCK // values.shape[1])
    for start in range(0, len(lines), step):
        out[start : start + step] = values[lines[start : start + step]].take(within, axis=1)
    return out


def beside(first: Matrix, *others: NDArray[Any]) -> Matrix:
    """A matrix with further dense columns, in its own type and layout."""
    if not others:
        return first
    if isinstance(first, Calls):
        return first.beside(np.hstack(others))
    blocks = [first, *(it.astype(first.dtype) for it in others)]
    if isinstance(first, np.ndarray):
        order: Any = "C" if first.flags.c_contiguous else "F"
        shape = (len(first), sum(it.shape[1] for it in blocks))
        return np.concatenate(blocks, axis=1, out=np.empty(shape, first.dtype, order))
    from scipy import sparse

    return sparse.hstack([first, *map(type(first), blocks[1:])], format=first.format)


class Gaps:
    """Where a matrix is not finite. If rows are `chosen`, `missing` counts only those."""

    def __init__(self, values: Matrix, chosen: Flags | None = None) -> None:
        self.missing = np.zeros(values.shape[1], np.int64)  # per column
        self.incomplete = np.zeros(values.shape[0], np.bool_)  # per row
        self.first_missing: tuple[int, int] | None = None  # row, column
        self.first_infinite: tuple[int, int] | None = None
        if isinstance(values, Calls):
            self.missing, self.incomplete = values.gaps(chosen)
            if self.missing.any():
                column = int(np.flatnonzero(self.missing)[0])
                self.first_missing = int(np.isnan(values[:, column]).argmax()), column
        for rows, columns, found in _not_finite(values):
            gaps = np.isnan(found)
            np.add.at(self.missing, columns[gaps if chosen is None else gaps & chosen[rows]], 1)
            self.incomplete[rows[gaps]] = True
            if gaps.any():
                self.first_missing = self.first_missing or (
                    int(rows[gaps][0]),
                    int(columns[gaps][0]),
                )
            if not gaps.all():
                self.first_infinite = int(rows[~gaps][0]), int(columns[~gaps][0])
                return


def _not_finite(values: Matrix) -> Iterator[tuple[Indices, Indices, NDArray[Any]]]:
    """Of `Calls`, only in the columns that are not packed."""
    if isinstance(values, Calls):
        for j in np.flatnonzero(values.sources < 0).tolist():
            rows = np.flatnonzero(~np.isfinite(cells := values[:, j]))
            yield rows, np.full(len(rows), j), cells[rows]
        return
    if not isinstance(values, np.ndarray):
        entries = np.flatnonzero(~np.isfinite(values.data))
        yield *locate(values, entries), values.data[entries]
        return
    turned = not values.flags.c_contiguous
    lines = values.T if turned else values
    step = max(1, _BLOCK // lines.shape[1])
    for start in range(0, len(lines), step):
        block = lines[start : start + step]
        finite = np.isfinite(block)
        if not finite.all():
            major, minor = np.nonzero(~finite)
            places = (minor, major + start) if turned else (major + start, minor)
            yield *places, block[major, minor]


def locate(matrix: Any, entries: Any) -> tuple[Any, Any]:
    """The rows and columns of these stored entries of a CSR or CSC matrix."""
    major = np.searchsorted(matrix.indptr, entries, side="right") - 1
    minor = matrix.indices[entries]
    return (major, minor) if matrix.format == "csr" else (minor, major)


def mark_gaps(matrix: Matrix, features: Indices) -> None:
    """Set each of these columns to 1 where the one before it is NaN, and else to 0.

    In a sparse or packed matrix, each must start as a copy of the one before.
    """
    if isinstance(matrix, np.ndarray):
        matrix[:, features] = np.isnan(matrix[:, features - 1])
    elif isinstance(matrix, Calls):
        matrix.change(lambda cells, _: np.isnan(cells).astype(cells.dtype), features)
    elif len(features):
        entries = np.isin(locate(matrix, np.arange(matrix.nnz))[1], features)
        matrix.data[entries] = np.isnan(matrix.data[entries])
        matrix.eliminate_zeros()


def change(matrix: Matrix, columns: Indices, how: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
    """Set each cell of these columns to a function of itself. Not for a sparse matrix."""
    if isinstance(matrix, Calls):
        matrix.change(lambda cells, _: how(cells), columns)
    else:
        for j in columns.tolist():
            matrix[:, j] = how(matrix[:, j])


def clear(matrix: Matrix, is_zero: Flags) -> None:
    """Set each cell of these columns to 0."""
    if isinstance(matrix, np.ndarray | Calls):
        change(matrix, np.flatnonzero(is_zero), np.zeros_like)
    elif is_zero.any():
        matrix.data[is_zero[locate(matrix, np.arange(matrix.nnz))[1]]] = 0
        matrix.eliminate_zeros()


UNSEEN = -2  # the place of a level that a model lacks; that of a missing cell is -1


def level_features(
    places: Indices, n_levels: int, trend: Sequence[int] = ()
) -> NDArray[np.float32]:
    """An indicator for each level that gets one, then any trend; NaN for a negative place."""
    levels = np.arange(n_levels == 2, n_levels)
    block: NDArray[np.float32] = (places[:, None] == levels).astype(np.float32)
    if trend:
        block = np.column_stack([block, np.array(trend, np.float32)[places]])
    block[places < 0] = np.nan
    block[places == UNSEEN] = UNKNOWN
    return block
