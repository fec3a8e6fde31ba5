"""JSON instances, or an array, to the inputs of a prediction."""

import math
import struct
from collections import defaultdict
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import InvalidInputError, TooLargeError
from core.inference.problem import UNKNOWN
from core.tables.cells.identifiers import names_samples
from core.tables.cells.parsing import missing_numbers
from core.tables.cells.passes import level_features, mark_gaps
from core.tables.cells.spelling import (
    BOOLEANS,
    decimal_evidence,
    is_infinity,
    is_missing_among_numbers,
    read_cell,
    written,
)
from core.tables.names import pair_loosely, shown, tidy
from core.tables.options import Absent
from core.tables.predicting.absence import absent_inputs, absent_warnings, become_zero
from core.tables.predicting.flags import codes_for_reading
from core.tables.predicting.inputs import (
    Inputs,
    answers_in,
    are_indicators,
    drop_missing_codes,
    filled_offset,
    infinite_input,
    level_places,
    missing_warning,
    percent_warnings,
    respelled_warning,
    reversal_warnings,
    settle_gaps,
    wrong_width,
)
from core.tables.predicting.trends import with_trends
from core.tables.schema import Schema
from core.tables.table import Cell, Floats

# Absent columns and categories let a small body ask for a large matrix. This is 400 MB.
MOST_CELLS = 50_000_000


def read_instances(
    instances: list[Any] | NDArray[Any], schema: Schema, *, absent: Absent = "error"
) -> Inputs:
    """An instance is an object of named values, or a list in the order of `input_names`.

    A list of one of the `feature_widths` is taken as the features themselves, with categories
    already coded and without the offset. So is every row of an array of that width.
    """
    if isinstance(instances, np.ndarray) and (
        instances.ndim != 2 or instances.dtype.kind not in "biuf"
    ):
        raise _invalid("The array must hold numbers, in the shape [rows, features].")
    if not isinstance(instances, list | np.ndarray) or not len(instances):
        raise _invalid("`instances` must be a list of one or more rows.")
    if len(instances) * schema.n_features > MOST_CELLS:
        raise TooLargeError(
            "batch_too_large",
            f"The instances make more than {MOST_CELLS:,} cells. Send fewer at once, or a file.",
        )
    warnings: list[str] = []
    if isinstance(instances, np.ndarray):
        if instances.shape[1] in schema.feature_widths:
            return _from_features(instances.astype(np.float64), schema, warnings)
        instances = instances.tolist()
    rows, lacking = _positional(instances, schema, absent, warnings)
    if schema.na_values:
        words = {tidy(word) for word in codes_for_reading(schema)}
        rows = [
            [None if type(it) is str and tidy(it) in words else it for it in row] for row in rows
        ]
    width = len(rows[0])
    if width != len(schema.input_names) or (schema.levels and _are_features(instances, schema)):
        given = schema if width == schema.n_features else schema.without_trends
        return _from_features(_numbers(rows, given.feature_names, {}), schema, warnings)
    places = {j: _levels(rows, j, schema, warnings) for j in schema.levels}
    if places:
        rows = [[0.0 if j in places else it for j, it in enumerate(row)] for row in rows]
    percentages = dict[str, None]()
    matrix, offset = _numbers(rows, schema.input_names, percentages), None
    warnings += percent_warnings(schema, percentages)
    if schema.na_values:
        _erase_codes(matrix, rows, schema)
    if schema.offset is not None:
        matrix, offset = np.ascontiguousarray(matrix[:, :-1]), matrix[:, -1]
    if places or schema.gapped:
        starts = schema.starts
        matrix = np.repeat(matrix, np.diff(starts), axis=1)
        for j, levels in schema.levels.items():
            block = level_features(places[j], len(levels), schema.trends.get(j, ()))
            matrix[:, starts[j] : starts[j] + block.shape[1]] = block
    if schema.gapped:
        mark_gaps(matrix, schema.gap_features)
    for names, some in _by_lack(lacking).items():  # nobody knows if an absent column has a gap
        is_absent = np.repeat([it in names for it in schema.columns], np.diff(schema.starts))
        matrix[np.ix_(np.array(some), is_absent)] = UNKNOWN
    return _finish(matrix, offset, schema, warnings, bool(lacking))


