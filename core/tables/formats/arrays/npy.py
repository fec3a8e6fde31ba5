"""NumPy's npy format: any numeric type, order and endianness, strings and records; no pickles."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy_format
from numpy.typing import NDArray

from core.errors import InvalidInputError
from core.tables.cells.builder import TURNED, TableBuilder, empty_table
from core.tables.cells.identifiers import names_samples
from core.tables.names import DefaultNames, tidy
from core.tables.source import Source, unreadable
from core.tables.table import BLOCK_CELLS, ReadRequest, Table

_LONGEST_HEADER = 2**20
_BLOCK_BYTES = 2**21


@dataclass(frozen=True)
class ArrayHeader:
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype[Any]

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def read_header(stream: IO[bytes]) -> ArrayHeader:
    try:
        major, _ = npy_format.read_magic(stream)
        length = int.from_bytes(stream.read(2 if major == 1 else 4), "little")
        if length > _LONGEST_HEADER or major > 3:
            raise ValueError
        stream.seek(npy_format.MAGIC_LEN)
        load = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about headers that Python 2 wrote
            header = ArrayHeader(*load(stream, max_header_size=_LONGEST_HEADER))
    except (ValueError, TypeError, SyntaxError, TokenError, RecursionError) as fault:
        raise unreadable("its npy header is damaged") from fault
    if header.dtype.hasobject:
        raise InvalidInputError(
            "unreadable_file",
            "The array holds Python objects, which NumPy stores as a pickle, and pickles are "
            "never opened. Save it with astype(float), or astype(str) for words.",
        )
    if min(header.shape, default=0) < 0 or not 0 < header.dtype.itemsize <= 2**24:
        raise unreadable("its npy header is damaged")
    return header


def read_items(stream: IO[bytes], dtype: np.dtype[Any], count: int) -> NDArray[Any]:
    data = stream.read(count * dtype.itemsize)
    if len(data) < count * dtype.itemsize:
        raise _cut_short()
    return np.frombuffer(data, dtype)


def read(source: Source, request: ReadRequest) -> Table:
    with source.open() as stream:
        header = read_header(stream)
        if len(header.shape) not in ((1,) if header.dtype.names else (1, 2)):
            raise InvalidInputError(
                "wrong_shape",
                f"The array has {len(header.shape)} dimensions, but a table has two: a row for "
                "each sample and a column for each feature. Reshape it.",
            )
        if not header.size:
            raise empty_table()
        shape = (*header.shape, len(header.dtype.names or "1"))[:2]
        rows, columns = shape[::-1] if request.options.transpose else shape
        request.limits.check_shape(rows, columns)
        size = header.size * header.dtype.itemsize
        if source.packing:
            request.limits.check(decompressed_bytes=size)
        elif source.path.stat().st_size < stream.tell() + size:
            raise _cut_short()
        plain = not (source.packing or request.exact or request.options.na_values)
        if plain and header.dtype == np.float32:
            order: Any = "F" if header.fortran else "C"
            mapped = np.memmap(source.path, np.float32, "c", stream.tell(), shape, order)
            values = np.asarray(mapped.T if request.options.transpose else mapped)
            table = Table(values, DefaultNames(columns), notes=[TURNED] * request.options.transpose)
        elif header.dtype.names:
            table = _read_records(stream, header, request)
        else:
            builder = TableBuilder((shape[0], shape[1]), request, "F" if header.fortran else "C")
            builder.keep_precise(request.precise_columns(DefaultNames(columns)))
            for row, column, block in _blocks(stream, header, shape[0], shape[1]):
                _put(builder, row, column, block)
            table = builder.finish(DefaultNames(columns))
            table.booleans = range(columns if header.dtype.kind == "b" else 0)
    table.notes.append(
        f"Read as a NumPy array of {'records' if table.named else header.dtype.name}."
    )
    return table


def _blocks(
    stream: IO[bytes], header: ArrayHeader, rows: int, columns: int
) -> Iterator[tuple[int, int, NDArray[Any]]]:
    """The array in the order in which it is stored, each block with its first row and column."""
    lines, length = (columns, rows) if header.fortran else (rows, columns)
    budget = max(1, min(4 * BLOCK_CELLS, _BLOCK_BYTES // header.dtype.itemsize))
    step = max(1, budget // length)
    for line in range(0, lines, step):
        height = min(step, lines - line)
        for start in range(0, length, budget):
            width = min(budget, length - start)
            block = read_items(stream, header.dtype, height * width).reshape(height, width)
            yield (start, line, block.T) if header.fortran else (line, start, block)


def _read_records(stream: IO[bytes], header: ArrayHeader, request: ReadRequest) -> Table:
    fields = header.dtype.names or ()
    if request.options.transpose or any(header.dtype[name].shape for name in fields):
        raise unreadable("an array of records must have one value a field, and samples in rows")
    names = [tidy(name) for name in fields]
    builder = TableBuilder((header.size, len(names)), request, "F")
    builder.keep_precise(request.precise_columns(names))
    builder.keep_precise(j for j, it in enumerate(names) if j == 0 or names_samples(it))
    dates = {j for j, name in enumerate(fields) if header.dtype[name].kind in "mM"}
    for row, _, block in _blocks(stream, header, header.size, 1):
        for j, name in enumerate(fields):
            _put(builder, row, j, np.full(block.shape, np.nan) if j in dates else block[name])
    table = builder.finish(names)
    table.named, table.unreadable = True, dict.fromkeys(dates, "dates or times")
    table.booleans = {j for j, name in enumerate(fields) if header.dtype[name].kind == "b"}
    return table


def _put(builder: TableBuilder, row: int, column: int, block: NDArray[Any]) -> None:
    if block.dtype.kind in "biuf":
        with np.errstate(over="ignore", under="ignore", invalid="ignore"):
            numbers = block.astype(np.float64, copy=False)
            builder.put(row, column, numbers, is_boolean=block.dtype.kind == "b")
    elif block.dtype.kind in "SU":
        numbers, codes = builder.cells.read(strings(block))
        codes = None if codes is None else codes.reshape(block.shape)
        builder.put(row, column, numbers.reshape(block.shape), codes)
    else:
        raise InvalidInputError(
            "unreadable_file",
            f"The array's type is {block.dtype.name}. Save real numbers, booleans or strings.",
        )


def strings(array: NDArray[Any]) -> list[str]:
    if array.dtype.kind == "S":
        return [item.decode(errors="replace") for item in array.ravel().tolist()]
    width = array.dtype.itemsize // 4
    points = np.ascontiguousarray(array, f"<U{width}").view("<u4")
    if ((points > 0x10FFFF) | ((points >= 0xD800) & (points < 0xE000))).any():
        raise unreadable("its strings are damaged")
    return list(array.ravel().tolist())


def _cut_short() -> InvalidInputError:
    return unreadable("it is cut short, with less data than its npy header promises")
