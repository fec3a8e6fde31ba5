"""A user's file to the inputs of a prediction, read as the training file was."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from core.inference.problem import UNKNOWN
from core.tables.cells.passes import beside, select
from core.tables.formats.detection import read_table
from core.tables.names import counted, pair_loosely
from core.tables.options import Absent, Dialect, FormatOptions, Limits
from core.tables.predicting.absence import absent_columns, absent_warning
from core.tables.predicting.coding import coded_inputs
from core.tables.predicting.flags import codes_for_reading
from core.tables.predicting.inputs import Inputs
from core.tables.predicting.matching import known_names
from core.tables.samples.covariates import read_covariates
from core.tables.samples.ids import Ids, find_ids, named_ids, possible_ids
from core.tables.samples.sheets import Sheet, about, own_sheet, report
from core.tables.schema import Schema
from core.tables.source import Upload
from core.tables.study import erased_zeros
from core.tables.table import Floats, Indices, ReadRequest, Table


def read_prediction(
    data: Upload,
    schema: Schema,
    options: FormatOptions,
    limits: Limits,
    *,
    absent: Absent = "error",
    covariates: Path | None = None,
) -> Inputs:
    options = replace(options, na_values=(*codes_for_reading(schema), *options.na_values))
    request = ReadRequest(
        options,
        limits,
        exact=True,
        packed=True,
        known=known_names(schema),
        levels={schema.columns[j]: it for j, it in schema.levels.items()},
        ignored=schema.ignored,
        only_known=True,
        totals="last",  # a prediction for a row of means does no harm, and it may be a scenario
        usual=schema.dialect,
        missing_labels=schema.by_labels,
        spares_booleans=schema.flags is not None,
    )
    table = read_table(data, request)
    if schema.flags is not None:
        erased_zeros.refuse_sparse(table, (*schema.na_values, *options.na_values))
    if _is_one_sample(table, schema) and not (options.transpose or table.open_ended):
        table = read_table(data, request.with_options(transpose=True))
    rows = _rows(table)
    if table.dense:
        limits.check(cells=len(rows) * schema.n_features)
    ids = _row_ids(table, schema, options)
    sheets = own_sheet(table)
    if covariates is not None:
        form, usual = FormatOptions(na_values=options.na_values), Dialect(schema.dialect.encoding)
        plain = replace(request, options=form, usual=usual, packed=False)
        sheets.insert(0, read_covariates(covariates, plain, table, options, visits=True))
        report(sheets[0], table, "whose covariates count as missing")
    inputs = _gather(table, rows, sheets, schema, absent)
    return replace(inputs, ids=ids.values[: len(rows)] if ids else None)


def _row_ids(table: Table, schema: Schema, options: FormatOptions) -> Ids | None:
    """Those that the user names, or named for the fit; or any that are marked as ids."""
    named = None
    if options.id_column is not None:
        named = named_ids(table, options.id_column, "id_column")
    elif schema.id_column is not None and table.named:
        named = find_ids(table, schema.id_column)
    if named:
        table.indexes.update(j for j in named.columns if table.names[j] not in schema.input_names)
        return named
    inputs = known_names(schema)
    # Without names, a first column of words may as well be a category.
    first_is_input = not table.named and (0 in schema.levels and 0 not in schema.unused)
    for ids in possible_ids(table, guess=False):
        if not (ids.bare or ids.family or ids.name in inputs or (ids.columns and first_is_input)):
            return ids
    return None


def _gather(
    table: Table, rows: Indices, sheets: list[Sheet], schema: Schema, absent: Absent
) -> Inputs:
    """The inputs that the fit took from a sample sheet may come from one now, or with the data."""
    n_own, n_columns = len(schema.columns) - schema.joined, len(schema.columns)
    offset_joined = schema.offset is not None and schema.offset_position is None
    wanted = list(range(n_own, n_columns + offset_joined))  # by index into the schema's inputs
    homes: list[tuple[Sheet | None, list[int]]] = []
    for sheet in sheets:
        if held := [j for j in wanted if schema.input_names[j] in sheet.table.names]:
            homes.append((sheet, held))
            wanted = [j for j in wanted if j not in held]
        elif sheet.table is not table.samples:
            table.warnings.append("The covariates file has no column that the model needs from it.")
    if wanted := _lacking(table, schema, wanted):
        names = [schema.input_names[j] for j in wanted]
        if absent == "error":
            raise absent_columns(names, "The file", " They may also come in a file `covariates`.")
        table.warnings.append(absent_warning(names))
        homes.append((None, wanted))
    if not homes:
        return coded_inputs(table, rows, schema, absent, table.warnings)

    elsewhere = {j for _, held in homes for j in held}
    order = [j for j in range(n_columns) if j not in elsewhere]
    part = schema.part(order, offset=n_columns not in elsewhere)
    own = coded_inputs(table, rows, part, absent, table.warnings)
    blocks, offset = [], own.offset
    for home, held in homes:
        columns = [j for j in held if j < n_columns]
        block, given = _from_sheet(
            home, rows, schema.part(columns, offset=n_columns in held), table.warnings
        )
        blocks.append(block)
        order += columns
        offset = offset if given is None else given
    matrix = beside(own.matrix, *blocks)
    places = np.argsort(np.repeat(order, np.diff(schema.starts)[order]), kind="stable")
    return Inputs(select(matrix, np.arange(len(rows)), places), None, offset, table.warnings)


def _lacking(table: Table, schema: Schema, wanted: list[int]) -> list[int]:
    """Of these inputs, which in training came from a sheet: those that the data does not hold."""
    if table.named:
        return [j for j in wanted if not pair_loosely([schema.input_names[j]], table.names)]
    as_in_training = len(schema.columns) - schema.joined + len(schema.unused)
    if not schema.joined and table.n_columns in schema.feature_widths:
        return []  # the features alone, which get the mean offset
    return [] if as_in_training != table.n_columns >= len(schema.input_names) else wanted


def _from_sheet(
    sheet: Sheet | None, rows: Indices, schema: Schema, warnings: list[str]
) -> tuple[Floats, Floats | None]:
    """The features and the offset, which are missing for the rows that the sheet lacks."""
    matrix = np.full((len(rows), schema.n_features), UNKNOWN)
    offset = None if schema.offset is None else np.full(len(rows), schema.offset_mean)
    if sheet is not None:
        matched = sheet.rows[rows] >= 0
        sheet.table.named = True
        with about(sheet.title):
            given = coded_inputs(sheet.table, sheet.rows[rows][matched], schema, "error", warnings)
        matrix[matched] = given.matrix
        if offset is not None:
            offset[matched] = given.offset
    return matrix, offset


def _is_one_sample(table: Table, schema: Schema) -> bool:
    """A one-dimensional array, or one value a line, that is as long as a row should be."""
    fits = table.n_rows in (*schema.feature_widths, len(schema.input_names))
    return (
        table.n_columns == 1 < len(schema.input_names) - schema.joined and fits and not table.named
    )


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