def _erase_codes(matrix: Floats, rows: list[Sequence[Any]], schema: Schema) -> None:
    is_code = np.isin(matrix, missing_numbers(schema.na_values)) & ~schema.is_flag
    if schema.flags is not None:
        for i, j in np.argwhere(is_code & ((matrix == 0) | (matrix == 1))).tolist():
            is_code[i, j] = str(rows[i][j]).strip().casefold() not in BOOLEANS
    matrix[is_code] = np.nan


def _by_lack(lacking: dict[int, set[str]]) -> dict[frozenset[str], list[int]]:
    rows = defaultdict[frozenset[str], list[int]](list)
    for i, names in lacking.items():
        rows[frozenset(names)].append(i)
    return rows


def instance_ids(instances: list[Any], schema: Schema, id_column: str | None) -> list[str] | None:
    """The ids of named instances: under the key given, that of the fit, or one named as ids are."""
    first = instances[0]
    if not isinstance(first, dict):
        return None
    key = id_column or (schema.id_column if schema.id_column in first else None)
    if key is None and len(first) != len(schema.input_names):
        inputs = set(schema.input_names)
        key = next((it for it in first if it not in inputs and names_samples(it)), None)
    if key is None:
        return None
    if key not in first:
        raise InvalidInputError(
            "column_not_found", f"`id_column` is {shown(key)}, but instance 1 has no such key."
        )
    values = (it.get(key) if isinstance(it, dict) else None for it in instances)
    return [
        "" if it is None else written(it) if isinstance(it, float) else str(it) for it in values
    ]


def _from_features(matrix: Floats, schema: Schema, warnings: list[str]) -> Inputs:
    matrix = with_trends(matrix, schema)
    if schema.levels:
        warnings += reversal_warnings(schema)
    if schema.na_values:
        matrix[np.isin(matrix, missing_numbers(schema.na_values)) & schema.takes_codes] = np.nan
    if schema.gapped:
        settle_gaps(matrix, schema)
    return _finish(matrix, None, schema, warnings)


def _positional(
    instances: list[Any], schema: Schema, absent: Absent, warnings: list[str]
) -> tuple[list[Sequence[Any]], dict[int, set[str]]]:
    """The instances as lists of one length, and the columns that are unknown in any of them."""
    names = schema.input_names
    widths = (len(names), *schema.feature_widths)
    rows: list[Sequence[Any]] = []
    lacking: dict[int, set[str]] = {}
    respelled: dict[str, str] = {}
    anywhere, zeros = set[str](), dict[str, float]()
    if absent == "zero":
        zeros = dict.fromkeys(compress(names, become_zero(schema, absent)), 0.0)
    for i, instance in enumerate(instances):
        if isinstance(instance, dict):
            try:
                instance = [instance[name] for name in names]
            except KeyError:
                unmatched = [name for name in names if name not in instance]
                pairs = pair_loosely(unmatched, instance.keys() - set(names))
                unmatched = [name for name in unmatched if name not in pairs]
                if unmatched and absent == "error":
                    places = _places(names, set(unmatched))
                    raise absent_inputs(schema, places, f"Instance {i + 1}") from None
                respelled.update(pairs)
                anywhere.update(unmatched)
                if unknown := {name for name in unmatched if name not in zeros}:
                    lacking[i] = unknown
                instance = [instance.get(pairs.get(it, it), zeros.get(it)) for it in names]
        elif not isinstance(instance, list | tuple):
            raise _invalid(
                f"Instance {i + 1} is neither a list of values nor an object of named values. "
                'One row is written {"instances": [[...]]}.'
            )
        width = len(instance)
        if width not in widths or (rows and width != len(rows[0])):
            mixed = " All instances must have one form." * (width in widths)
            raise wrong_width(schema, f"Instance {i + 1}", width, mixed)
        rows.append(instance)
    if respelled:
        warnings.append(respelled_warning(respelled))
    if anywhere:
        warnings += absent_warnings(schema, _places(names, anywhere), absent)
    return rows, lacking


def _places(names: Sequence[str], some: set[str]) -> list[int]:
    return [j for j, name in enumerate(names) if name in some]


