"""The `covariates` file, for fitting and predicting alike."""

from pathlib import Path

from core.errors import InvalidInputError
from core.tables.names import counted, listing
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
    table.dated.clear()  # a covariate is asked for, as by `keep`
    if data.variants:
        _warn_of_plinks_code(sheet, data)
    return sheet


def _warn_of_plinks_code(sheet: Sheet, data: Table) -> None:
    table = sheet.table
    free = (j for j in range(table.n_columns) if j not in sheet.taken)
    if coded := [table.names[j] for j in free if (table.column(j).numbers == -9).any()]:
        data.warnings.append(
            f"In the covariates, -9 was read as a number in {listing(coded)}. If it stands for a "
            "missing value, as in PLINK, set `na_values=-9`."
        )
