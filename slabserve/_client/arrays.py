"""Arrays, sparse matrices and labels as npy or npz files. Each writer returns a file name."""

import sys
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from slabserve._client.errors import InvalidInputError


def write_matrix(data: Any, file: IO[bytes]) -> str:
    if (sparse := sys.modules.get("scipy.sparse")) and sparse.issparse(data):
        matrix = data if data.format in ("csr", "csc") else data.tocsr()
        sparse.save_npz(file, matrix, compressed=False)
        return "matrix.npz"
    if hasattr(data, "columns"):  # as an array, it would be matched by position
        detail = "This kind of table would lose its column names. Convert it to pandas or polars."
        raise InvalidInputError("invalid_data", detail)
    array = _array(data)
    if array.ndim not in (1, 2) or array.dtype.kind not in "biufSUV":
        raise InvalidInputError(
            "invalid_data",
            "Give the data as a path, an open file, a pandas or polars frame, a sparse matrix, or "
            "a two-dimensional array of numbers.",
        )
    np.save(file, array, allow_pickle=False)
    return "matrix.npy"


def write_labels(labels: Any, file: IO[bytes]) -> str:
    np.save(file, label_array(labels), allow_pickle=False)
    return "labels.npy"


def label_array(labels: Any) -> NDArray[Any]:
    array = _array(labels.to_list() if hasattr(labels, "to_list") else labels)
    if array.ndim == 0 or array.size not in array.shape or array.dtype.kind not in "biufSU":
        raise InvalidInputError("invalid_data", "Give `labels` as one value for each row.")
    return array.ravel()


def plain(value: Any) -> Any:
    """A cell as Python's own type; None if NumPy or pandas marks it as missing."""
    pandas = sys.modules.get("pandas")
    if value is np.ma.masked or (pandas and (value is pandas.NA or value is pandas.NaT)):
        return None
    if isinstance(value, np.floating):
        return float(value)
    if isinstance(value, np.datetime64 | np.timedelta64):  # whose item() may be a bare number
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def _array(data: Any) -> NDArray[Any]:
    """An array that needs no pickle. Missing cells become NaN among numbers, or else empty."""
    if isinstance(data, np.ma.MaskedArray):
        data = np.where(data.mask, np.nan, data.data) if data.dtype.kind in "iuf" else data.tolist()
    try:
        array = np.asarray(data)
    except ValueError:
        raise InvalidInputError("ragged_rows", "The rows differ in length.") from None
    if array.dtype.kind not in "OT" or array.ndim == 0:
        return array
    cells = [plain(cell) for cell in array.ravel().tolist()]
    kinds = set(map(type, cells))
    if kinds <= {int, float, type(None)}:
        return np.array(cells, np.float64).reshape(array.shape)
    if kinds & {dict, list, tuple, set, np.ndarray}:
        return array
    return np.array([as_text(cell) or "" for cell in cells], str).reshape(array.shape)


def as_text(cell: Any) -> str | None:
    cell = plain(cell)
    if isinstance(cell, bytes):
        return cell.decode(errors="replace")
    return None if cell is None or cell != cell else str(cell)
