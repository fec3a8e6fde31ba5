"""The order that a file declares for the levels of a column."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from core.tables.formats.frames.arrow_types import as_text
from core.tables.table import Codes

_LISTED = b"slabserve.order"  # in a field's metadata: the Python client's list of the levels


def ordered_fields(schema: Any, called_ordered: set[int]) -> set[int]:
    """Those whose type says so, and those that pandas' notes do."""
    typed = {it for it in set(schema.types) if pa.types.is_dictionary(it) and it.ordered}
    found = {j for j, it in enumerate(schema.types) if it in typed} if typed else set()
    return found | called_ordered


def declared_places(field: Any, column: Any, *, keeps_dictionary: bool) -> Codes | None:
    """As in `Table.orders`. Unless the file kept it, a dictionary is in the order of the rows."""
    is_coded = pa.types.is_dictionary(column.type)
    chunks = [it if is_coded else it.dictionary_encode() for it in column.chunks]
    cells = [it.dictionary.to_pylist() for it in chunks]
    levels = _listed(field)
    if levels is None and is_coded:
        levels = _common_order(cells) if keeps_dictionary and column.type.ordered else None
    elif levels is None and all(type(it) in (int, float) for some in cells for it in some):
        levels = sorted({it for some in cells for it in some if it == it})  # Parquet keeps no more
    if levels is None:
        return None
    index = {as_text(level): place for place, level in enumerate(levels, 1)}
    places = []
    for chunk, own in zip(chunks, cells, strict=True):
        known = np.array([*(index.get(as_text(it), 0) for it in own), 0], np.int32)
        places.append(known[chunk.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
    return np.concatenate(places)


def _listed(field: Any) -> list[Any] | None:
    try:
        levels = json.loads((field.metadata or {})[_LISTED])
    except (KeyError, ValueError, RecursionError):
        return None
    return levels if isinstance(levels, list) else None


def _common_order(dictionaries: list[list[Any]]) -> list[Any] | None:
    """The longest, if each of the others follows it."""
    longest = max(dictionaries, key=len)
    return longest if all(_follows(it, longest) for it in dictionaries) else None


def _follows(some: Sequence[Any], order: Sequence[Any]) -> bool:
    rest = iter(order)
    return all(it in rest for it in some)
