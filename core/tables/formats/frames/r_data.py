"""A data frame or a matrix in an RDS or RData file. R's objects are parsed, never evaluated."""

from typing import Any

import numpy as np
import pyarrow as pa
from rdata.parser import RObjectType

from core.errors import InvalidInputError
from core.tables.cells.builder import dense_table
from core.tables.formats.frames.arrow import INDEX, frame_table
from core.tables.formats.frames.r_columns import (
    arrow_column,
    is_time,
    missing_codes,
    part_names,
    value_labels,
)
from core.tables.formats.frames.r_objects import (
    attributes_of,
    classes_of,
    is_matrix,
    numbers_in,
    pairs_in,
    resolved,
    strings_in,
)
from core.tables.formats.frames.r_parser import Parser
from core.tables.names import listing, positions, shown
from core.tables.source import Source, library_faults, unreadable
from core.tables.table import ReadRequest, Table

_COPIES = 3  # of the file's bytes that are held while it is parsed


def read(source: Source, request: ReadRequest) -> Table:
    request.limits.check(decompressed_bytes=_COPIES * source.check_size())
    content = memoryview(b"".join(source.chunks()))
    is_workspace = bytes(content[:3]) == b"RDX"
    with library_faults("R file"):
        root = Parser(content[7 if is_workspace else 2 :], request.limits).parse_all().object
        del content
        name, chosen, warnings = _choose(
            dict(pairs_in(root)) if is_workspace else {"": root}, request
        )
        table = (_frame if "data.frame" in classes_of(chosen) else _matrix)(chosen, request)
    table.warnings += warnings
    table.notes.append(f"Read {shown(name)} from an RData file." if name else "Read as RDS.")
    return table


def _choose(objects: dict[str, Any], request: ReadRequest) -> tuple[str, Any, list[str]]:
    tables = {
        name: it for name, it in objects.items() if "data.frame" in classes_of(it) or is_matrix(it)
    }
    if not tables:
        classes = [name for it in objects.values() for name in classes_of(it)]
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
        columns = strings_in(attributes_of(tables[name]).get("names"))
        return any(it in request.known for it in columns), len(tables[name].value)

    name = max(tables, key=promise)
    warning = (
        f"Of {listing(list(tables))}, only {shown(name)} was read. Choose another with `sheet`."
    )
    return name, tables[name], [warning] * (len(tables) > 1)


def _frame(frame: Any, request: ReadRequest) -> Table:
    attributes = attributes_of(frame)
    names, index = strings_in(attributes.get("names")), attributes["row.names"]
    counted = index.info.type == RObjectType.INT and np.ma.is_masked(index.value)  # c(NA, -rows)
    rows = abs(int(index.value[1])) if counted else len(index.value)
    shape = (rows, len(names))
    request.limits.check_shape(*(shape[::-1] if request.options.transpose else shape))
    vectors = list(zip(names, map(resolved, frame.value), strict=True))
    columns = [(name, arrow_column(it, rows)) for name, it in vectors]
    columns += [] if counted else [(INDEX, pa.array(strings_in(index), pa.large_string()))]
    table = frame_table(pa.table([it for _, it in columns], [name for name, _ in columns]), request)
    table.notes += [
        f"The matrix {shown(name)} became numbered columns, in the order {listing(parts)}."
        for name, it in vectors
        if (parts := part_names(it))
    ]
    for name, vector in () if request.options.transpose else vectors:
        if (codes := missing_codes(vector)) or is_time(vector):
            for j in positions(table.names, name):
                table.missing_codes[j] = codes
                table.dated |= {j} if is_time(vector) else set()
    unasked = [] if request.exact else [it for it in vectors if it[0] not in request.known]
    if coded := {name: labels for name, it in unasked if (labels := value_labels(it))}:
        code, label = max(next(iter(coded.values())).items())
        table.warnings.append(
            f"Values of {listing(list(coded))} have labels, such as {code:g} for {shown(label)}, "
            "but were read as numbers. Name a column in `categorical` if they are no amounts, or "
            "apply haven's as_factor in R."
        )
    return table


def _matrix(matrix: Any, request: ReadRequest) -> Table:
    attributes = attributes_of(matrix)
    sides = attributes["dimnames"].value if "dimnames" in attributes else (None, None)
    ids, names = map(strings_in, sides[::-1] if request.options.transpose else sides)
    shape = tuple(attributes["dim"].value.astype(int).tolist())
    table = dense_table(numbers_in(matrix).reshape(shape, order="F"), request, names)
    if (names and len(names) != table.n_columns) or (ids and len(ids) != table.n_rows):
        raise ValueError
    table.ids = {"matrix's names": ids} if ids else {}
    return table
