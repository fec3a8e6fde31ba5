"""The columns of a training file, stored with the model so that predicting reads as fitting did."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.tables import stored_fields as stored
from core.tables.codebook import Codebook, Ranges
from core.tables.names import DefaultNames
from core.tables.options import Dialect
from core.tables.variants import Variant

# 1 lacks the fields from `gapped` on, 2 `trends` and the escape, 3 those from `codebooks` on, and
# 4 `flags`. `percentages` only serves a warning, so a record of 4 may lack it.
FORMAT_VERSION = 5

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
    # Columns whose last feature is 1 where the cell is missing, by index into `columns`.
    gapped: frozenset[int] = frozenset()
    impute: bool = False  # gaps are filled from correlated columns, not with the mean alone
    verbatim: frozenset[int] = frozenset()  # columns of codes, in which 38.9 is not 038.9
    more_classes: bool = False  # the labels held other values than `classes`
    joined: int = 0  # how many of the last columns came from a sample sheet, not from the data
    id_column: str | None = None
    variants: Mapping[int, Variant] = field(default_factory=dict)  # by index into `columns`
    # How the training file was read, for a file to predict from.
    na_values: tuple[str, ...] = ()
    ignored: tuple[str, ...] = ()
    dialect: Dialect = field(default_factory=Dialect)
    # Ordered columns, with each level's place in the order: a feature after their indicators.
    trends: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    codebooks: Mapping[str, Codebook] = field(default_factory=dict)  # by a column's name
    by_labels: bool = True  # `na_values` and the offset were read by a file's value labels
    percentages: tuple[str, ...] | None = None  # the inputs that were written as 12%, if known
    # The inputs that were true or false, if `na_values` has 0 or 1: it does not apply to them.
    # None in a model whose fit applied it to them too, and to a sparse file's stored cells alone.
    flags: tuple[str, ...] | None = ()

    @cached_property
    def n_features(self) -> int:
        more = sum(len(indicated(it)) - 1 for it in self.levels.values())
        return len(self.columns) + more + len(self.trends) + len(self.gapped)

    @cached_property
    def without_trends(self) -> "Schema":
        return replace(self, trends={}) if self.trends else self

    @property
    def feature_widths(self) -> tuple[int, int]:
        """Of a row of ready-made features, which may leave out the trends."""
        return self.n_features, self.n_features - len(self.trends)

    @cached_property
    def feature_names(self) -> Sequence[str]:
        if not (self.levels or self.gapped):
            return self.columns
        names: list[str] = []
        for j, column in enumerate(self.columns):
            if j in self.levels:
                names.extend(f"{column}={level}" for level in indicated(self.levels[j]))
            else:
                names.append(column)
            if j in self.trends:
                names.append(f"{column}:trend")
            if j in self.gapped:
                names.append(f"{column}:missing")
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
            widths[j + 1] = len(indicated(levels)) + (j in self.trends)
        widths[[j + 1 for j in self.gapped]] += 1
        return np.cumsum(widths)

    @cached_property
    def gap_features(self) -> NDArray[np.int64]:
        """The features that mark gaps, in order. Each follows a feature of its own column."""
        return self.starts[np.array(sorted(self.gapped), np.int64) + 1] - 1

    @cached_property
    def trend_features(self) -> NDArray[np.int64]:
        """In order. Each follows the indicators of its column."""
        ends = [self.starts[j] + len(places) for j, places in sorted(self.trends.items())]
        return np.array(ends, np.int64)

    @cached_property
    def missing_codes(self) -> dict[int, Ranges]:
        """Of the numeric columns that have any."""
        books = enumerate(map(self.codebooks.get, self.columns if self.codebooks else ()))
        return {j: it.missing for j, it in books if it and j not in self.levels}

    @property
    def categories(self) -> list[tuple[str, NDArray[np.int64]]]:
        """Each column of three levels or more, with the features that indicate them."""
        many = ((j, len(it)) for j, it in sorted(self.levels.items()) if len(it) > 2)
        return [(self.columns[j], self.starts[j] + np.arange(count)) for j, count in many]

    def variant_of(self, feature: int) -> Variant | None:
        return self.variants.get(int(np.searchsorted(self.starts, feature, "right")) - 1)

    @cached_property
    def is_flag(self) -> NDArray[np.bool_]:
        """By input."""
        if not (flags := set(self.flags or ())):  # which spares a pass over the names
            return np.zeros(len(self.input_names), np.bool_)
        return np.array([name in flags for name in self.input_names])

    @cached_property
    def takes_codes(self) -> NDArray[np.bool_]:
        """By feature: whether `na_values` holds for it, as it does not for any of 0 and 1."""
        is_number = ~self.is_flag[: len(self.columns)]
        is_number[[*self.levels]] = False
        out = np.repeat(is_number, np.diff(self.starts))
        out[self.gap_features] = False
        return out

    def part(self, columns: Sequence[int], *, offset: bool) -> "Schema":
        """The schema of some columns, in ascending order, for rows that come in several files."""
        places = {j: at for at, j in enumerate(columns)}
        own = len(columns) > 0 and columns[0] == 0
        names = [self.columns[j] for j in columns]
        default = own and not self.named and names == DefaultNames(len(names))
        return replace(
            self,
            columns=DefaultNames(len(names)) if default else names,
            levels={places[j]: it for j, it in self.levels.items() if j in places},
            trends={places[j]: it for j, it in self.trends.items() if j in places},
            gapped=frozenset(places[j] for j in self.gapped if j in places),
            verbatim=frozenset(places[j] for j in self.verbatim if j in places),
            variants={places[j]: it for j, it in self.variants.items() if j in places},
            offset=self.offset if offset else None,
            joined=0,
        )

    def example(self) -> dict[str, float | str]:
        """One instance that predict accepts."""
        return {
            name: self.levels[j][0] if j in self.levels else 0.0
            for j, name in enumerate(self.input_names)
        }

    def to_json(self) -> dict[str, Any]:
        columns = self.columns
        return {
            "format_version": 4 if self.flags is None else FORMAT_VERSION,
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
            "gapped": sorted(self.gapped),
            "impute": self.impute,
            "verbatim": sorted(self.verbatim),
            "more_classes": self.more_classes,
            "joined": self.joined,
            "id_column": self.id_column,
            "variants": [[j, *it] for j, it in sorted(self.variants.items())],
            "na_values": list(self.na_values),
            "ignored": list(self.ignored),
            "dialect": asdict(self.dialect),
            "trends": [[j, list(places)] for j, places in sorted(self.trends.items())],
            "by_labels": self.by_labels,
            **({} if self.percentages is None else {"percentages": list(self.percentages)}),
            **({} if self.flags is None else {"flags": list(self.flags)}),
            "codebooks": [
                [name, *(list(map(list, it)) for it in book)]
                for name, book in self.codebooks.items()
            ],
        }

    @classmethod
    def from_json(cls, record: object) -> "Schema":
        """Rebuild a schema, trusting nothing in the record."""
        if not isinstance(record, dict):
            raise stored.invalid("record")
        version = record.get("format_version")
        stored.require(type(version) is int and 1 <= version <= FORMAT_VERSION, "format_version")
        columns = stored.columns_in(record.get("columns"))
        classes: Any = record.get("classes")
        stored.require(isinstance(classes, list) and len(classes) == 2, "classes")
        stored.require(all(map(stored.is_class, classes)) and classes[0] != classes[1], "classes")
        offset, mean = record.get("offset"), record.get("offset_mean", 0.0)
        stored.require(
            offset is None or (stored.are_names([offset]) and offset not in columns), "offset"
        )
        stored.require(type(mean) in (int, float) and abs(mean) < 1e300, "offset_mean")
        base, joined = record.get("index_base"), record.get("joined", 0)
        stored.require(base is None or stored.is_index(base, 2), "index_base")
        stored.require(stored.is_index(joined, len(columns)), "joined")
        id_column = record.get("id_column")
        stored.require(id_column is None or stored.are_names([id_column]), "id_column")
        unused = record.get("unused", [])
        stored.require(isinstance(unused, list), "unused")
        unused = stored.indices_in(record, "unused", len(columns) - joined + len(unused))
        label_at, offset_at = record.get("label_position"), record.get("offset_position")
        for place in (label_at, offset_at):
            stored.require(place is None or (type(place) is int and place in unused), "positions")
        stored.require(
            offset_at is None or (offset is not None and offset_at != label_at), "positions"
        )
        levels = stored.levels_in(record.get("levels", []), len(columns))
        return cls(
            columns=columns,
            classes=(classes[0], classes[1]),
            levels=levels,
            named=stored.flag_in(record, "named", True),
            offset=offset,
            offset_mean=float(mean),
            unused=tuple(unused),
            label_position=label_at,
            offset_position=offset_at,
            index_base=base,
            gapped=frozenset(stored.indices_in(record, "gapped", len(columns))),
            impute=stored.flag_in(record, "impute", False),
            verbatim=frozenset(stored.indices_in(record, "verbatim", len(columns))),
            more_classes=stored.flag_in(record, "more_classes", False),
            joined=joined,
            id_column=id_column,
            variants=stored.variants_in(record.get("variants", []), len(columns)),
            na_values=stored.words_in(record, "na_values"),
            ignored=stored.words_in(record, "ignored"),
            dialect=stored.dialect_in(record.get("dialect", asdict(Dialect()))),
            trends=stored.trends_in(record.get("trends", []), levels),
            by_labels=stored.flag_in(record, "by_labels", False),
            percentages=stored.words_in(record, "percentages") if "percentages" in record else None,
            flags=stored.words_in(record, "flags") if "flags" in record else None,
            codebooks=stored.codebooks_in(record.get("codebooks", [])),
        )
