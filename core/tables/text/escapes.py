"""Text in which a backslash stands before a quotation mark, as R's write.table has it."""

from contextlib import suppress

from core.errors import InvalidInputError
from core.tables.table import ReadRequest, Table
from core.tables.text.assembly import read_rows
from core.tables.text.delimited import ESCAPED_QUOTE, DelimitedRows
from core.tables.text.lines import Text


def read_delimited(text: Text, request: ReadRequest) -> Table:
    """By the standard, or as the training file was read; the other way only if that fails."""
    escaped = request.usual.escape is not None
    try:
        return read_rows(DelimitedRows(text, request, escaped=escaped), request)
    except InvalidInputError as fault:
        if not _has_escapes(text):
            raise
        refusal = fault.with_traceback(None)  # which holds the first reading's memory
    with suppress(InvalidInputError):
        return read_rows(DelimitedRows(text, request, escaped=not escaped), request)
    raise refusal


def _has_escapes(text: Text) -> bool:
    with text.open() as lines:
        return any(ESCAPED_QUOTE in line for line in lines)
