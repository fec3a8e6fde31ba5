"""Reading the parser's R objects: their attributes, numbers and strings."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RObjectType

from core.tables.cells.spelling import written
from core.tables.names import tidy

NUMBERS = (RObjectType.INT, RObjectType.REAL, RObjectType.LGL)


def numbers_in(vector: Any) -> Any:
    return np.ma.filled(vector.value.astype(np.float64, copy=False), np.nan)


def is_matrix(item: Any) -> bool:
    shape = attributes_of(item).get("dim")
    return item.info.type in NUMBERS and shape is not None and len(shape.value) == 2


def resolved(item: Any) -> Any:
    return item.referenced_object or item


def pairs_in(cell: Any) -> Iterator[tuple[str, Any]]:
    while cell is not None and cell.info.type == RObjectType.LIST:
        yield _text(resolved(cell.tag).value), resolved(cell.value[0])
        cell = cell.value[1]


def attributes_of(item: Any) -> dict[str, Any]:
    return dict(pairs_in(item.attributes))


def classes_of(item: Any) -> list[str]:
    return strings_in(attributes_of(item).get("class"))


def strings_in(vector: Any) -> list[str]:
    if vector is None or vector.value is None:
        return []
    if vector.info.type in NUMBERS:
        return ["" if it != it else written(it) for it in numbers_in(vector).tolist()]
    return [_text(it) for it in vector.value]


def _text(string: Any) -> str:
    content: bytes = string.value or b""
    try:
        return tidy(content.decode("latin-1" if string.info.gp & CharFlags.LATIN1 else "utf-8"))
    except UnicodeError:  # in the encoding of the machine that saved it, most often Windows
        return tidy(content.decode("cp1252", "replace"))