def _are_features(instances: list[Any], schema: Schema) -> bool:
    """With only two-level columns, the widths agree; 0 and 1 for words then mean indicators."""
    if (
        schema.gapped
        or schema.n_features != len(schema.input_names)
        or any(isinstance(it, dict) for it in instances)
    ):
        return False
    return all(
        are_indicators([row[j] for row in instances if row[j] is not None], levels)
        for j, levels in schema.levels.items()
    )


def _numbers(
    rows: list[Sequence[Any]], names: Sequence[str], percentages: dict[str, None]
) -> Floats:
    """Adds the names of those that are written as 12% to `percentages`."""
    matrix = np.empty((len(rows), len(names)))
    layout, size = f"{len(names)}d", 8 * len(names)
    for i, row in enumerate(rows):
        try:  # unlike NumPy, struct refuses strings and nested lists; it is also quicker
            struct.pack_into(layout, matrix.data, i * size, *row)
        except (struct.error, OverflowError):
            matrix[i] = [
                it if type(it) is float else _number(it, i, names, j) for j, it in enumerate(row)
            ]
            percentages |= {
                names[j]: None for j, it in enumerate(row) if type(it) is str and "%" in it
            }
    return matrix


def _number(value: Any, i: int, names: Sequence[str], j: int) -> float:
    cell = _cell(value, i, names, j)
    if not isinstance(cell, str):
        if not isinstance(value, str) or "," not in value or decimal_evidence(value) != "?":
            return cell
    elif is_missing_among_numbers(cell):
        return math.nan
    elif cell.casefold() in BOOLEANS:
        return float(BOOLEANS[cell.casefold()])
    elif is_infinity(cell):
        raise infinite_input(_place(i, names[j]))
    raise InvalidInputError(
        "not_a_number",
        f"In {_place(i, names[j])}, {shown(value)} is not a number. Give a number, or null.",
    )


def _cell(value: Any, i: int, names: Sequence[str], j: int) -> Cell:
    if isinstance(value, str):
        return read_cell(value)
    if value is None:
        return math.nan
    if not isinstance(value, int | float):
        raise _invalid(f"The value in {_place(i, names[j])} is nested. Give a single value.")
    try:
        return float(value)
    except OverflowError:
        raise infinite_input(_place(i, names[j])) from None


def _levels(rows: list[Sequence[Any]], j: int, schema: Schema, warnings: list[str]) -> Any:
    distinct: dict[Cell, int] = {}
    missing, which = missing_numbers(schema.na_values), []
    for i, row in enumerate(rows):
        cell = _cell(row[j], i, schema.columns, j)
        if cell != cell or (cell in missing and not _is_truth(row[j], j, schema)):
            which.append(-1)
        else:
            cell = tidy(row[j]) if j in schema.verbatim and isinstance(row[j], str) else cell
            cell = str(row[j]) if type(row[j]) is bool and answers_in(schema.levels[j]) else cell
            cell = str(row[j]) if type(row[j]) is int and cell != row[j] else cell  # past 2^53
            which.append(distinct.setdefault(cell, len(distinct)))
    return level_places(schema, j, list(distinct), warnings)[which]


def _is_truth(value: Any, j: int, schema: Schema) -> bool:
    """Whether a 0 or 1 in this categorical column means false or true, and so is no code."""
    return bool(schema.is_flag[j]) or (type(value) is bool and schema.flags is not None)


def _finish(
    matrix: Floats, offset: Floats | None, schema: Schema, warnings: list[str], quiet: bool = False
) -> Inputs:
    drop_missing_codes(matrix, schema)
    if not np.isfinite(matrix).all():
        for i, j in np.argwhere(np.isinf(matrix))[:1].tolist():
            raise infinite_input(_place(i, schema.feature_names[j]))
        if not quiet:  # absent columns have had their warning
            warnings.append(missing_warning(schema, np.isnan(matrix).sum(axis=0)))
    if schema.offset is not None:
        offset = np.full(len(matrix), np.nan) if offset is None else offset
        if np.isinf(offset).any():
            raise infinite_input(_place(int(np.isinf(offset).argmax()), schema.offset))
        offset = filled_offset(schema, offset, warnings)
    return Inputs(matrix, None, offset, warnings)


def _place(i: int, name: str) -> str:
    return f"instance {i + 1}, column {shown(name)}"


def _invalid(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_instances", detail)
