"""Inputs that a file or an instance lacks altogether: refused, or taken as unknown or as 0."""

from collections.abc import Sequence

import numpy as np

from core.errors import InvalidInputError
from core.tables.cells.parsing import missing_numbers
from core.tables.names import counted, listing
from core.tables.options import Absent
from core.tables.schema import Schema
from core.tables.table import Flags


def become_zero(schema: Schema, absent: Absent) -> Flags:
    """By input: the data's own columns of numbers, unless 0 meant missing in them. Not variants,
    since the allele that they count may be the one that everybody has.
    """
    out = np.zeros(len(schema.input_names), np.bool_)
    if absent != "zero":
        return out
    out[: len(schema.columns) - schema.joined] = True
    out[[*schema.levels, *schema.variants]] = False
    return out & schema.is_flag if 0 in missing_numbers(schema.na_values) else out


def absent_columns(names: Sequence[str], holder: str, hint: str = "") -> InvalidInputError:
    return InvalidInputError(
        "absent_columns",
        f"{holder} lacks {counted(len(names), 'column')} that the model needs: "
        f"{listing(names, 10)}. Add them, as empty cells or null if they are missing, "
        f"or set `absent=mean` to use their training means.{hint}",
    )


def absent_inputs(schema: Schema, lacking: Sequence[int], holder: str) -> InvalidInputError:
    hint = " But if only what was seen is listed, as with taxa or words, set `absent=zero`."
    names = [schema.input_names[j] for j in lacking]
    return absent_columns(names, holder, hint * bool(become_zero(schema, "zero")[lacking].any()))


def absent_warning(names: Sequence[str], filling: str = "the training mean") -> str:
    return f"Used {filling} for {counted(len(names), 'absent column')}: {listing(names)}."


def absent_warnings(schema: Schema, lacking: Sequence[int], absent: Absent) -> list[str]:
    is_zero = become_zero(schema, absent)
    zeros, others = ([schema.input_names[j] for j in lacking if is_zero[j] == it] for it in (1, 0))
    return [absent_warning(zeros, "0")] * bool(zeros) + [absent_warning(others)] * bool(others)
