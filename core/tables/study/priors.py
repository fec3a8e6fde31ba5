"""The `prior_weights` file: feature names and their relative prior odds."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from core.errors import InvalidInputError, SlabserveError
from core.tables.cells.spelling import read_cell, written
from core.tables.formats.detection import read_table
from core.tables.names import DefaultNames, listing, lookup, shown
from core.tables.options import FormatOptions, Limits
from core.tables.samples.sheets import about
from core.tables.schema import Schema
from core.tables.study.kinds import numbers_of
from core.tables.study.roles import features_named, suggestion
from core.tables.table import Floats, ReadRequest, Table
from core.tables.text.summaries import TOTALS


def read_prior_odds(
    path: Path, schema: Schema, unused: Sequence[str], limits: Limits
) -> tuple[Floats, list[str]]:
    """Each feature's odds, 1 unless listed; and warnings. `unused` names the columns left out."""
    with about("prior_weights file"):
        table = read_table(path, ReadRequest(FormatOptions(), limits, exact=True, totals="never"))
    try:
        entries = _entries(table)
    except SlabserveError as fault:
        raise _refusal(fault.detail) from fault
    find = _Finder(schema)
    odds = np.ones(schema.n_features)
    given: dict[int, float] = {}
    skipped = []
    for name, weight in entries:
        if not (features := find(name)) and name in TOTALS:
            continue
        if not 0 <= weight < np.inf:
            raise _refusal(f"The weight of {shown(name)} must be a finite number, 0 or more.")
        if not features and not lookup(unused, name):
            hint = suggestion(name, schema.feature_names)
            raise _refusal(f"There is no feature {shown(name)} in the data.{hint}")
        if not features:
            skipped.append(name)
        for feature in features:
            if given.setdefault(feature, weight) != weight:
                raise _refusal(f"{shown(schema.feature_names[feature])} has two different weights.")
            odds[feature] = weight
    if not odds.any():
        raise _refusal("Every feature has weight 0. Give at least one a positive weight.")
    note = f"The prior weights of {listing(skipped)} were not used: those columns are not features."
    return odds, [note] if skipped else []


def _entries(table: Table) -> list[tuple[str, float]]:
    rows = table.filled_rows()
    if table.named and len(rows) == 1 and not table.worded:  # names across, weights below
        weights = table.values[rows[0]].tolist()
        return [(name, it) for name, it in zip(table.names, weights, strict=True) if name]
    columns = list(range(table.n_columns))
    if len(columns) == 3 and (table.indexes or not table.names[0]):  # row numbers as well
        columns.remove(min(table.indexes, default=0))
    if len(columns) != 2 or table.sparse:
        raise InvalidInputError("", "It must have two columns: a feature's name, then its weight.")
    if table.worded == columns[1:] or table.indexes == {columns[1]}:
        columns.reverse()
    cells, places = table.column(columns[0]).take(rows).distinct()
    names = [*map(written, cells), ""]
    weights = numbers_of(table, columns[1], rows).tolist()
    return [(names[place], it) for place, it in zip(places.tolist(), weights, strict=True)]


class _Finder:
    """Looks names up in constant time, since the file may list every feature."""

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._index: dict[str, range] = {}
        if not isinstance(schema.feature_names, DefaultNames):
            starts = schema.starts.tolist()
            self._index = {it: range(j, j + 1) for j, it in enumerate(schema.feature_names)}
            for j in schema.levels:
                self._index[schema.columns[j]] = range(starts[j], starts[j + 1])
        self._loose: dict[str, range | None] | None = None

    def __call__(self, name: str) -> Sequence[int]:
        if not self._index:
            return features_named(self._schema, name)
        if name in self._index:
            return self._index[name]
        if self._loose is None:  # in another letter case; or 007, which was read as the number 7
            self._loose = {}
            for known, features in self._index.items():
                key = written(read_cell(known)).casefold()
                self._loose[key] = None if key in self._loose else features
        return self._loose.get(name.casefold()) or []


def _refusal(cause: str) -> InvalidInputError:
    return InvalidInputError("invalid_prior_weights", f"In the prior_weights file: {cause}")
