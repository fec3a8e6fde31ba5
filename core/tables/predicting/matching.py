"""Which column of a file to predict from is which input of the model."""

import re
from collections.abc import Sequence
from itertools import islice, takewhile

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.identifiers import identifies, suspects
from core.tables.cells.spelling import written
from core.tables.names import DefaultNames, as_whole, listing, pair_loosely, positions
from core.tables.options import Absent
from core.tables.predicting.absence import absent_inputs, absent_warnings
from core.tables.predicting.inputs import (
    are_indicators,
    respelled_warning,
    wrong_width,
)
from core.tables.schema import Schema
from core.tables.study.classes import is_class
from core.tables.study.roles import duplicate
from core.tables.table import Indices, Table

_NUMBER = re.compile(r"[0-9]{1,9}")
_FEWEST_NUMBERED = 5  # features
_FIRST_NUMBER = 10  # at most; wavelengths start higher


def match_columns(table: Table, schema: Schema, absent: Absent) -> Indices | None:
    """Each input's column, -1 if absent; or None if the columns are the features themselves."""
    if not table.named:
        return _by_position(table, schema)
    wanted = schema.input_names
    found = _by_name(table, wanted)
    if schema.named and "" in table.names[1:]:
        _follow_neighbours(table, schema, found)
    lacking = np.flatnonzero(found < 0).tolist()
    table.warnings += _renumbering_warnings(table, schema)
    if not lacking:
        return found
    if len(lacking) < len(wanted):
        if absent == "error":
            raise absent_inputs(schema, lacking, "The file")
        table.warnings += absent_warnings(schema, lacking, absent)
        return found
    if table.vector is not None and len(table.vector) == len(wanted):
        return np.array(table.vector)
    names = [name for name in table.names if name]
    numbered = names[:50] == [str(j) for j in range(min(len(names), 50))]
    if schema.named and not numbered:  # pandas' 0, 1, 2, ... are no names
        first = table.column(0).distinct()[0][:50]
        turned = any(written(cell) in wanted for cell in first)
        raise InvalidInputError(
            "absent_columns",
            f"The file has none of the columns that the model needs: {listing(wanted, 10)}. Its "
            f"own are {listing(table.names)}."
            + " If it has features in rows, set `transpose=true`."
            * turned,
        )
    if not numbered:
        table.warnings.append("The model has no column names, so columns were matched by position.")
    return _by_position(table, schema)


def _follow_neighbours(table: Table, schema: Schema, found: Indices) -> None:
    """A column without a name, as under a merged heading, is known by its place in training. If
    the named one at its left has moved, then so has it: this corrects `found`.
    """
    moved, stayed, left = list[str](), list[str](), (-1, -1)  # that one's places, then and now
    for at, (name, then) in enumerate(zip(schema.columns, _as_in_training(schema), strict=False)):
        if name != f"x{then}" or (found[at] >= 0 and table.names[found[at]]):
            left = then, found[at]
        elif left[1] >= 0 and (now := left[1] + then - left[0]) != then:
            if now < table.n_columns and not any(table.names[left[1] + 1 : now + 1]):
                found[at] = now
                moved.append(name)
            elif found[at] >= 0:
                stayed.append(name)
    table.warnings += [
        f"Columns have moved since training, and those without a name were matched {how}: "
        f"{listing(names)}. Give each column a name, and fit again."
        for names, how in (
            (moved, "by their left neighbours"),
            (stayed, "by place, perhaps wrongly"),
        )
        if names
    ]


def _renumbering_warnings(table: Table, schema: Schema) -> list[str]:
    """Names that only count the features match whatever a new file has put in their places."""
    own = len(schema.columns) - schema.joined
    width = own + len(schema.unused)
    if table.n_columns == width or own < _FEWEST_NUMBERED:
        return []
    numbers = list(map(int, takewhile(_NUMBER.fullmatch, islice(schema.columns, own))))
    if len(numbers) < own or min(numbers) > _FIRST_NUMBER or max(numbers) > 2 * width:
        return []
    if own <= (count := sum(map(bool, map(_NUMBER.fullmatch, table.names)))) <= width or not count:
        return []
    return [
        f"The model knows its {own:,} features only by numbers that count them, and the file has "
        f"{count:,}. If a program has numbered them afresh, as it does peaks or clusters, they "
        "were matched wrongly, and these predictions mean nothing. Process both batches together."
    ]


