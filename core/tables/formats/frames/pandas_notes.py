"""What pandas notes in a Parquet or Feather file, beside the columns."""

import json
from collections.abc import Iterable
from typing import Any, NamedTuple

_LARGEST = 2**63


class Notes(NamedTuple):
    """The first four hold the names of fields."""

    indexes: frozenset[str] = frozenset()
    categories: frozenset[str] = frozenset()
    ordered: frozenset[str] = frozenset()
    periods: frozenset[str] = frozenset()
    # An index in even steps is no field: it is only here.
    steps: range = range(0)
    steps_name: str = ""


def pandas_notes(schema: Any, rows: int) -> Notes:
    """Empty for a file that pandas did not write."""
    try:
        record = json.loads((schema.metadata or {})[b"pandas"])
        columns, indexes = record["columns"], record["index_columns"]
        coded = [it for it in columns if it["pandas_type"] == "categorical"]
        ordered = (it for it in coded if it["metadata"]["ordered"])
        periods = (it for it in columns if str(it.get("numpy_type")).startswith("period["))
        stored = frozenset(it for it in indexes if isinstance(it, str))
        notes = Notes(stored, _names(coded), _names(ordered), _names(periods))
        for index in (it for it in indexes if isinstance(it, dict)):
            steps, name = range(index["start"], index["stop"], index["step"]), index["name"]
            if (
                len(steps) == rows
                and max(abs(steps.start), abs(steps.stop), abs(steps.step)) < _LARGEST
            ):
                name = "" if name is None else str(name).encode(errors="replace").decode()
                notes = notes._replace(steps=steps, steps_name=name)
    except (KeyError, TypeError, ValueError, AttributeError, OverflowError, RecursionError):
        return Notes()
    return notes


def _names(columns: Iterable[Any]) -> frozenset[str]:
    return frozenset(it["field_name"] for it in columns)
