"""GCT, versions 1.2 and 1.3, with its labels in a CLS file if one comes along."""

from dataclasses import replace
from itertools import islice

from core.errors import InvalidInputError
from core.tables.formats.genomics import cls
from core.tables.formats.signatures import reader_of
from core.tables.source import Source, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.assembly import read_rows
from core.tables.text.delimited import DelimitedRows
from core.tables.text.extent import find_extent
from core.tables.text.lines import Text
from core.tables.text.margins import Margins


def read(source: Source, request: ReadRequest) -> Table:
    request = request.with_options(
        transpose=True, header=True, skip_rows=2, delimiter="tab", row_names=True
    )
    text = Text(source, request)
    with text.open() as lines:
        sizes = [
            int(it) for it in [*islice(lines, 2), ""][1].split() if it.isdecimal() and len(it) < 10
        ]
        if len(sizes) not in (2, 4):
            raise unreadable("the second line of a GCT file must give its size", "Mend that line")
        features, samples, lead, notes = sizes if len(sizes) == 4 else (*sizes, 1, 0)
        request.limits.check(rows=samples, columns=features + notes)
        about = [line.rstrip("\n").split("\t") for line in islice(lines, 1, 1 + notes)]
    raw = DelimitedRows(text, request)
    extent = find_extent(raw, request)
    extent = replace(
        extent, data_line=extent.data_line + notes, skipped=extent.skipped + notes, exact=True
    )
    if extent.width - lead - 1 != samples or not samples:
        raise _mismatch(samples, extent.width - lead - 1, "samples")
    table = read_rows(raw, request, extent, Margins(lead + 1, names=0))
    if table.n_columns != features:
        raise _mismatch(features, table.n_columns, "features")
    if about:
        from core.tables.formats.frames.arrow import samples_table

        cells = {row[0]: (row[lead + 1 :] + [""] * samples)[:samples] for row in about}
        table.samples = samples_table(cells, request)
    if [reader_of(it) for it in source.companions] not in ([], ["genomics.cls"]):
        raise unreadable("only one CLS file may come with a GCT file", "Send a sheet as `labels`")
    for companion in source.companions:
        labels = cls.read(companion, request.with_options(transpose=False))
        table.labels = labels.column(0)
        table.warnings += labels.warnings
    return table


def _mismatch(stated: int, found: int, what: str) -> InvalidInputError:
    return InvalidInputError(
        "length_mismatch",
        f"The GCT file's second line states {stated:,} {what}, but it has {max(found, 0):,}. Send "
        "it whole, or mend that line.",
    )
