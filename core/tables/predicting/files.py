"""A user's file to the inputs of a prediction, read as the training file was."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.passes import Gaps, indicators, mark_gaps, select
from core.tables.formats.detection import read_table
from core.tables.names import DefaultNames, counted
from core.tables.options import Absent, FormatOptions, Limits
from core.tables.predicting.inputs import (
    Inputs,
    filled_offset,
    infinite_input,
    level_places,
    missing_warning,
    settle_gaps,
)
from core.tables.predicting.matching import known_names, match_columns
from core.tables.schema import Schema
from core.tables.study.kinds import codes_in, numbers_of, refuse_unreadable
from core.tables.table import Indices, Matrix, Request, Table


def read_prediction(
    data: Path, schema: Schema, options: FormatOptions, limits: Limits, *, absent: Absent = "error"
) -> Inputs:
    options = replace(options, na_values=(*schema.na_values, *options.na_values))
    known, ignored = known_names(schema), schema.ignored
    request = Request(
        options, limits, exact=True, known=known, ignored=ignored, usual=schema.dialect
    )
    table = read_table(data, request)
    if table.open_ended:
        _align_svmlight(table, schema)
    elif _is_one_sample(table, schema) and not options.transpose:
        table = read_table(data, replace(request, options=replace(options, transpose=True)))
    rows = _rows(table)
    columns = match_columns(table, schema, absent)
    warnings = table.warnings
    if not table.sparse:
        limits.check(cells=len(rows) * schema.n_features)

    offset = None
    if schema.offset is not None:
        given = columns is not None and columns[-1] >= 0
        at = int(columns[-1]) if columns is not None else -1
        offset = numbers_of(table, at, rows) if given else np.full(len(rows), np.nan)
        if np.isinf(offset).any():
            raise infinite_input(table.place(int(rows[np.isinf(offset).argmax()]), at))
        offset = filled_offset(schema, offset, warnings)

    if columns is None:
        sources = np.arange(table.n_columns)
        matrix = select(table.values, rows, sources)
        if not table.sparse:
            settle_gaps(matrix, schema)
    else:
        sources = np.repeat(columns[: len(schema.columns)], np.diff(schema.starts))
        matrix = _encode(table, rows, schema, columns, sources)
    gaps = Gaps(matrix)
    if gaps.first_infinite:
        row, feature = gaps.first_infinite
        raise infinite_input(table.place(int(rows[row]), int(sources[feature])))
    gaps.missing[sources < 0] = 0
    if gaps.missing.any():
        warnings.append(missing_warning(schema, gaps.missing))
    return Inputs(matrix, None, offset, warnings)


def _is_one_sample(table: Table, schema: Schema) -> bool:
    """A one-dimensional array, or one value a line, that is as long as a row should be."""
    fits = table.n_rows in (schema.n_features, len(schema.input_names))
    return table.n_columns == 1 < len(schema.input_names) and fits and not table.named


def _rows(table: Table) -> Indices:
    """Rows of empty cells keep their place, except at the end, where spreadsheets leave them."""
    filled = table.filled_rows()
    end = table.n_rows if table.n_columns == 1 or not filled.size else int(filled[-1]) + 1
    if end < table.n_rows:
        table.warnings.append(f"Skipped {counted(table.n_rows - end, 'empty row')} at the end.")
    if empty := end - len(filled):
        table.warnings.append(
            f"Kept {counted(empty, 'empty row')}, with the prediction for all values missing."
        )
    return np.arange(end)


def _encode(
    table: Table, rows: Indices, schema: Schema, columns: Indices, sources: Indices
) -> Matrix:
    if table.sparse and (schema.levels or (sources < 0).any()):
        raise InvalidInputError(
            "wrong_width",
            f"A sparse file must have one column for each of the model's {schema.n_features:,} "
            "features, indicators included.",
        )
    special = np.isin(columns[: len(schema.columns)], [*table.worded, *table.unreadable])
    blocks = {}  # worked out first, since selecting writes over the table
    table.as_written(
        *(int(columns[at]) for at in schema.verbatim if columns[at] >= 0)
    )  # in one pass
    for at in sorted({*np.flatnonzero(special).tolist(), *schema.levels}):
        j = int(columns[at])
        if j >= 0 and at in schema.levels:
            refuse_unreadable(table, j)
            column = codes_in(table, j) if at in schema.verbatim else table.column(j)
            cells, places = column.take(rows).distinct()
            places = level_places(schema, at, cells, table.warnings)[places]
            blocks[at] = indicators(places, len(schema.levels[at])).astype(np.float64)
        elif j >= 0:
            blocks[at] = numbers_of(table, j, rows)[:, None]
    matrix = select(table.values, rows, np.maximum(sources, 0))
    for at, block in blocks.items():
        matrix[:, schema.starts[at] : schema.starts[at] + block.shape[1]] = block
    mark_gaps(matrix, schema.gap_features)
    if (sources < 0).any():
        matrix[:, sources < 0] = np.nan
    return matrix


def _align_svmlight(table: Table, schema: Schema) -> None:
    """Give the matrix the training file's first index and width, which the text need not show."""
    from scipy import sparse

    matrix = table.values.tocsr()
    trained = schema.index_base is not None
    width = len(schema.columns) + len(schema.unused) if trained else schema.n_features
    shift = 0
    if not table.base_known:  # it was read as starting from 1
        if not trained and table.n_columns < width and matrix.nnz:
            raise InvalidInputError(
                "ambiguous_index_base",
                "Nothing in the svmlight file shows whether its first feature has index 0 or 1, "
                "and the model was not fitted from svmlight. Set `index_base`.",
            )
        shift = int(schema.index_base == 0)
    elif schema.index_base == 1 and table.index_base == 0:
        table.warnings.append(
            "This file counts features from 0, but the training file was read as counting from 1. "
            "If both count from 0, fit again with `index_base=0`."
        )
    shape = (table.n_rows, max(table.n_columns + shift, width))
    matrix = sparse.csr_array((matrix.data, matrix.indices + shift, matrix.indptr), shape)
    if trained and shape[1] > width:
        if extra := matrix[:, width:].nnz:
            table.warnings.append(
                f"Ignored {counted(extra, 'value')} of features beyond those seen in training."
            )
        matrix = matrix[:, :width]
    table.values, table.names = matrix, DefaultNames(matrix.shape[1])
