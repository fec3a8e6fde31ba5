"""What a user must see before a fit: the columns that could be the label, and how samples match."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from core.errors import InvalidInputError
from core.tables.formats.detection import read_table
from core.tables.options import Limits, ReadOptions
from core.tables.samples.sheets import Sheet
from core.tables.schema import Class
from core.tables.source import Upload
from core.tables.study.classes import classes_in, find_classes
from core.tables.study.labels import labels_reader, read_labels
from core.tables.study.parts import data_request, sheet_request
from core.tables.table import Table

_MOST_CELLS = 250_000_000  # the API's machine need not be as large as a worker's
_EDGE = 500  # columns from either end, where labels usually stand
_MOST_INNER = 500
_MOST_SHOWN = 10
_BLOCK_CELLS = 2**22


def outline(
    data: Upload, options: ReadOptions, limits: Limits, labels: Path | None = None
) -> dict[str, Any]:
    """The columns are the labels file's, if there is one."""
    limits = replace(limits, cells=min(limits.cells, _MOST_CELLS))
    table = read_table(data, data_request(options, limits))
    tables, match = [it for it in (table.samples, table) if it], None
    if labels is not None:
        request = sheet_request(options, limits, table)
        reader = labels_reader(labels, request, table, options)
        sheet = reader.by_id(options.subject)
        if sheet is None and min(reader.table.values.shape) > 1:  # the label need not be chosen yet
            sheet = reader.by_position(reader.table.n_rows, reader.table.filled_rows())
        sheet = sheet or read_labels(labels, request, table, options)[0]
        tables, match = [sheet.table], _match(sheet)
    return {
        "total": sum(it.n_columns for it in tables),
        "has_labels": table.labels is not None,
        "columns": [_column(it, j) for it in tables for j in _listed(it) if it.names[j]],
        "match": match,
    }


def _match(sheet: Sheet) -> dict[str, Any]:
    pairing, lost, spare = sheet.pairing, sheet.only_in_data, sheet.only_in_sheet
    return {
        "by": "id" if pairing else "position",
        "data_id": pairing and (pairing.ours.name or pairing.ours.title),
        "sheet_id": pairing and (pairing.theirs.name or pairing.theirs.title),
        "matched": int((sheet.rows >= 0).sum()),
        "n_only_in_data": len(lost),
        "only_in_data": lost[:_MOST_SHOWN],
        "n_only_in_sheet": len(spare),
        "only_in_sheet": spare[:_MOST_SHOWN],
    }


def _listed(table: Table) -> list[int]:
    """All the columns of a narrow table; of a wide one, the outer ones and those like labels."""
    width = table.n_columns
    listed = {*range(min(_EDGE, width)), *range(max(width - _EDGE, 0), width)}
    if len(listed) < width:
        listed.update(table.worded[:_MOST_INNER], _two_valued(table)[:_MOST_INNER])
    return sorted(listed)


def _column(table: Table, j: int) -> dict[str, Any]:
    """`classes` are the negative and the positive one, of two; `values` are all, of a few."""
    found: dict[str, Any] = {"name": table.names[j], "classes": None, "values": None}
    if (
        table.sparse
        or len((column := table.column(j)).take(np.arange(min(table.n_rows, 1000))).distinct()[0])
        > 3 * _MOST_SHOWN
    ):
        return found
    if 2 <= len(values := classes_in(column)) <= _MOST_SHOWN:
        found["values"] = [_spelled(it) for it in values]
        with suppress(InvalidInputError):
            found["classes"] = [_spelled(it) for it in find_classes(column).classes]
    return found


def _spelled(value: Class) -> str:
    """Numbers were read as float32, whose shortest spelling is what the file had."""
    with np.errstate(over="ignore"):
        return str(np.float32(value) if isinstance(value, float) else value)


def _two_valued(table: Table) -> list[int]:
    def among(start: int) -> list[int]:
        block = table.values[:, start : start + step]
        low, high = np.fmin.reduce(block, axis=0), np.fmax.reduce(block, axis=0)
        two = (low < high) & ~((low < block) & (block < high)).any(axis=0)
        return [start + j for j in np.flatnonzero(two).tolist()]

    step = max(_BLOCK_CELLS // table.n_rows, 1)
    return list(chain(*map(among, range(0, table.n_columns, step)))) if table.dense else []
