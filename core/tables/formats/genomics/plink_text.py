"""PLINK's text exports: .raw has a person in each row, and .traw a variant."""

import numpy as np

from core.tables.source import Source
from core.tables.table import Column, Floats, Request, Table
from core.tables.text.assembly import read_rows
from core.tables.text.delimited import DelimitedRows
from core.tables.text.lines import Text

_PEDIGREE = range(6)  # FID, IID, PAT, MAT, SEX and PHENOTYPE
_PHENOTYPE = 5


def read(source: Source, request: Request) -> Table:
    turned = b"(C)M" in source.head(100).replace(b"\0", b"")
    request = request.with_options(transpose=turned, header=True)
    table = read_rows(DelimitedRows(Text(source, request), request), request)
    if turned:  # the header has FID_IID, where a sheet may have only the IID
        table.ids["IIDs in the header"] = [_person(it) for it in table.ids.get("header", ())]
    elif table.n_columns > _PHENOTYPE:
        table.annotations = set(_PEDIGREE)
        column = table.column(_PHENOTYPE)
        numbers = table.precise[_PHENOTYPE] = phenotypes(column.numbers)
        table.labels = case_control(numbers[table.filled_rows()])
    return table


def phenotypes(numbers: Floats) -> Floats:
    """-9 is missing, and so is 0 beside 1 (control) and 2 (case)."""
    values = set(np.unique(numbers[~np.isnan(numbers)]).tolist())
    missing = (-9, 0) if values - {-9, 0} == {1, 2} else (-9,)
    return np.where(np.isin(numbers, missing), np.nan, numbers)


def case_control(numbers: Floats) -> Column:
    named = {1.0: "control", 2.0: "case"} if 2 in numbers and 0 not in numbers else {}
    return Column(numbers, np.zeros(len(numbers), np.int32), ("",), value_labels=named)


def _person(name: str) -> str:
    half = len(name) // 2
    return name[:half] if name == f"{name[:half]}_{name[:half]}" else name.partition("_")[2]
