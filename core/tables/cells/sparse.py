"""A SciPy sparse matrix as a table, which stays sparse."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from core.tables.cells.builder import TURNED, empty_table
from core.tables.cells.parsing import missing_numbers
from core.tables.cells.passes import locate
from core.tables.cells.rounding import SMALLEST
from core.tables.names import DefaultNames
from core.tables.table import ReadRequest, Table


def compressed_matrix(layout: str, parts: tuple[Any, Any, Any], shape: tuple[int, ...]) -> Any:
    """A CSR, CSC or BSR array from a file's data, indices and indptr; ValueError if unsound."""
    from scipy import sparse

    matrix = getattr(sparse, f"{layout}_array")(parts, shape=shape)
    matrix.check_format(full_check=True)
    if (np.diff(matrix.indptr) < 0).any():  # which SciPy skips when there are no entries
        raise ValueError
    return matrix


def sparse_table(matrix: Any, request: ReadRequest, names: Sequence[str] | None = None) -> Table:
    """Takes over the matrix. The table's is CSR or CSC, sorted, with duplicates summed."""
    if request.options.transpose:
        matrix = matrix.T
    if 0 in matrix.shape:
        raise empty_table()
    if matrix.dtype not in (np.float32, np.float64):  # before summing, which could overflow
        with np.errstate(over="ignore"):
            matrix.data = matrix.data.astype(np.float64)
    if matrix.format not in ("csr", "csc"):
        matrix = matrix.tocsr()
    matrix.sum_duplicates()
    matrix.data[np.isin(matrix.data, missing_numbers(request.options.na_values))] = np.nan
    matrix.eliminate_zeros()
    table = Table(matrix, names or DefaultNames(matrix.shape[1]), named=bool(names))
    table.notes += [TURNED] * request.options.transpose
    table.precise = {j: table.column(j).numbers for j in request.precise_columns(table.names)}
    with np.errstate(over="ignore", under="ignore"):
        rounded = matrix.data.astype(np.float64 if request.exact else np.float32, copy=False)
    lost = np.flatnonzero((np.abs(rounded) < SMALLEST) & (rounded != matrix.data))
    table.underflowed = np.unique(locate(matrix, lost)[1]).tolist()
    matrix.data = rounded
    return table
