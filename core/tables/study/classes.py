"""The two classes in a column of labels, and which of them is positive."""

from collections import Counter
from collections.abc import Sequence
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
from core.tables.names import counted, folded, listing, shown, tidy
from core.tables.schema import Class
from core.tables.study.kinds import spellings
from core.tables.table import Cell, Column, Floats, Indices

_POSITIVE = {"true", "yes", "case", "cases", "positive", "pos", "present", "+"}
_POSITIVE_IN_PAIRS = _POSITIVE | {"1", "t", "y", "ja", "oui", "si", "sí", "sim", "wahr", "vrai"}
_NEGATIVE = {"0", "-1", "false", "f", "no", "n", "control", "controls", "ctrl", "negative", "neg"}
_NEGATIVE |= {"absent", "-", "nein", "nee", "non", "não", "falsch", "faux"}


@dataclass(frozen=True)
class Outcome:
    values: Floats  # 0, 1, or NaN for a row that is not used
    classes: tuple[Class, Class]  # negative, positive
    warnings: list[str]
    more_classes: bool  # as in Schema


def find_classes(
    column: Column, positive: Sequence[str] = (), negative: Sequence[str] = ()
) -> Outcome:
    tally, labels, places = _tally(column)
    classes = sorted(tally, key=lambda it: (1, it.casefold()) if isinstance(it, str) else (0, it))
    chosen = bool(positive or negative)
    if (
        len(classes) < 2
        or (len(classes) > 2 and not chosen)
        or any(is_infinity(str(it)) for it in classes)
    ):
        raise _not_two(tally, column)
    names = [_named(it, column) for it in classes]
    warnings = []
    if unlabelled := len(column) - sum(tally.values()):
        warnings.append(f"Dropped {counted(unlabelled, 'row')} without a label.")
    if chosen:
        sides = _chosen(classes, names, positive, negative)
    else:
        at, warning = guess_positive(classes, names)
        sides = [1 - at], [at]
        warnings += [warning] if warning else []
    if rest := sorted(set(range(len(classes))).difference(*sides)):
        others = listing([names[i] for i in rest], 10)
        if positive and negative:
            dropped = counted(sum(tally[classes[i]] for i in rest), "row")
            warnings.append(f"Dropped {dropped} of neither `positive` nor `negative`: {others}.")
        else:
            sides[not positive].extend(rest)
            field = "negative" if positive else "positive"
            warnings += [
                f"The classes {others} were all taken to be {field}. To use only some of them, "
                f"name those in `{field}`."
            ] * (len(rest) > 1)
    codes = {classes[i]: float(side) for side, members in enumerate(sides) for i in members}
    values = np.array([*(np.nan if it is None else codes.get(it, np.nan) for it in labels), np.nan])
    low, high = ([names[i] for i in members] for members in sides)
    pair = (
        (low[0], high[0])
        if len(low) == len(high) == 1
        else (_pooled(low, high), _pooled(high, low))
    )
    return Outcome(values[places], pair, warnings, len(classes) > 2 or names != classes)


def classes_in(column: Column) -> list[Class]:
    return [_named(it, column) for it in _tally(column)[0]]


def _tally(column: Column) -> tuple[Counter[Class], list[Class | None], Indices]:
    """The rows of each class; the class of each distinct cell; and each row's cell."""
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
    tally: Counter[Class] = Counter()  # in which true and 1 are one
    for name, count in zip(names, counts, strict=True):
        if name in found:
            tally[found[name]] += count
    return tally, [found.get(name) for name in names], places


def _named(value: Class, column: Column) -> Class:
    return value if isinstance(value, str) else column.value_labels.get(value, value)


def _pooled(own: list[Class], others: list[Class]) -> str:
    """One name for the classes on one side."""
    if len(own) > 3 and len(others) == 1:
        return f"not {others[0]}"
    more = f" or {len(own) - 3:,} more" * (len(own) > 3)
    return " or ".join(map(str, own[:3])) + more


def holds_classes(column: Column, words: Sequence[str]) -> bool:
    classes = [*_tally(column)[0], *classes_in(column)]
    return all(any(_means(word, it) for it in classes) for word in words)


def _means(word: str, value: Class) -> bool:
    return _same(tidy(word), value) or _same(read_cell(word), value)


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


def _chosen(
    classes: list[Class], names: list[Class], positive: Sequence[str], negative: Sequence[str]
) -> tuple[list[int], list[int]]:
    """The classes that the user calls negative, and those called positive."""

    def find(field: str, word: str) -> int:
        for values in (names, classes):
            for i, value in enumerate(values):
                if _means(word, value):
                    return i
        raise InvalidInputError(
            f"{field}_not_found",
            f"`{field}` is {shown(word)}, but the classes are {listing(names, 10)}. Name one.",
        )

    high = sorted({find("positive", word) for word in positive})
    low = sorted({find("negative", word) for word in negative})
    if set(low) & set(high) or len(classes) in (len(low), len(high)):
        raise InvalidInputError(
            "invalid_option",
            f"`positive` and `negative` each need a class of their own, of {listing(names, 10)}.",
        )
    return low, high


def guess_positive(
    classes: list[Class], names: list[Class] | None = None
) -> tuple[int, str | None]:
    """Which of two sorted classes is positive, and any doubt. `names` are their value labels."""
    names = names or classes
    keys, codes = ([folded(str(value)) for value in values] for values in (names, classes))
    if (chosen := of_known_pair(keys)) is not None:
        return chosen, None
    if (chosen := of_known_pair(codes)) is None:
        chosen = 0 if keys[0] in _POSITIVE and keys[1] not in _POSITIVE else 1
    # Programs number words in sort order, and then their codes say nothing.
    elif keys[0] > keys[1] and keys[1 - chosen] not in _POSITIVE and keys[chosen] not in _NEGATIVE:
        return chosen, None
    return chosen, (
        f"The positive class was taken to be {shown(names[chosen])}, not "
        f"{shown(names[1 - chosen])}. Set `positive` to choose."
    )


def of_known_pair(keys: list[str]) -> int | None:
    pairs = (i for i in (1, 0) if keys[i] in _POSITIVE_IN_PAIRS and keys[1 - i] in _NEGATIVE)
    return next(pairs, None)


def _not_two(tally: dict[Class, int], column: Column) -> InvalidInputError:
    if not tally:
        return InvalidInputError("no_labels", "Every label is missing. Check the label column.")
    if len(tally) == 1:
        return InvalidInputError(
            "one_class",
            f"The labels have only one class, {shown(next(iter(tally)))}. A fit needs rows of "
            "two classes.",
        )
    if any(is_infinity(str(it)) for it in tally):
        return InvalidInputError("infinite_value", "A label is infinite. Use two plain values.")
    commonest = sorted(tally, key=lambda it: -tally[it])[:6]
    values = ", ".join(f"{shown(_named(it, column))} ({tally[it]:,})" for it in commonest)
    return InvalidInputError(
        "too_many_classes",
        f"The labels have {len(tally):,} classes, but a fit needs exactly two: "
        f"{values}{', ...' if len(tally) > 6 else ''}. Choose with `positive` and `negative`: "
        "each may be repeated, and rows of any other class are dropped.",
    )
