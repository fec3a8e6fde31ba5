"""A data frame or a matrix in an RDS or RData file. R's objects are parsed, never evaluated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from rdata.parser import DEFAULT_ALTREP_MAP, CharFlags, RObjectType
from rdata.parser._xdr import ParserXDR

from core.errors import InvalidInputError
from core.tables.cells.builder import dense_table
from core.tables.cells.spelling import written
from core.tables.formats.frames.arrow import INDEX, frame_table
from core.tables.names import listing, shown, tidy
from core.tables.options import Limits
from core.tables.source import Source, library_faults, unreadable
from core.tables.table import ReadRequest, Table

_COPIES = 3  # of the file's bytes that are held while it is parsed
_OBJECT_BYTES = 400  # what the library takes for each object, and so for each string
_NUMBERS = (RObjectType.INT, RObjectType.REAL, RObjectType.LGL)
_DATES = {"Date", "POSIXt", "POSIXct", "difftime", "hms"}


def read(source: Source, request: ReadRequest) -> Table:
    request.limits.check(decompressed_bytes=_COPIES * source.check_size())
    content = memoryview(b"".join(source.chunks()))
    is_workspace = bytes(content[:3]) == b"RDX"
    with library_faults("R file"):
        root = _Parser(content[7 if is_workspace else 2 :], request.limits).parse_all().object
        del content
        name, chosen, warnings = _choose(
            dict(_pairs(root)) if is_workspace else {"": root}, request
        )
        table = (_frame if "data.frame" in _classes(chosen) else _matrix)(chosen, request)
    table.warnings += warnings
    table.notes.append(f"Read {shown(name)} from an RData file." if name else "Read as RDS.")
    return table


class _Parser(ParserXDR):  # type: ignore[misc]
    """The library's parser, stopped where a few bytes would ask for much memory."""

    def __init__(self, content: memoryview, limits: Limits) -> None:
        self._limits, self._bytes = limits, 0
        expanders = dict(DEFAULT_ALTREP_MAP)
        expanders[b"deferred_string"] = expanders[b"wrap_real"]  # numbers, not yet made text
        for name in (b"compact_intseq", b"compact_realseq"):  # such as 1:1e9
            expanders[name] = self._bounded(expanders[name])
        super().__init__(content, expand_altrep=True, altrep_constructor_dict=expanders)

    def parse_R_object(self, *arguments: Any, **settings: Any) -> Any:
        self._take(_OBJECT_BYTES)
        return super().parse_R_object(*arguments, **settings)

    def _parse_array_values(self, dtype: Any, length: int) -> Any:
        values = super()._parse_array_values(dtype, length)
        if len(values) != length:
            raise EOFError
        return values

    def _parse_bytecode(self, references: Any, repeats: Any = None) -> Any:
        if repeats is None:
            self._take(8 * abs(self.parse_int()))
            self.file.seek(-4, 1)
        return super()._parse_bytecode(references, repeats)

    def _bounded(self, expand: Any) -> Any:
        def bounded(state: Any) -> Any:
            self._limits.check(rows=int(state.value[0]))
            self._take(8 * abs(int(state.value[0])))
            return expand(state)

        return bounded

    def _take(self, size: int) -> None:
        self._bytes += size
        self._limits.check(decompressed_bytes=self._bytes)


def _choose(objects: dict[str, Any], request: ReadRequest) -> tuple[str, Any, list[str]]:
    tables = {
        name: it for name, it in objects.items() if "data.frame" in _classes(it) or _is_matrix(it)
    }
    if not tables:
        classes = [name for it in objects.values() for name in _classes(it)]
        raise unreadable(
            "it holds no data frame or matrix" + f", but {listing(classes)}" * bool(classes),
            "In R, save one with saveRDS(as.data.frame(x), file), or a sparse matrix with writeMM",
        )
    wanted = request.options.sheet if "" not in tables else None
    if wanted is not None and wanted not in tables:
        raise InvalidInputError(
            "sheet_not_found",
            f"There is no table {shown(wanted)}. Set `sheet` to one of {listing(list(tables))}.",
        )
    if wanted is not None:
        return wanted, tables[wanted], []

    def promise(name: str) -> tuple[bool, int]:
        columns = _strings(_attributes(tables[name]).get("names"))
        return any(it in request.known for it in columns), len(tables[name].value)

    name = max(tables, key=promise)
    warning = (
        f"Of {listing(list(tables))}, only {shown(name)} was read. Choose another with `sheet`."
    )
    return name, tables[name], [warning] * (len(tables) > 1)


