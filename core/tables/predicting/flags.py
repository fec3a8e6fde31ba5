"""A missing code of 0 or 1, in a model some of whose inputs are false and true.

It does not hold for those. Which of a file's columns they are is known only once they have been
matched, so the file is read without that code, and the other columns lose it afterwards.
"""

import numpy as np

from core.tables.cells.parsing import missing_numbers
from core.tables.cells.passes import change, locate
from core.tables.schema import Schema
from core.tables.table import Indices, Table


def codes_for_reading(schema: Schema) -> tuple[str, ...]:
    if not schema.flags:
        return schema.na_values
    return tuple(it for it in schema.na_values if {0, 1}.isdisjoint(missing_numbers([it])))


def erase_codes(table: Table, schema: Schema, columns: Indices | None) -> None:
    """`columns` are the inputs', or None if the table holds the features."""
    if not schema.flags:
        return
    codes, values = missing_numbers(schema.na_values), table.values
    if columns is None:
        plain = schema if table.n_columns == schema.n_features else schema.without_trends
        takes = plain.takes_codes
    else:
        takes = np.isin(np.arange(table.n_columns), columns[~schema.is_flag])
        takes[[*table.booleans]] = False
    if table.dense:
        values[np.isin(values, codes) & takes] = np.nan
    elif table.sparse:
        places = np.flatnonzero(np.isin(values.data, codes))
        values.data[places[takes[locate(values, places)[1]]]] = np.nan
    else:
        change(values, np.flatnonzero(takes), lambda it: np.where(np.isin(it, codes), np.nan, it))
