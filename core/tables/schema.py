"""The columns of a training file, stored with the model so that predicting reads as fitting did."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidInputError
from core.tables.names import DefaultNames

FORMAT_VERSION = 1
_MOST_COLUMNS = 2**31 - 1

Class = bool | int | float | str


def indicated(levels: Sequence[str]) -> Sequence[str]:
    """The levels that get a feature: all, but of two only the second, which implies the first."""
    return levels[1:] if len(levels) == 2 else levels


@dataclass(frozen=True)
class Schema:
    """Which columns make which features, and what the two classes are called."""

    columns: Sequence[str]  # those that make features, in the file's order
    classes: tuple[Class, Class]  # negative, positive
    levels: Mapping[int, tuple[str, ...]] = field(default_factory=dict)  # by index into `columns`
    named: bool = True  # false if the file had no names of its own
    offset: str | None = None
    offset_mean: float = 0.0  # stands in for an offset that is not given
    # Where the training file had columns that make no feature, so that a file of the same layout
    # can be read without a header. The label's and the offset's places are among `unused`.
    unused: tuple[int, ...] = ()
    label_position: int | None = None
    offset_position: int | None = None
    index_base: int | None = None  # of the training file, if it was svmlight

    @cached_property
    def n_features(self) -> int:
        return len(self.columns) + sum(len(indicated(it)) - 1 for it in self.levels.values())

    @cached_property
    def feature_names(self) -> Sequence[str]:
        if not self.levels:
            return self.columns
        names: list[str] = []
        for j, column in enumerate(self.columns):
            if j in self.levels:
                names.extend(f"{column}={level}" for level in indicated(self.levels[j]))
            else:
                names.append(column)
        return names

    @cached_property
    def input_names(self) -> Sequence[str]:
        """What predict needs, in the order of a positional instance: the offset comes last."""
        return self.columns if self.offset is None else [*self.columns, self.offset]

    @cached_property
    def starts(self) -> NDArray[np.int64]:
        """Column j makes the features from starts[j] up to starts[j + 1]."""
        widths = np.ones(len(self.columns) + 1, np.int64)
        widths[0] = 0
        for j, levels in self.levels.items():
            widths[j + 1] = len(indicated(levels))
        return np.cumsum(widths)

    def example(self) -> dict[str, float | str]:
        """One instance that predict accepts."""
        return {
            name: self.levels[j][0] if j in self.levels else 0.0
            for j, name in enumerate(self.input_names)
        }

    def to_json(self) -> dict[str, Any]:
        columns = self.columns
        return {
            "format_version": FORMAT_VERSION,
            "columns": len(columns) if isinstance(columns, DefaultNames) else list(columns),
            "classes": list(self.classes),
            "levels": [[j, list(levels)] for j, levels in sorted(self.levels.items())],
            "named": self.named,
            "offset": self.offset,
            "offset_mean": self.offset_mean,
            "unused": list(self.unused),
            "label_position": self.label_position,
            "offset_position": self.offset_position,
            "index_base": self.index_base,
        }

    @classmethod
    def from_json(cls, record: object) -> "Schema":
        """Rebuild a schema, trusting nothing in the record."""
        if not isinstance(record, dict):
            raise _invalid("record")
        version = record.get("format_version")
        _require(type(version) is int and version == FORMAT_VERSION, "format_version")
        columns = _columns(record.get("columns"))
        classes: Any = record.get("classes")
        _require(isinstance(classes, list) and len(classes) == 2, "classes")
        _require(all(map(_is_class, classes)) and classes[0] != classes[1], "classes")
        offset, mean = record.get("offset"), record.get("offset_mean", 0.0)
        _require(offset is None or (_are_names([offset]) and offset not in columns), "offset")
        _require(type(mean) in (int, float) and abs(mean) < 1e300, "offset_mean")
        named, base = record.get("named", True), record.get("index_base")
        _require(isinstance(named, bool), "named")
        _require(base is None or _is_index(base, 2), "index_base")
        unused = record.get("unused", [])
        _require(isinstance(unused, list), "unused")
        _require(all(_is_index(j, len(columns) + len(unused)) for j in unused), "unused")
        _require(unused == sorted(set(unused)), "unused")
        label_at, offset_at = record.get("label_position"), record.get("offset_position")
        for place in (label_at, offset_at):
            _require(place is None or (type(place) is int and place in unused), "positions")
        _require(offset_at is None or (offset is not None and offset_at != label_at), "positions")
        return cls(
            columns=columns,
            classes=(classes[0], classes[1]),
            levels=_levels(record.get("levels", []), len(columns)),
            named=named,
            offset=offset,
            offset_mean=float(mean),
            unused=tuple(unused),
            label_position=label_at,
            offset_position=offset_at,
            index_base=base,
        )


def _columns(value: Any) -> Sequence[str]:
    if _is_index(value, _MOST_COLUMNS) and value > 0:
        return DefaultNames(value)
    _require(_are_names(value), "columns")
    return list(value)


def _levels(value: Any, n_columns: int) -> dict[int, tuple[str, ...]]:
    _require(isinstance(value, list), "levels")
    for entry in value:
        _require(isinstance(entry, list) and len(entry) == 2, "levels")
        _require(_is_index(entry[0], n_columns) and _are_names(entry[1]), "levels")
    levels = {j: tuple(names) for j, names in value}
    _require(len(levels) == len(value), "levels")
    return levels


def _are_names(value: object) -> bool:
    """Whether this is a list of one or more distinct strings that can be written as UTF-8."""
    if not isinstance(value, list):
        return False
    try:
        "".join(value).encode()
    except (TypeError, UnicodeError):
        return False
    return 0 < len(value) == len(set(value))


def _is_index(value: object, size: int) -> bool:
    return type(value) is int and 0 <= value < size


def _is_class(value: object) -> bool:
    if isinstance(value, float):
        return math.isfinite(value)
    return abs(value) < 2**63 if isinstance(value, int) else _are_names([value])


def _require(condition: bool, part: str) -> None:
    if not condition:
        raise _invalid(part)


def _invalid(part: str) -> InvalidInputError:
    return InvalidInputError(
        "invalid_model",
        f"The model's column schema is damaged or from a newer release: see its {part}.",
    )
