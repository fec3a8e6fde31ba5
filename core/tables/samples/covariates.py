"""The `covariates` file, for fitting and predicting alike."""

from pathlib import Path

from core.errors import InvalidInputError
from core.tables.names import counted
from core.tables.options import FormatOptions
from core.tables.samples.sheets import Sheet, SheetReader
from core.tables.table import ReadRequest, Table


def read_covariates(
    path: Path,
    request: ReadRequest,
    data: Table,
    options: FormatOptions,
    *,
    subject: str | None = None,
    visits: bool = False,
) -> Sheet:
    reader = SheetReader(path, "covariates", request, data, options)
    sheet = reader.by_id(subject, visits=visits)
    table = reader.table
    sheet = sheet or reader.by_position(table.n_rows, table.filled_rows())
    if table.sparse:
        raise InvalidInputError("unreadable_file", "The covariates must be a dense table.")
    if sheet is None:
        raise InvalidInputError(
            "length_mismatch",
            f"The data has {counted(len(data.filled_rows()), 'row')}, but the covariates file has "
            f"{len(table.filled_rows()):,}. Give both files sample ids, or the same rows.",
        )
    if not table.named:  # x0 would be the data's own name
        free = (j for j in range(table.n_columns) if j not in sheet.taken)
        names = {j: f"covariate{i}" for i, j in enumerate(free)}
        table.names = [names.get(j, name) for j, name in enumerate(table.names)]
    return sheet
