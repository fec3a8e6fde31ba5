"""The errors for cells that are no usable number, in a column of numbers."""

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.spelling import is_infinity, is_missing_among_numbers, is_number
from core.tables.names import counted, shown
from core.tables.study.grades import are_few
from core.tables.table import Indices, Table

_MOST_NAMED = 20  # further columns, in one error


def stray_word(
    table: Table, j: int, rows: Indices, *, categories: bool = True
) -> InvalidInputError:
    word, strays = _strays(table, j, rows)
    place = table.place(int(strays[0]), j)
    if is_infinity(word):
        return infinite(place)
    others = f" ({len(strays):,} cells of the column are not)" if len(strays) > 1 else ""
    other_ways = "; or name the column in `categorical` or `ignore`" * categories
    if is_number(word):
        remedy = "Its decimal mark is not the one in use: use one throughout, or set `decimal`"
    elif categories and others and are_few(table.column(j).take(rows).distinct()[0], len(rows)):
        remedy = "If it is one of a few levels, name the column in `categorical`"
        other_ways = "; if it means missing, list it in `na_values`; or name the column in `ignore`"
    else:
        remedy = "Mend the cell, or list the word in `na_values` if it means missing"
    return InvalidInputError(
        "not_a_number", f"In {place}, {shown(word)} is not a number{others}. {remedy}{other_ways}."
    )


def refuse_strays(table: Table, columns: list[int], rows: Indices) -> None:
    """All at once, so that a table with many need not be sent again for each."""
    if not columns:
        return
    error, others = stray_word(table, columns[0], rows), columns[1:]
    if not others:
        raise error
    examples = [
        f"{shown(_strays(table, j, rows)[0])} in the {table.title(j)}" for j in others[:_MOST_NAMED]
    ]
    raise InvalidInputError(
        error.code,
        f"{error.detail} Words also stand among the numbers of "
        f"{counted(len(others), 'other column')}: {', '.join(examples)}"
        + (", ..." if len(others) > _MOST_NAMED else "."),
    )


def _strays(table: Table, j: int, rows: Indices) -> tuple[str, Indices]:
    """The column's first word that does not mean missing, and the rows of all such."""
    codes = table.column(j).take(rows).codes
    real = [
        it for it in np.unique(codes).tolist() if not is_missing_among_numbers(table.vocabulary[it])
    ]
    strays = np.flatnonzero(np.isin(codes, real))
    return table.vocabulary[codes[strays[0]]], rows[strays]


def infinite(place: str) -> InvalidInputError:
    return InvalidInputError(
        "infinite_value",
        f"The value in {place} is infinite, or too large (beyond 3.4e38). Rescale the column, "
        "leave the cell empty to have it count as missing, or name the column in `ignore`.",
    )
