"""A SciPy sparse matrix as a table, which stays sparse."""

from typing import Any

import numpy as np

from core.tables.cells.builder import empty_table
from core.tables.cells.parsing import missing_numbers
from core.tables.cells.passes import locate
from core.tables.cells.rounding import SMALLEST
from core.tables.names import DefaultNames
from core.tables.table import Request, Table


def sparse_table(matrix: Any, request: Request) -> Table:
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
    table = Table(matrix, DefaultNames(matrix.shape[1]))
    table.precise = {j: table.column(j).numbers for j in request.precise_columns(table.names)}
    with np.errstate(over="ignore", under="ignore"):
        rounded = matrix.data.astype(np.float64 if request.exact else np.float32, copy=False)
    lost = np.flatnonzero((np.abs(rounded) < SMALLEST) & (rounded != matrix.data))
    table.underflowed = np.unique(locate(matrix, lost)[1]).tolist()
    matrix.data = rounded
    return table
