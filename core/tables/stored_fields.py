"""The fields of a stored schema, each checked as it is read: a model may come from an upload."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from core.errors import InvalidInputError
from core.tables.codebook import Codebook
from core.tables.names import DefaultNames
from core.tables.options import Dialect, is_text_encoding
from core.tables.variants import Variant

_MOST_COLUMNS = 2**31 - 1


def flag_in(record: dict[str, Any], key: str, default: bool) -> bool:
    value = record.get(key, default)
    require(isinstance(value, bool), key)
    return bool(value)


def indices_in(record: dict[str, Any], key: str, size: int) -> list[int]:
    value = record.get(key, [])
    require(isinstance(value, list) and all(is_index(j, size) for j in value), key)
    require(value == sorted(set(value)), key)
    return list(value)


def words_in(record: dict[str, Any], key: str) -> tuple[str, ...]:
    value = record.get(key, [])
    require(value == [] or are_names(value), key)
    return tuple(value)


def variants_in(value: Any, n_columns: int) -> dict[int, Variant]:
    require(are_rows(value, int, str, str, int, str, str), "variants")
    require(all(0 <= it[0] < n_columns and 0 <= it[3] < 2**63 for it in value), "variants")
    return {j: Variant(*rest) for j, *rest in value}


def dialect_in(value: Any) -> Dialect:
    require(isinstance(value, dict), "dialect")
    require({*value, "escape"} == asdict(Dialect()).keys(), "dialect")
    require(all(it is None or are_names([it]) for it in value.values()), "dialect")
    dialect = Dialect(**value)
    require(dialect.encoding is None or is_text_encoding(dialect.encoding), "dialect")
    require(dialect.quote in (None, "", "'", '"'), "dialect")
    require(dialect.decimal in (None, ".", ","), "dialect")
    require(dialect.escape in (None, "\\"), "dialect")
    return dialect


def columns_in(value: Any) -> Sequence[str]:
    if is_index(value, _MOST_COLUMNS) and value > 0:
        return DefaultNames(value)
    require(are_names(value), "columns")
    return list(value)


def levels_in(value: Any, n_columns: int) -> dict[int, tuple[str, ...]]:
    require(isinstance(value, list), "levels")
    for entry in value:
        require(isinstance(entry, list) and len(entry) == 2, "levels")
        require(is_index(entry[0], n_columns) and are_names(entry[1]), "levels")
    levels = {j: tuple(names) for j, names in value}
    require(len(levels) == len(value), "levels")
    return levels


def trends_in(value: Any, levels: dict[int, tuple[str, ...]]) -> dict[int, tuple[int, ...]]:
    require(are_rows(value, int, list), "trends")
    for entry in value:
        require(len(entry[1]) == len(levels.get(entry[0], ())) > 2, "trends")
        require(all(is_index(place, 2**31) for place in entry[1]), "trends")
    trends = {j: tuple(places) for j, places in value}
    require(len(trends) == len(value), "trends")
    return trends


def codebooks_in(value: Any) -> dict[str, Codebook]:
    require(are_rows(value, str, list, list), "codebooks")
    for name, missing, labels in value:
        require(are_rows(missing, float, float) and are_rows(labels, float, str), "codebooks")
        require(all(are_names([it]) for it in (name, *dict(labels).values())), "codebooks")
    return {name: Codebook(*(tuple(map(tuple, it)) for it in book)) for name, *book in value}


def are_rows(value: object, *kinds: type) -> bool:
    return isinstance(value, list) and all(
        isinstance(it, list) and tuple(map(type, it)) == kinds for it in value
    )


def are_names(value: object) -> bool:
    """Whether this is a list of one or more distinct strings that can be written as UTF-8."""
    if not isinstance(value, list):
        return False
    try:
        "".join(value).encode()
    except (TypeError, UnicodeError):
        return False
    return 0 < len(value) == len(set(value))


def is_index(value: object, size: int) -> bool:
    return type(value) is int and 0 <= value < size


def is_class(value: object) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return abs(value) < 2**63 if isinstance(value, int) else are_names([value])


def require(condition: bool, part: str) -> None:
    if not condition:
        raise invalid(part)


def invalid(part: str) -> InvalidInputError:
    return InvalidInputError(
        "invalid_model",
        f"The model's column schema is damaged or from a newer release: see its {part}.",
    )