def _by_name(table: Table, wanted: Sequence[str]) -> Indices:
    names = [name or f"x{j}" for j, name in enumerate(table.names)]  # as in training
    if not table.names[0] and (names.count("x0") > 1 or isinstance(wanted, DefaultNames)):
        names[0] = ""  # row names
    index = dict(zip(names, range(len(names)), strict=True))
    found = np.fromiter((index.get(name, -1) for name in wanted), np.int64, len(wanted))
    if len(index) < len(names):
        needed = set(wanted)
        for j, name in enumerate(names):
            if index[name] != j and name in needed:
                raise duplicate(table, name, positions(names, name))
    if (lacking := np.flatnonzero(found < 0)).size:
        spare = [names[j] for j in np.setdiff1d(np.arange(len(names)), found).tolist()]
        if pairs := pair_loosely((wanted[at] for at in lacking.tolist()), spare):
            table.warnings.append(respelled_warning(pairs))
            found[lacking] = [index.get(pairs.get(wanted[at], "\0"), -1) for at in lacking.tolist()]
    return found


def _by_position(table: Table, schema: Schema) -> Indices | None:
    needed, rows = len(schema.input_names), table.filled_rows()
    columns = np.arange(table.n_columns)
    if table.named or table.indexes:
        ids = [j for j in suspects(table) if identifies(table, j, rows)]
        columns = np.delete(columns, ids)
    if len(columns) == needed:
        return None if _are_features(table, schema) else columns
    if table.n_columns == len(schema.columns) + len(schema.unused):
        label = schema.label_position
        if label is None or schema.more_classes or _holds_labels(table, label, schema):
            return _as_in_training(schema)
    if table.n_columns in schema.feature_widths and not table.worded:
        return None
    if table.textual and len(columns) > needed:
        if not table.column(int(columns[-1])).distinct()[0] and len(columns) <= needed + 2:
            columns = columns[:-1]  # a delimiter at the end of each line
        first = table.column(0).take(rows)
        named_rows = first.codes.all() and 0 not in schema.levels
        if len(columns) > needed and not table.named and (named_rows or identifies(table, 0, rows)):
            columns = columns[1:]
    if table.named and len(columns) == needed + 1:
        labels = [at for at in (0, -1) if _holds_labels(table, int(columns[at]), schema)]
        columns = np.delete(columns, labels[:1] if len(labels) == 1 else [])
    if len(columns) == needed:
        return columns
    turned = table.n_rows in (needed, *schema.feature_widths)
    hint = " Its rows would fit: check `transpose`." * turned
    raise wrong_width(schema, "Each row of the file", table.n_columns, hint)


def _are_features(table: Table, schema: Schema) -> bool:
    """With only two-level columns, the widths agree; 0 and 1 for words then mean indicators."""
    if not schema.levels or schema.gapped or table.n_columns != schema.n_features or table.worded:
        return False
    return table.sparse or all(
        are_indicators(table.column(j).distinct()[0], levels) for j, levels in schema.levels.items()
    )


def _holds_labels(table: Table, j: int, schema: Schema) -> bool:
    return all(is_class(cell, schema.classes) for cell in table.column(j).distinct()[0])


def _as_in_training(schema: Schema) -> Indices:
    width = len(schema.columns) + len(schema.unused)
    columns = np.delete(np.arange(width), np.array(schema.unused, np.int64))
    if schema.offset is None:
        return columns
    return np.append(columns, -1 if schema.offset_position is None else schema.offset_position)


def known_names(schema: Schema) -> Sequence[str] | frozenset[str]:
    names = schema.input_names
    if isinstance(names, DefaultNames):
        return names
    # Short numbers are too likely to be a first row of data.
    wholes = [it for it in map(as_whole, names) if it.isdecimal() and len(it) > 2]
    return frozenset([*names, *wholes, *(f"{it}.0" for it in wholes)])
