"""The words that a statistics package attaches to a column's numbers."""

from collections.abc import Container, Mapping, Sequence
from typing import Any, cast

import numpy as np

from core.tables.cells.spelling import number
from core.tables.names import listing, shown, tidy
from core.tables.table import Table


def attach_value_labels(
    table: Table, labels: Sequence[Mapping[Any, str]], ordinal: Container[int]
) -> None:
    """A column is categorical if all its values have a label. If only some do, it is numbers.

    The levels of an `ordinal` one are in the order of their codes.
    """
    partly = []
    for j, given in enumerate(labels):
        named = {float(k): tidy(v) for k, v in given.items() if not isinstance(k, str) and tidy(v)}
        if not named:
            continue
        if len(set(named.values())) < len(named):  # two codes must not become one level
            named = {code: f"{label} ({code:g})" for code, label in named.items()}
        table.value_labels[j] = named
        (column,) = table.as_written(j)
        values = set(column.take(np.flatnonzero(table.column(j).present)).distinct()[0])
        if values <= named.keys():
            table.categories.add(j)
            numbers = {code: number(named[code]) for code in named if code in values}
            if None not in numbers.values() and list(numbers) != list(numbers.values()):
                table.label_numbers[j] = cast("dict[float, float]", numbers)
            if j in ordinal:
                places = np.searchsorted(np.sort(list(named)), column.numbers) + 1
                table.orders[j] = (places * column.present).astype(np.int32)
        elif met := sorted(named.keys() & values):
            partly.append((table.names[j], met[-1], named[met[-1]]))
    if partly:
        table.warnings.append(
            f"Only some values of {listing([it[0] for it in partly])} have a label, such as "
            f"{partly[0][1]:g} for {shown(partly[0][2])}, so all were read as numbers. If a code "
            "means missing, declare it so in the file."
        )
