"""The two classes in a column of labels, and which of them is positive."""

from dataclasses import dataclass

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.spelling import (
    BOOLEANS,
    is_infinity,
    is_missing_among_numbers,
    read_cell,
    written,
)
from core.tables.names import folded, listing, shown, tidy
from core.tables.schema import Class
from core.tables.study.kinds import spellings
from core.tables.table import Cell, Column, Floats

_POSITIVE = {"true", "yes", "case", "cases", "positive", "pos", "present", "+"}
_POSITIVE_IN_PAIRS = _POSITIVE | {"1", "t", "y", "ja", "oui", "si", "sí", "sim", "wahr", "vrai"}
_NEGATIVE = {"0", "-1", "false", "f", "no", "n", "control", "controls", "ctrl", "negative", "neg"}
_NEGATIVE |= {"absent", "-", "nein", "nee", "non", "não", "falsch", "faux"}


@dataclass(frozen=True)
class Outcome:
    values: Floats  # 0, 1, or NaN for a row without a label
    classes: tuple[Class, Class]  # negative, positive
    warning: str | None


def find_classes(column: Column, positive: str | None) -> Outcome:
    cells, places = column.distinct()
    counts = np.bincount(places + 1, minlength=len(cells) + 1)[1:].tolist()
    names = spellings(cells, counts)
    found = {
        name: _value(name, cell, column.boolean) for name, cell in zip(names, cells, strict=True)
    }
    # "None" or "-" is a class, unless the labels are numbers or have two classes without it.
    plain = {name: it for name, it in found.items() if not is_missing_among_numbers(name)}
    if len(plain) >= 2 or not any(isinstance(it, str) for it in plain.values()):
        found = plain
    classes = list(dict.fromkeys(found.values()))  # in which true and 1 are one
    if len(classes) != 2 or any(is_infinity(str(it)) for it in classes):
        tally = dict.fromkeys(classes, 0)
        for name, count in zip(names, counts, strict=True):
            if name in found:
                tally[found[name]] += count
        raise _not_two(tally)
    classes.sort(key=lambda it: (1, it.casefold()) if isinstance(it, str) else (0, it))
    chosen, warning = _given(classes, positive) if positive is not None else guess_positive(classes)
    codes = [float(found[name] == classes[chosen]) if name in found else np.nan for name in names]
    values = np.array([*codes, np.nan])[places]
    return Outcome(values, (classes[1 - chosen], classes[chosen]), warning)


def is_class(cell: Cell, classes: tuple[Class, Class]) -> bool:
    return any(_same(cell, it) for it in classes)


def _value(name: str, cell: Cell, boolean: bool) -> Class:
    """A label as it goes back to the user in JSON."""
    if isinstance(cell, str):
        return BOOLEANS.get(name.casefold(), name)
    if boolean:
        return bool(cell)
    return int(cell) if cell.is_integer() and abs(cell) < 2**63 else cell


def _same(cell: Cell, value: Class) -> bool:
    if isinstance(value, str):
        return folded(written(cell)) == folded(value)
    return (BOOLEANS.get(cell.casefold()) if isinstance(cell, str) else cell) == value


def _given(classes: list[Class], positive: str) -> tuple[int, None]:
    for i, value in enumerate(classes):
        if _same(tidy(positive), value) or _same(read_cell(positive), value):
            return i, None
    raise InvalidInputError(
        "positive_not_found",
        f"`positive` is {shown(positive)}, but the classes are {listing(classes)}. Name either.",
    )


def guess_positive(classes: list[Class]) -> tuple[int, str | None]:
    keys = [folded(str(value)) for value in classes]
    for i in (1, 0):
        if keys[i] in _POSITIVE_IN_PAIRS and keys[1 - i] in _NEGATIVE:
            return i, None
    chosen = 0 if keys[0] in _POSITIVE and keys[1] not in _POSITIVE else 1
    return chosen, (
        f"The positive class was taken to be {shown(classes[chosen])}, not "
        f"{shown(classes[1 - chosen])}. Set `positive` to choose."
    )


def _not_two(tally: dict[Class, int]) -> InvalidInputError:
    if not tally:
        return InvalidInputError("no_labels", "Every label is missing. Check the label column.")
    if len(tally) == 1:
        return InvalidInputError(
            "one_class",
            f"The labels have only one class, {shown(next(iter(tally)))}. A fit needs rows of "
            "two classes.",
        )
    if len(tally) == 2:
        return InvalidInputError("infinite_value", "A label is infinite. Use two plain values.")
    commonest = sorted(tally, key=lambda it: -tally[it])[:6]
    values = ", ".join(f"{shown(it)} ({tally[it]:,})" for it in commonest)
    return InvalidInputError(
        "too_many_classes",
        f"The labels have {len(tally):,} classes, but a fit needs exactly two: "
        f"{values}{', ...' if len(tally) > 6 else ''}. Recode them into two, or list in "
        "`na_values` those whose rows should be dropped.",
    )
