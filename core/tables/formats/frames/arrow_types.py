"""What Arrow's column types mean for a table."""

from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from core.tables.cells.spelling import written
from core.tables.table import DATES, Column, Floats

NUMERIC = ("number", "boolean", "decimal", "null")
READABLE = (*NUMERIC, "text", "category", "list")


def kind_of(type_: Any) -> str:
    """One of READABLE, or what the column holds in a message's words."""
    types = pa.types
    if types.is_integer(type_) or types.is_floating(type_):
        return "number"
    for kind in ("boolean", "decimal", "null"):
        if getattr(types, f"is_{kind}")(type_):
            return kind
    if is_uuid(type_):
        return "text"
    if str(type_).removeprefix("large_").removesuffix("_view") in ("string", "binary"):
        return "text"
    if types.is_dictionary(type_):
        return "category"
    if types.is_list(type_) or types.is_large_list(type_) or types.is_fixed_size_list(type_):
        return "list" if kind_of(type_.value_type) in NUMERIC else "lists of other than numbers"
    if types.is_duration(type_) or types.is_interval(type_):
        return "durations"
    return DATES if types.is_temporal(type_) else "values that are not numbers or text"


def is_uuid(type_: Any) -> bool:
    return getattr(type_, "extension_name", None) == "arrow.uuid"


def spelled_dates(column: Any) -> Column:
    coded = _dates_as_text(column).cast(pa.large_string()).combine_chunks().dictionary_encode()
    codes = coded.indices.fill_null(-1).to_numpy() + 1
    return Column(np.full(len(codes), np.nan), codes, ["", *coded.dictionary.to_pylist()])


def _dates_as_text(column: Any) -> Any:
    """As ISO 8601 has them, with only as many parts of a time as are not zero."""
    is_zoned = pa.types.is_timestamp(column.type) and column.type.tz is not None
    if is_zoned:  # in UTC, and marked so: another file's local times must not match it
        column = column.cast(pa.timestamp(column.type.unit))
    texts = pc.replace_substring_regex(column.cast(pa.string()), r"\.0+$", "")
    if is_zoned:
        return pc.binary_join_element_wise(texts, "+00:00", "")
    return pc.replace_substring_regex(texts, " 00:00:00$", "")


def level_texts(field: Any, levels: Any) -> list[str]:
    """Of a dictionary's values. Those of pandas' `cut` are spelled as it does."""
    metadata = field.metadata or {}
    if metadata.get(b"ARROW:extension:name") != b"pandas.interval" or levels.type.num_fields != 2:
        return list(map(as_text, levels.to_pylist()))
    is_left = b'"closed": "left"' in metadata.get(b"ARROW:extension:metadata", b"")
    form = "[{}, {})" if is_left else "({}, {}]"
    return [form.format(*it.values()) if it else "" for it in levels.to_pylist()]


def leaf_count(type_: Any) -> int:
    type_ = getattr(type_, "storage_type", type_)
    return sum(leaf_count(type_.field(i).type) for i in range(type_.num_fields)) or 1


def as_numbers(column: Any, kind: str) -> Floats:
    if kind == "decimal":  # by way of text, since the direct cast is not correctly rounded
        column = column.cast(pa.string())
    if kind != "number":
        column = column.cast(pa.float64())
    return np.asarray(column.to_numpy(zero_copy_only=False), np.float64)


def as_text(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return written(value) if isinstance(value, float) else "" if value is None else str(value)
