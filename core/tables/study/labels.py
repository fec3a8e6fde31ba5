"""A file of labels, matched to the rows of the data by position."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from core.errors import InvalidInputError, SlabserveError
from core.tables.cells.identifiers import identifies, row_names, suspects
from core.tables.cells.spelling import written
from core.tables.formats.detection import read_table
from core.tables.names import counted, folded, listing, lookup, shown
from core.tables.options import FormatOptions, Limits, ReadOptions
from core.tables.study.kinds import refuse_unreadable
from core.tables.table import Column, Indices, Request, Table


def read_side_file(path: Path, request: Request, title: str) -> Table:
    """Read a file that comes with the data, so that an error says which file it is about."""
    try:
        return read_table(path, request)
    except SlabserveError as fault:
        detail = (
            fault.detail.replace("`header=", "`labels_header=") if request.labels else fault.detail
        )
        raise type(fault)(fault.code, f"In the {title}: {detail}") from fault


def read_labels(
    path: Path, data: Table, options: ReadOptions, limits: Limits
) -> tuple[Column, Indices]:
    """The labels, and the rows of `data` that they belong to."""
    form = FormatOptions(header=options.labels_header, na_values=options.na_values)
    known = {options.labels_column} if options.labels_column else set()
    # One row of labels is as wide as the data is long.
    limits = replace(limits, columns=max(limits.columns, limits.rows))
    request = Request(form, limits, exact=True, known=known, labels=True)
    table = read_side_file(path, request, "labels file")
    column, filled = _labels_in(table, options)
    rows = data.filled_rows()
    if table.textual and options.labels_header is None:
        header = _header_by_count(table, column.take(filled), data)
        if header is not None:
            request = replace(request, options=replace(form, header=header))
            table = read_side_file(path, request, "labels file")
            column, filled = _labels_in(table, options)
    # A blank row in either file may be a spacer, or may stand for a row of missing values.
    every, every_row = np.arange(len(column)), np.arange(data.n_rows)
    inner = every[: filled[-1] + 1] if filled.size else every
    for labelled, matched in (
        (filled, rows),
        (inner, rows),
        (every, rows),
        (filled, every_row[: rows[-1] + 1]),
        (filled, every_row),
        (every, every_row),
    ):
        if len(labelled) == len(matched):
            aligned = len(column) == data.n_rows and len(filled) == len(rows) < data.n_rows
            if aligned and not np.array_equal(filled, rows):  # each has a gap of its own
                labelled, matched = every, every_row
            if len(column) == table.n_rows:
                _compare_row_names(table, labelled, data, matched)
            data.warnings += [
                f"Labels file: {it}" for it in table.warnings if "column names" not in it
            ]
            return column.take(labelled), matched
    raise length_mismatch(
        len(filled), data, options, could_be_header=table.textual and not table.named
    )


def _labels_in(table: Table, options: ReadOptions) -> tuple[Column, Indices]:
    """The labels, and which of them are not blank rows."""
    if table.labels is not None:
        return table.labels, np.arange(len(table.labels))
    rows = table.filled_rows()
    if options.labels_column is not None:
        found = lookup(table.names, options.labels_column)
    elif table.n_rows == 1 and table.n_columns > 2 and not table.sparse:
        return table.first_row(), np.arange(table.n_columns)
    elif table.n_columns == 1 or table.n_columns > 100:
        found = list(range(table.n_columns))
    else:
        ids = {j for j in suspects(table) if identifies(table, j, rows)}
        sizes = {j: _classes(table.column(j)) for j in range(table.n_columns) if j not in ids}
        found = [j for j, size in sizes.items() if size == 2]
        found = found or [j for j, size in sizes.items() if 0 < size <= len(rows) / 2]
        found = found or [j for j, size in sizes.items() if size]
    if len(found) != 1:
        wanted = options.labels_column
        cause = f"has no one column {shown(wanted)}" if wanted else "has several columns"
        raise InvalidInputError(
            "ambiguous_labels",
            f"The labels file {cause}. Set `labels_column` to one of {listing(table.names)}.",
        )
    refuse_unreadable(table, found[0])
    return table.column(found[0]), rows


def _classes(column: Column) -> int:
    return len({folded(written(cell)) for cell in column.distinct()[0]})


def _header_by_count(table: Table, column: Column, data: Table) -> bool | None:
    """What the number of rows says about the header, where that overrules the file's looks."""
    n = len(data.filled_rows())
    if table.named:  # a class with one member, which comes first, looks like a name
        return False if len(column) == n - 1 and _classes(column) == 1 else None
    if len(column) != n + 1 or table.n_rows == 1:
        return None
    if _classes(column.take(np.arange(1, n + 1))) == 2 < _classes(column):
        return True
    # pandas calls an unnamed column 0, which only a data file numbered alike can vouch for.
    numbered = data.named and [name for name in data.names[:3] if name][:2] == ["0", "1"]
    return True if column.numbers[0] == 0 and numbered else None


def _compare_row_names(table: Table, labelled: Indices, data: Table, matched: Indices) -> None:
    theirs = row_names(table, labelled) if table.n_columns > 1 else None
    ours = row_names(data, matched) if theirs else None
    if theirs and ours and theirs != ours and set(theirs) == set(ours):
        data.warnings.append(
            "The data and the labels file have the same row names in a different order. Rows were "
            "matched by position, not by name: if the names should match, sort both files alike."
        )


def length_mismatch(
    count: int, data: Table, options: ReadOptions, *, could_be_header: bool = False
) -> InvalidInputError:
    rows = len(data.filled_rows())
    names = data.named or bool(data.worded)
    if count == data.n_columns or (names and count == data.n_columns - 1 != rows + 1):
        remedy = (
            "The labels fit the other way round, with "
            + ("samples in rows: leave out `transpose`." if options.transpose else "")
            + ("" if options.transpose else "features in rows: set `transpose=true`.")
        )
    else:
        remedy = "They are matched by position, so give exactly one label for each row."
        if count == rows + 1 and could_be_header:
            remedy += " If the labels file starts with a header, set `labels_header=true`."
        if data.textual and options.transpose:
            if count == rows - 1 and not data.named:
                remedy += " If the first column names the features, set `row_names=true`."
        elif data.textual and count == rows + (1 if data.named else -1):
            verb, setting = ("is data", "false") if data.named else ("holds names", "true")
            remedy += f" If the data file's first row {verb}, set `header={setting}`."
    return InvalidInputError(
        "length_mismatch",
        f"The lengths differ: the data has {counted(rows, 'row')}, but there "
        f"{'is' if count == 1 else 'are'} {counted(count, 'label')}. {remedy}",
    )
