"""One table's columns, coded as a model's features."""

import numpy as np

from core.errors import InvalidInputError
from core.inference.problem import UNKNOWN
from core.tables.cells.passes import Gaps, change, clear, level_features, mark_gaps, select
from core.tables.cells.spelling import is_missing_among_numbers
from core.tables.names import DefaultNames, counted
from core.tables.options import Absent
from core.tables.predicting.absence import become_zero
from core.tables.predicting.alleles import align_variants
from core.tables.predicting.flags import erase_codes
from core.tables.predicting.inputs import (
    Inputs,
    answers_in,
    drop_missing_codes,
    filled_offset,
    infinite_input,
    level_places,
    missing_warning,
    percent_warnings,
    reversal_warnings,
    settle_gaps,
)
from core.tables.predicting.matching import match_columns
from core.tables.predicting.trends import feature_sources, with_trends
from core.tables.predicting.value_labels import flag_warnings, goes_by_labels
from core.tables.schema import Schema
from core.tables.study.kinds import codes_in, labelled, numbers_of, refuse_unreadable
from core.tables.table import Flags, Indices, Matrix, Table


def coded_inputs(
    table: Table, rows: Indices, schema: Schema, absent: Absent, warnings: list[str]
) -> Inputs:
    if table.open_ended:
        _align_svmlight(table, schema)
    table.warnings = warnings
    if table.variants and schema.variants:
        align_variants(table, schema)
    columns = match_columns(table, schema, absent)
    erase_codes(table, schema, columns)
    offset = None
    if schema.offset is not None:
        given = columns is not None and columns[-1] >= 0
        at = int(columns[-1]) if columns is not None else -1
        if not schema.by_labels:
            table.label_numbers.pop(at, None)
        offset = numbers_of(table, at, rows) if given else np.full(len(rows), np.nan)
        if np.isinf(offset).any():
            raise infinite_input(table.place(int(rows[np.isinf(offset).argmax()]), at))
        offset = filled_offset(schema, offset, warnings)

    if not schema.columns:
        return Inputs(np.empty((len(rows), 0)), None, offset, warnings)
    if columns is None:
        warnings += reversal_warnings(schema)
        sources = feature_sources(schema, table.n_columns)
        matrix = with_trends(select(table.values, rows, np.arange(table.n_columns)), schema)
        if table.dense:
            settle_gaps(matrix, schema)
    else:
        sources = np.repeat(columns[: len(schema.columns)], np.diff(schema.starts))
        is_zero = become_zero(schema, absent)[: len(schema.columns)]
        is_zero = np.repeat(is_zero, np.diff(schema.starts)) & (sources < 0)
        matrix = _encode(table, rows, schema, columns, sources, is_zero)
    if table.dense:
        drop_missing_codes(matrix, schema)
    gaps = Gaps(matrix)
    if gaps.first_infinite:
        row, feature = gaps.first_infinite
        raise infinite_input(table.place(int(rows[row]), int(sources[feature])))
    gaps.missing[sources < 0] = 0
    if gaps.missing.any():
        warnings.append(missing_warning(schema, gaps.missing))
        if len(rows) > 1 and table.textual and table.dense and _is_void(table, int(rows[0])):
            warnings.append(
                "The first row has no value, and got the first prediction. If it only holds "
                "dashes in place of units, remove it."
            )
    return Inputs(matrix, None, offset, warnings)


def _is_void(table: Table, row: int) -> bool:
    """Whether it has no number and no word, without being an empty one, which has its warning."""
    if not np.isnan(table.values[row]).all() or (table.blank is not None and table.blank[row]):
        return False
    codes = () if table.codes is None else np.unique(table.codes[row]).tolist()
    return all(is_missing_among_numbers(table.vocabulary[it]) for it in codes)


def _encode(
    table: Table, rows: Indices, schema: Schema, columns: Indices, sources: Indices, is_zero: Flags
) -> Matrix:
    """`sources` and `is_zero` are by feature."""
    unknown = np.flatnonzero((sources < 0) & ~is_zero)
    if table.sparse and (schema.levels or len(unknown)):
        raise InvalidInputError(
            "wrong_width",
            f"A sparse file must have one column for each of the model's {schema.n_features:,} "
            "features, indicators included."
            + " If those that it lacks were never seen, set `absent=zero`."
            * (not schema.levels),
        )
    special = np.isin(
        columns[: len(schema.columns)], [*table.worded, *table.unreadable, *table.label_numbers]
    )
    _doubt_numbers(table, schema, columns[: len(schema.columns)])
    blocks = {}  # worked out first, since selecting writes over the table
    table.as_written(
        *(int(columns[at]) for at in schema.verbatim if columns[at] >= 0)
    )  # in one pass
    for at in sorted({*np.flatnonzero(special).tolist(), *schema.levels}):
        j = int(columns[at])
        if j >= 0 and at in schema.levels:
            refuse_unreadable(table, j, as_words=True)
            if j in table.unreadable:
                (column,) = table.as_written(j)
            else:
                column = codes_in(table, j) if at in schema.verbatim else table.column(j)
            if goes_by_labels(table, j, schema, at):
                column = labelled(table, j)
            cells, places = column.take(rows).distinct()
            if j in table.booleans and answers_in(schema.levels[at]):
                cells = [str(bool(it)) for it in cells]
            places = level_places(schema, at, cells, table.warnings)[places]
            coded = level_features(places, len(schema.levels[at]), schema.trends.get(at, ()))
            blocks[at] = coded.astype(np.float64)
        elif j >= 0:
            blocks[at] = numbers_of(table, j, rows)[:, None]
    matrix = select(table.values, rows, np.maximum(sources, 0))
    for at, block in blocks.items():
        matrix[:, schema.starts[at] : schema.starts[at] + block.shape[1]] = block
    mark_gaps(matrix, schema.gap_features)
    change(matrix, unknown, lambda cells: np.full_like(cells, UNKNOWN))
    clear(matrix, is_zero)
    return matrix


def _doubt_numbers(table: Table, schema: Schema, columns: Indices) -> None:
    """Warn of numeric inputs that the file marks as something else than training may have had."""
    marked = np.flatnonzero(np.isin(columns, [*table.percentages, *table.value_labels])).tolist()
    names = {int(columns[at]): schema.columns[at] for at in marked if at not in schema.levels}
    table.warnings += percent_warnings(schema, (names[j] for j in names if j in table.percentages))
    table.warnings += [it for j in names for it in flag_warnings(table, j)][:5]


def _align_svmlight(table: Table, schema: Schema) -> None:
    """Give the matrix the training file's first index and width, which the text need not show."""
    from scipy import sparse

    matrix = table.values.tocsr()
    trained = schema.index_base is not None
    width = len(schema.columns) + len(schema.unused) if trained else min(schema.feature_widths)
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
