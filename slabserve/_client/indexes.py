"""Which pandas indexes go to the service as sample ids, to be matched there.

An index of words, or one with a name, holds ids. Unnamed whole numbers are mostly left over from
filtering or shuffling, and mean something only beside another index that came the same way.
"""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

from slabserve._client.errors import InvalidInputError
from slabserve._client.frames import is_pandas

Choice = Callable[[Any], bool]  # whether a table's index is sent
_EDGE = 10  # columns from either end that may hold ids


def has_ids(table: Any) -> bool:
    if not is_pandas(table):
        return False
    index = table.index
    if not _is_bare(index):
        return True
    # Nothing of the first rows would be left, and a slice would have given a range.
    return bool(len(index) and index.min() > len(index) and not hasattr(index, "step"))


def choose(data: Any, sheets: list[Any], fields: Mapping[str, Any]) -> tuple[Choice, str | None]:
    """The indexes that are needed to match these sheets to the data, and the value of `match`."""
    match = fields.get("match")
    named = any(fields.get(f"{it}id_column") for it in ("", "labels_", "covariates_"))
    if match != "position" and (named or any(_share_ids(data, it) for it in sheets)):
        return has_ids, match  # beside columns of ids, row numbers mean nothing
    if match == "id":
        return is_pandas, match
    ours = None
    if is_pandas(data):
        ours = data.columns if fields.get("transpose") else data.index
    others = [it for it in sheets if not (is_pandas(it) and it.index.equals(ours))]
    if match == "position" or not others:
        return lambda _: False, match
    if ours is not None and any(is_pandas(it) and _align(ours, it.index) for it in others):
        return is_pandas, "id"
    return has_ids, match


def _share_ids(data: Any, sheet: Any) -> bool:
    """Whether two frames each have a column of distinct values, and most of them in common."""
    if not all(is_pandas(it) and it.ndim == 2 for it in (data, sheet)):
        return False
    return any(
        2 * len(ours & theirs) > min(len(ours), len(theirs))
        for theirs, ours in product(_distinct_columns(sheet), _distinct_columns(data))
    )


def _distinct_columns(frame: Any) -> list[set[str]]:
    places = [j for j, kind in enumerate(frame.dtypes) if kind.kind in "Oiu"]
    columns = (set(map(str, frame.iloc[:, j])) for j in {*places[:_EDGE], *places[-_EDGE:]})
    return [it for it in columns if len(it) == len(frame)]


def _is_bare(index: Any) -> bool:
    return all(name is None for name in index.names) and index.dtype.kind in "iu"


def _align(ours: Any, theirs: Any) -> bool:
    """Whether these are bare numbers that are meant to be matched."""
    if not (_is_bare(ours) and _is_bare(theirs) and ours.isin(theirs).any()):
        return False
    fresh = [it for it in (ours, theirs) if it.tolist() == list(range(len(it)))]
    if len(fresh) != 1:
        return not fresh
    other = theirs if fresh[0] is ours else ours
    if not (other.is_unique and other.isin(fresh[0]).all()):
        return False
    if len(other) == len(fresh[0]):  # one was shuffled; or both, and one was then numbered anew
        raise InvalidInputError(
            "misaligned_labels",
            "Two of the tables have the same row numbers in a different order, which could mean "
            'either match. Give match="id" to match rows by index, or match="position".',
        )
    return True
