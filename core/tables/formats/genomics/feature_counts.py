"""The output of featureCounts: a gene in each row, and five columns on it before the samples."""

from core.tables.source import Source
from core.tables.table import ReadRequest, Table
from core.tables.text.assembly import read_rows
from core.tables.text.delimited import DelimitedRows
from core.tables.text.lines import Text


def read(source: Source, request: ReadRequest) -> Table:
    request = request.with_options(transpose=True, header=True)
    return read_rows(DelimitedRows(Text(source, request), request), request)
