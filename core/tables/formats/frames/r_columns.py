"""One column of an R data frame: its type, and what the package haven declares about it."""

from typing import Any

import numpy as np
import pyarrow as pa
from rdata.parser import RObjectType

from core.tables.codebook import Ranges, are_within, ranges_of
from core.tables.formats.frames.epochs import days, instants
from core.tables.formats.frames.r_objects import (
    NUMBERS,
    attributes_of,
    classes_of,
    is_matrix,
    numbers_in,
    resolved,
    strings_in,
)
from core.tables.table import Floats

_DATES = {"Date", "POSIXt", "POSIXct", "hms"}
_RARE_DATES = {"ITime", "times", "nanotime"}
_LABELLED = {"haven_labelled", "labelled"}  # the second before haven 2


def arrow_column(vector: Any, rows: int) -> Any:
    kind, classes = vector.info.type, set(classes_of(vector))
    if classes & {"Date", "POSIXct"} and kind in NUMBERS and len(vector.value) == rows:
        numbers = numbers_in(vector)
        return days(numbers) if "Date" in classes else instants(numbers, zone="UTC")
    if classes & _DATES:
        return pa.nulls(rows, pa.date32())
    if "difftime" in classes:
        return pa.nulls(rows, pa.duration("s"))
    if kind == RObjectType.STR and len(vector.value) == rows:
        words = _without_missing_words(vector) if classes & _LABELLED else strings_in(vector)
        return pa.array(words, pa.large_string())
    if kind not in NUMBERS or (len(vector.value) != rows and not is_matrix(vector)):
        return pa.nulls(rows, pa.struct([]))
    values, gaps = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
    if len(values) != rows:  # a matrix as one column, as spectra and survival times are
        flat = numbers_in(vector).reshape(-1, rows).T
        return pa.FixedSizeListArray.from_arrays(flat.ravel(), flat.shape[1])
    if "factor" in classes:
        return pa.DictionaryArray.from_arrays(
            pa.array(values.astype(np.int64) - 1, mask=gaps | (values < 1)),
            pa.array(strings_in(attributes_of(vector)["levels"]), pa.string()),
            ordered="ordered" in classes,
        )
    if "integer64" in classes:  # whole numbers, in the bits of doubles
        values = values.view(np.int64)
        gaps = values == np.iinfo(np.int64).min
    elif classes & _LABELLED and attributes_of(vector).keys() & {"na_values", "na_range"}:
        return pa.array(_without_missing_codes(vector))
    return pa.array(values, mask=gaps)


def value_labels(vector: Any) -> dict[float, str]:
    """Those of the numbers that the column holds; none if it holds two, which fit either way."""
    classes, labels = set(classes_of(vector)), attributes_of(vector).get("labels")
    if labels is None or not classes & _LABELLED or classes & {*_DATES, "factor"}:
        return {}
    if vector.info.type not in NUMBERS or labels.info.type not in NUMBERS:
        return {}
    codes, words = numbers_in(labels), strings_in(attributes_of(labels).get("names"))
    values = np.unique(_without_missing_codes(vector))
    is_held = np.isin(codes, values) & (np.isfinite(values).sum() > 2)
    return {code: word for code, word, held in zip(codes, words, is_held, strict=False) if held}


def part_names(matrix: Any) -> list[str]:
    sides = attributes_of(matrix).get("dimnames")
    return strings_in(resolved(sides.value[1])) if sides and is_matrix(matrix) else []


def is_time(vector: Any) -> bool:
    """Of the rarer classes. Stored models may use these numbers, so they stay readable."""
    return not _RARE_DATES.isdisjoint(classes_of(vector))


def missing_codes(vector: Any) -> Ranges:
    if vector.info.type not in NUMBERS or _LABELLED.isdisjoint(classes_of(vector)):
        return ()
    attributes, ends = attributes_of(vector), list[tuple[float, float]]()
    if "na_values" in attributes:
        ends += [(it, it) for it in numbers_in(attributes["na_values"])]
    if "na_range" in attributes:
        low, high = numbers_in(attributes["na_range"])
        ends.append((low, high))
    return ranges_of(ends)


def _without_missing_codes(vector: Any) -> Floats:
    numbers = numbers_in(vector)
    return np.where(are_within(numbers, missing_codes(vector)), np.nan, numbers)


def _without_missing_words(vector: Any) -> list[str]:
    attributes, words = attributes_of(vector), strings_in(vector)
    gaps = set(strings_in(attributes.get("na_values")))
    if ends := strings_in(attributes.get("na_range")):
        gaps |= {it for it in set(words) if ends[0] <= it <= ends[-1]}
    return ["" if it in gaps else it for it in words]
