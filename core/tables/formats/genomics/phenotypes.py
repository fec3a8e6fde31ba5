"""PLINK's columns about people, and its codes for a phenotype."""

import numpy as np

from core.tables.table import Column, Floats, Table

FAM = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]


def with_pedigree(table: Table, count: int = len(FAM)) -> Table:
    """The table's first `count` columns describe the people, and end with the phenotype."""
    table.annotations = set(range(count))
    numbers = table.precise[count - 1] = phenotypes(table.column(count - 1).numbers)
    table.labels = case_control(numbers)
    return table


def phenotypes(numbers: Floats) -> Floats:
    """-9 is missing, and so is 0 beside 1 (control) and 2 (case)."""
    values = set(np.unique(numbers[~np.isnan(numbers)]).tolist())
    missing = (-9, 0) if values - {-9, 0} == {1, 2} else (-9,)
    return np.where(np.isin(numbers, missing), np.nan, numbers)


def case_control(numbers: Floats) -> Column:
    named = {1.0: "control", 2.0: "case"} if 2 in numbers and 0 not in numbers else {}
    return Column(numbers, np.zeros(len(numbers), np.int32), ("",), value_labels=named)
