"""A file's columns, for picking the label. Runs in a helper process."""

from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from core.errors import InvalidInputError
from core.tables.formats.detection import read_table
from core.tables.options import FormatOptions, Limits
from core.tables.study.classes import find_classes
from core.tables.table import Request, Table

_MOST_CELLS = 250_000_000  # the API's machine need not be as large as a worker's
_EDGE = 500  # columns from either end, where labels usually stand
_MOST_INNER = 500
_BLOCK_CELLS = 2**22


def describe(path: Path, options: FormatOptions, limits: Limits) -> dict[str, Any]:
    """All the columns of a narrow file; of a wide one, the outer ones and those like labels."""
    limits = replace(limits, cells=min(limits.cells, _MOST_CELLS))
    table = read_table(path, Request(options, limits))
    width = table.n_columns
    listed = {*range(min(_EDGE, width)), *range(max(width - _EDGE, 0), width)}
    if len(listed) < width:
        listed.update(table.worded[:_MOST_INNER], _two_valued(table)[:_MOST_INNER])
    return {
        "total": width,
        "has_labels": table.labels is not None,
        "columns": [
            {"name": table.names[j], "classes": _classes(table, j)}
            for j in sorted(listed)
            if table.names[j]
        ],
    }


def _classes(table: Table, j: int) -> list[str] | None:
    """The negative and the positive class, if the column would do as a label."""
    if table.sparse:
        return None
    column = table.column(j)
    start = column.numbers[:1000]
    if len(np.unique(start[~np.isnan(start)])) > 2:
        return None
    try:
        classes = find_classes(column, None).classes
    except InvalidInputError:
        return None
    # Numbers were read as float32, whose shortest spelling is what the file had.
    with np.errstate(over="ignore"):
        return [str(np.float32(it) if isinstance(it, float) else it) for it in classes]


def _two_valued(table: Table) -> list[int]:
    def among(start: int) -> list[int]:
        block = table.values[:, start : start + step]
        low, high = np.fmin.reduce(block, axis=0), np.fmax.reduce(block, axis=0)
        two = (low < high) & ~((low < block) & (block < high)).any(axis=0)
        return [start + j for j in np.flatnonzero(two).tolist()]

    step = max(_BLOCK_CELLS // table.n_rows, 1)
    return [] if table.sparse else list(chain(*map(among, range(0, table.n_columns, step))))
