"""What Arrow's column types, and pandas' notes on them, mean for a table."""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from core.tables.cells.spelling import written
from core.tables.table import Floats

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
    if str(type_).removeprefix("large_").removesuffix("_view") in ("string", "binary"):
        return "text"
    if types.is_dictionary(type_):
        return "category"
    if types.is_list(type_) or types.is_large_list(type_) or types.is_fixed_size_list(type_):
        return "list" if kind_of(type_.value_type) in NUMERIC else "lists of other than numbers"
    if types.is_duration(type_) or types.is_interval(type_):
        return "durations"
    return "dates or times" if types.is_temporal(type_) else "values that are not numbers or text"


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


def pandas_columns(schema: Any, fields: list[str]) -> tuple[set[int], set[int], set[int]]:
    """The fields that pandas stored its index in, those that it calls categorical, and ordered."""
    indexes, categories, ordered = set(), set(), set()
    try:
        record = json.loads((schema.metadata or {})[b"pandas"])
        indexes = {name for name in record["index_columns"] if isinstance(name, str)}
        coded = [c for c in record["columns"] if c["pandas_type"] == "categorical"]
        categories = {c["field_name"] for c in coded}
        ordered = {c["field_name"] for c in coded if c["metadata"]["ordered"]}
    except (KeyError, TypeError, ValueError, RecursionError):
        pass  # not written by pandas, so its conventions do not apply
    return (
        {
            j
            for j, name in enumerate(fields)
            if name in indexes or name.startswith("__index_level_")
        },
        {j for j, name in enumerate(fields) if name in categories},
        {j for j, name in enumerate(fields) if name in ordered},
    )
