"""Finding the columns and features that the user's options name."""

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.rounding import LARGEST
from core.tables.names import listing, lookup, lookup_all, shown, tidy
from core.tables.options import ReadOptions
from core.tables.schema import Schema
from core.tables.study.kinds import numbers_of
from core.tables.study.strays import infinite
from core.tables.table import Floats, Indices, Table


def share_out(options: ReadOptions, tables: Sequence[Table]) -> list[ReadOptions]:
    """For each table, the options that name its own columns.

    A role goes to the first table that has the name, and a name that none has to the first.
    """

    def holders(name: str) -> list[int]:
        named = (i for i, it in enumerate(tables) if it.named or i == 0 or name in it.names)
        return [i for i in named if lookup(tables[i].names, name)] or [0]

    def share(i: int) -> ReadOptions:
        own: dict[str, Any] = {}
        for field in ("label", "weights", "offset", "subject"):
            name = getattr(options, field)
            own[field] = name if name is not None and holders(name)[0] == i else None
        for field in ("always", "keep", "categorical"):
            own[field] = [it for it in getattr(options, field) if holders(it)[0] == i]
        own["ignore"] = [it for it in options.ignore if i in holders(it)]
        return replace(options, **own)

    return [share(i) for i in range(len(tables))] if len(tables) > 1 else [options]


class Roles:
    """The columns of a table that the options single out."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self.label = self._one("label", options.label)
        self.weights = self._one("weights", options.weights)
        self.offset = self._one("offset", options.offset)
        self.subject = self._one("subject", options.subject)
        self.ignored = self._all("ignore", _features_among(options.ignore, table))
        self.categorical = self._all("categorical", options.categorical)
        self.kept = self._all("keep", options.keep) | self.categorical
        self.kept |= {*lookup_all(table.names, options.always)}
        special = [
            j for j in (self.label, self.weights, self.offset, self.subject) if j is not None
        ]
        self.singled = set(special)
        self.not_features = self.ignored | self.singled
        if (
            len(self.not_features) < len(self.ignored) + len(special)
            or self.kept & self.not_features
        ):
            raise InvalidInputError(
                "invalid_option",
                "One column is named in two of `label`, `weights`, `offset`, `subject`, `ignore` "
                "and the fields that make it a feature. Give it one role.",
            )

    def leave_out(self, columns: Iterable[int]) -> None:
        self.not_features.update(columns)

    def _all(self, field: str, names: Sequence[str]) -> set[int]:
        return {j for name in names for j in self._find(field, name)}

    def _one(self, field: str, name: str | None) -> int | None:
        if name is None:
            return None
        found = self._find(field, name)
        if len(found) > 1:
            raise duplicate(self._table, name, found)
        return found[0]

    def _find(self, field: str, name: str) -> list[int]:
        table = self._table
        found = lookup(table.names, name)
        if not found and table.named and name == "Unnamed: 0":  # as pandas would show it
            found = lookup(table.names[:1], "")
        if found:
            return found
        if table.named:
            hint = f"Its columns are {listing(table.names, 8)}.{suggestion(name, table.names)}"
            if table.samples:
                hint += f" About its samples, it has {listing(table.samples.names, 8)}."
        else:
            hint = f"It has no column names, so its columns are x0 to x{table.n_columns - 1}."
            hint += " If its first row holds names, set `header=true`." * table.textual
        if self._options.transpose:
            hint += " If it has samples in rows, leave out `transpose`."
        elif table.codes is not None and tidy(name) in table.vocabulary:
            row = np.flatnonzero(table.codes[:, 0] == table.vocabulary.index(tidy(name)))
            if len(row) == 1:
                hint = "A row has that name: if features are in rows, set `transpose=true`."
        if any("encoding" in warning for warning in table.warnings) and not name.isascii():
            hint += " If these look garbled, set `encoding`."
        raise InvalidInputError(
            "column_not_found",
            f"`{field}` is {shown(name)}, but the file has no such column. {hint}",
        )


def _features_among(names: Sequence[str], table: Table) -> list[str]:
    """With features in rows, the others head columns that the reader has left out."""
    return [it for it in names if not lookup(table.margins, it) or lookup(table.names, it)]


def suggestion(name: str, names: Sequence[str]) -> str:
    close = difflib.get_close_matches(name[:100], [*names[:2000], *names[-10:]], 1, 0.7)
    return f" Did you mean {shown(close[0])}?" if close else ""


def duplicate(table: Table, name: str, columns: Sequence[int]) -> InvalidInputError:
    places = " and ".join(str(j + 1) for j in columns[:2])
    line = "row" if table.margins else "column"
    return InvalidInputError(
        "duplicate_columns",
        f"The name {shown(name)} is a duplicate: {line}s {places} both have it. Give each {line} "
        "a name of its own.",
    )


def row_values(table: Table, j: int, rows: Indices, role: str) -> Floats:
    """The weights or the offset, which must be given for every row."""
    values = numbers_of(table, j, rows)
    if (huge := np.flatnonzero(np.abs(values) > LARGEST)).size:
        raise infinite(table.place(int(rows[huge[0]]), j))
    odd = np.isnan(values) | ((values < 0) & (role == "weights"))
    if odd.any():
        first = int(odd.argmax())
        state = "missing" if np.isnan(values[first]) else "negative"
        rule = "a weight of 0 or more" if role == "weights" else "an offset"
        raise InvalidInputError(
            f"invalid_{role}",
            f"The value in {table.place(int(rows[first]), j)} is {state}, but with `{role}` every "
            f"labelled row needs {rule}.",
        )
    return values


def features_named(schema: Schema, name: str) -> Sequence[int]:
    """The feature of this name, or all the features of the categorical column of this name."""
    for names, starts in ((schema.columns, schema.starts), (schema.feature_names, None)):
        found = lookup(names, name)
        if len(found) == 1:
            return found if starts is None else range(starts[found[0]], starts[found[0] + 1])
    return []


def always_features(schema: Schema, names: Sequence[str]) -> Indices | None:
    chosen: set[int] = set()
    for name in names:
        if not (found := features_named(schema, name)):
            raise InvalidInputError(
                "column_not_found",
                f"`always` is {shown(name)}, but there is no such feature."
                f"{suggestion(name, schema.feature_names)}",
            )
        chosen.update(found)
    return np.array(sorted(chosen), np.int64) if chosen else None
