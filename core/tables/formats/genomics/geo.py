"""A GEO series matrix: lines about the series and its samples, then a probe in each row."""

from dataclasses import replace

from core.tables.formats.frames.arrow import samples_table
from core.tables.names import tidy
from core.tables.source import Source, unreadable
from core.tables.table import ReadRequest, Table
from core.tables.text.assembly import read_rows
from core.tables.text.delimited import DelimitedRows
from core.tables.text.extent import find_extent
from core.tables.text.lines import Text
from core.tables.text.margins import Margins

_FIELDS = ("title", "geo_accession", "source_name_ch1")  # kept beside the characteristics


def read(source: Source, request: ReadRequest) -> Table:
    text = Text(source, request.with_options(transpose=True))
    columns: dict[str, dict[int, str]] = {}
    begin = end = 0
    with text.open() as lines:
        for number, line in enumerate(lines, 1):
            start = line[:40].lstrip('"').lower()
            if start.startswith("!series_matrix_table_begin"):
                begin = number
            elif start.startswith("!series_matrix_table_end"):
                end = number
                break
            elif start.startswith("!sample_") and not begin:
                _describe(columns, line)
    count = max((max(it) + 1 for it in columns.values()), default=0)
    request.limits.check_shape(count, len(columns))
    cells = {name: [it.get(i, "") for i in range(count)] for name, it in columns.items()}
    samples = samples_table(cells, request) if cells else None
    if request.labels and samples:
        return samples
    if not 0 < begin < end:
        raise unreadable("the series matrix is cut short, without the lines around its table")
    if end - begin <= 2:
        raise unreadable(
            "the series matrix describes samples, but holds no values",
            "Send the series' table of counts as `data`, and this file as `labels`",
        )
    request = request.with_options(
        transpose=True, header=True, skip_rows=begin, delimiter="tab", row_names=True
    )
    raw = DelimitedRows(text, request)
    extent = replace(find_extent(raw, request), last_line=end - 1, exact=True)
    table = read_rows(raw, request, extent, Margins(1, names=0))
    if samples:
        if (
            cells.get("geo_accession", table.ids["header"]) != table.ids["header"]
            or count != table.n_rows
        ):
            raise unreadable("the samples of its table are not those that its first lines describe")
        table.samples = samples
    return table


def _describe(columns: dict[str, dict[int, str]], line: str) -> None:
    """A characteristic is written "name: value", and need not be in one line for all samples."""
    field, *cells = (tidy(cell).strip('"') for cell in line.rstrip().split("\t"))
    field = field[len("!Sample_") :]
    for i, cell in enumerate(cells):
        name, colon, value = cell.partition(":")
        if cell and field.startswith("characteristics"):
            columns.setdefault(tidy(name) if colon else field, {})[i] = (
                tidy(value) if colon else cell
            )
        elif cell and field in _FIELDS:
            columns.setdefault(field, {})[i] = cell
