"""A file of labels: which of its columns holds them, and which row of the data each is for."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.identifiers import identifies, names_row_index, suspects
from core.tables.cells.spelling import read_cell, written
from core.tables.formats.genomics.phenotypes import phenotypes
from core.tables.names import counted, folded, listing, lookup, lookup_all, shown
from core.tables.options import ReadOptions
from core.tables.samples.sheets import Sheet, SheetReader
from core.tables.study.classes import holds_classes
from core.tables.study.kinds import refuse_unreadable
from core.tables.table import Column, Indices, ReadRequest, Table


def labels_reader(
    path: Path, request: ReadRequest, data: Table, options: ReadOptions
) -> SheetReader:
    form = replace(request.options, header=options.labels_header)
    # One row of labels is as wide as the data is long.
    limits = replace(request.limits, columns=max(request.limits.columns, request.limits.rows))
    request = replace(request, options=form, limits=limits, labels=True)
    roles = [it for it in (options.labels_column, options.weights, options.offset) if it]
    return SheetReader(path, "labels", request, data, options, [*roles, *options.always])


def read_labels(
    path: Path, request: ReadRequest, data: Table, options: ReadOptions
) -> tuple[Sheet, Column]:
    """The file, matched to the data; and its labels, in its own order."""
    reader = labels_reader(path, request, data, options)
    sheet = reader.by_id(options.subject)
    is_plink = bool(data.variants) and sheet is not None and _has_plink_ids(sheet)
    column, filled, place = _labels_in(reader.table, options, sheet, is_plink=is_plink)
    if sheet is None and reader.table.textual and options.labels_header is None:
        header = _header_by_count(reader.table, column.take(filled), data)
        if header is not None:
            reader.table = reader.read(header=header)
            column, filled, place = _labels_in(reader.table, options, None)
    sheet = sheet or reader.by_position(len(column), filled)
    if sheet is None:
        unnamed = reader.table.textual and not reader.table.named
        raise length_mismatch(len(filled), data, options, could_be_header=unnamed)
    sheet.taken.update(place)
    if is_plink:
        given, column = column, _as_phenotype(column, options)
        if lost := np.unique(given.numbers[given.present & ~column.present]).tolist():
            codes = " and ".join(map(written, lost))
            data.warnings.append(f"In the labels, {codes} counted as missing, as in PLINK.")
    return sheet, column


def _has_plink_ids(sheet: Sheet) -> bool:
    ids = sheet.pairing and sheet.pairing.theirs
    return bool(ids and (ids.family or ids.name.upper().lstrip("#") == "IID"))


def _as_phenotype(column: Column, options: ReadOptions) -> Column:
    """Without PLINK's missing codes, unless the user's choice of classes may mean them."""
    chosen = {read_cell(it) for it in (*options.positive, *options.negative)}
    if column.codes.any() or not np.isin(column.numbers[column.present], (-9, 0, 1, 2)).all():
        return column
    numbers = phenotypes(column.numbers)
    meant = chosen & {-9} | ({0} if chosen else set())
    return replace(
        column, numbers=np.where(np.isin(column.numbers, [*meant]), column.numbers, numbers)
    )


def _labels_in(
    table: Table, options: ReadOptions, joined: Sheet | None, *, is_plink: bool = False
) -> tuple[Column, Indices, list[int]]:
    """The labels; which of them are not blank rows; and their column, if they stand in one."""
    if table.labels is not None and options.labels_column is None:
        return table.labels, np.arange(len(table.labels)), []
    rows = table.filled_rows()
    if options.labels_column is not None:
        found = lookup(table.names, options.labels_column)
    elif table.n_rows == 1 and table.n_columns > 2 and not (table.sparse or joined):
        return table.first_row(), np.arange(table.n_columns), []
    elif table.n_columns == 1 or table.n_columns > 100:
        found = list(range(table.n_columns))
    else:
        found = _label_like(table, options, joined.taken if joined else set(), is_plink)
    if len(found) != 1:
        wanted = options.labels_column
        cause = f"has no one column {shown(wanted)}" if wanted else "has several columns"
        raise InvalidInputError(
            "ambiguous_labels",
            f"The labels file {cause}. Set `labels_column` to one of {listing(table.names)}.",
        )
    refuse_unreadable(table, found[0])
    return table.column(found[0]), rows, found


def _label_like(table: Table, options: ReadOptions, ids: set[int], is_plink: bool) -> list[int]:
    rows = table.filled_rows()
    roles = (options.weights, options.offset, options.subject, *options.always, *options.ignore)
    taken = ids | {j for j in suspects(table) if identifies(table, j, rows)}
    taken |= {*lookup_all(table.names, filter(None, roles))}
    columns = ((j, table.column(j)) for j in range(table.n_columns) if j not in taken)
    sizes = {j: _classes(_as_phenotype(it, options) if is_plink else it) for j, it in columns}
    named = (*options.positive, *options.negative)
    holding = [
        j
        for j, size in sizes.items()
        if named and size <= 20 and holds_classes(table.column(j), named)
    ]
    sizes = {j: sizes[j] for j in holding} or sizes
    found = [j for j, size in sizes.items() if size == 2]
    found = found or [j for j, size in sizes.items() if 0 < size <= len(rows) / 2]
    return found or [j for j, size in sizes.items() if size]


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
        remedy = "They share no ids and are matched by position, so give one label for each row."
        if data.named and names_row_index(data.names[0]):
            remedy += " If the row numbers are ids, set `match=id`."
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