def _frame(frame: Any, request: ReadRequest) -> Table:
    attributes = _attributes(frame)
    names, index = _strings(attributes.get("names")), attributes["row.names"]
    counted = index.info.type == RObjectType.INT and np.ma.is_masked(index.value)  # c(NA, -rows)
    rows = abs(int(index.value[1])) if counted else len(index.value)
    shape = (rows, len(names))
    request.limits.check_shape(*(shape[::-1] if request.options.transpose else shape))
    pairs = zip(names, frame.value, strict=True)
    columns = [(name, _column(_resolved(it), rows)) for name, it in pairs]
    columns += [] if counted else [(INDEX, pa.array(_strings(index), pa.large_string()))]
    return frame_table(pa.table([it for _, it in columns], [name for name, _ in columns]), request)


def _column(vector: Any, rows: int) -> Any:
    kind, classes = vector.info.type, set(_classes(vector))
    if classes & _DATES:
        return pa.nulls(rows, pa.date32())
    if kind == RObjectType.STR and len(vector.value) == rows:
        return pa.array(_strings(vector), pa.large_string())
    if kind not in _NUMBERS or (len(vector.value) != rows and not _is_matrix(vector)):
        return pa.nulls(rows, pa.struct([]))
    values, gaps = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
    if len(values) != rows:  # a matrix as one column, as spectra often are
        flat = _numbers(vector).reshape(-1, rows).T
        return pa.FixedSizeListArray.from_arrays(flat.ravel(), flat.shape[1])
    if "integer64" in classes:  # whole numbers, in the bits of doubles
        values = values.view(np.int64)
        gaps = values == np.iinfo(np.int64).min
    if "factor" in classes:
        levels = pa.array(_strings(_attributes(vector)["levels"]), pa.string())
        return pa.DictionaryArray.from_arrays(
            pa.array(values.astype(np.int64) - 1, mask=gaps | (values < 1)),
            levels,
            ordered="ordered" in classes,
        )
    return pa.array(values, mask=gaps)


def _matrix(matrix: Any, request: ReadRequest) -> Table:
    attributes = _attributes(matrix)
    sides = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
    ids, names = map(_strings, sides[::-1] if request.options.transpose else sides)
    shape = tuple(attributes["dim"].value.astype(int).tolist())
    table = dense_table(_numbers(matrix).reshape(shape, order="F"), request, names)
    if (names and len(names) != table.n_columns) or (ids and len(ids) != table.n_rows):
        raise ValueError
    table.ids = {"matrix's names": ids} if ids else {}
    return table


def _numbers(vector: Any) -> Any:
    return np.ma.filled(vector.value.astype(np.float64, copy=False), np.nan)


def _is_matrix(item: Any) -> bool:
    shape = _attributes(item).get("dim")
    return item.info.type in _NUMBERS and shape is not None and len(shape.value) == 2


def _resolved(item: Any) -> Any:
    return item.referenced_object or item


def _pairs(cell: Any) -> Iterator[tuple[str, Any]]:
    while cell is not None and cell.info.type == RObjectType.LIST:
        yield _text(_resolved(cell.tag).value), _resolved(cell.value[0])
        cell = cell.value[1]


def _attributes(item: Any) -> dict[str, Any]:
    return dict(_pairs(item.attributes))


def _classes(item: Any) -> list[str]:
    return _strings(_attributes(item).get("class"))


def _strings(vector: Any) -> list[str]:
    if vector is None or vector.value is None:
        return []
    if vector.info.type in _NUMBERS:
        return ["" if it != it else written(it) for it in _numbers(vector).tolist()]
    return [_text(it) for it in vector.value]


def _text(string: Any) -> str:
    content: bytes = string.value or b""
    try:
        return tidy(content.decode("latin-1" if string.info.gp & CharFlags.LATIN1 else "utf-8"))
    except UnicodeError:  # in the encoding of the machine that saved it, most often Windows
        return tidy(content.decode("cp1252", "replace"))
