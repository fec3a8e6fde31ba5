"""CLS: the counts of samples and classes, the classes' names, and each sample's class."""

from itertools import islice

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.parsing import CellReader
from core.tables.names import DefaultNames, shown
from core.tables.source import Source, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.lines import Text


def read(source: Source, request: ReadRequest) -> Table:
    with Text(source, request).open() as lines:
        counts, names, cells, *_ = [it.lstrip("#").split() for it in islice(lines, 3)] + [[]] * 3
    if not counts or counts[0].lstrip("0") != str(len(cells)):
        raise InvalidInputError(
            "length_mismatch", f"The CLS file lists {len(cells):,} labels, unlike its first line."
        )
    request.limits.check(rows=len(cells))
    meanings, warnings = _meanings(list(dict.fromkeys(cells)), names)
    reader = CellReader(request.options.na_values)
    numbers, codes = reader.read([meanings[cell] for cell in cells])
    table = Table(
        numbers[:, None], DefaultNames(1), vocabulary=reader.vocabulary, warnings=warnings
    )
    if codes is not None:
        table.codes, table.worded = np.asarray(codes[:, None]), [0]
    return table


def _meanings(codes: list[str], names: list[str]) -> tuple[dict[str, str], list[str]]:
    """The class of each code. The codes come in the order in which they first appear."""
    numbered = {str(i): name for i, name in enumerate(names)}
    if set(codes) <= set(names):
        return {code: code for code in codes}, []
    if set(codes) <= numbered.keys():
        warning = (
            f"In the CLS file, 0 was taken to mean {shown(names[0])}, although the labels start "
            f"with {codes[0]}. Programs differ here: write the classes' names to be sure."
        )
        return numbered, [warning] * (codes[0] != "0")
    if len(codes) != len(names):
        raise unreadable(
            f"the CLS file names {len(names)} classes but uses {len(codes)}", "Mend it"
        )
    return dict(zip(codes, names, strict=True)), []
