"""pandas and polars frames as files that keep their names, types and missing cells.

A frame's library is looked up among those already loaded, and never imported here.
"""

import json
import sys
from collections import Counter, defaultdict
from typing import IO, Any

import numpy as np

from slabserve._client.arrays import as_text
from slabserve._client.errors import InvalidInputError

_WIDE = 1000  # columns. Parquet pays for each one, so past this plain numbers go as npz.


def is_frame(data: Any) -> bool:
    return _is(data, "pandas", "DataFrame") or _is(data, "polars", "DataFrame", "LazyFrame")


def is_pandas(data: Any) -> bool:
    return _is(data, "pandas", "DataFrame", "Series")


def write(frame: Any, file: IO[bytes], transposed: bool, with_ids: bool) -> str:
    """Write the frame, and return a name for the file."""
    if _is(frame, "pandas", "DataFrame"):
        return _write_pandas(frame, file, transposed, with_ids and not transposed)
    frame = frame.collect() if _is(frame, "polars", "LazyFrame") else frame
    numeric = all(kind.is_float() or kind.is_integer() for kind in set(frame.dtypes))
    if numeric and frame.width > _WIDE and not transposed:
        return _write_numbers(frame.to_numpy(), frame.columns, file)
    frame.write_parquet(file, statistics=False)
    return "frame.parquet"


def _is(data: Any, library: str, *kinds: str) -> bool:
    module = sys.modules.get(library)
    return module is not None and isinstance(data, tuple(getattr(module, it) for it in kinds))


def _write_numbers(matrix: Any, names: list[str], file: IO[bytes], **more: Any) -> str:
    np.savez(file, X=matrix, columns=np.array(names, str), **more)
    return "frame.npz"


def _write_pandas(frame: Any, file: IO[bytes], transposed: bool, with_ids: bool) -> str:
    """The index is no feature, and is sent only as ids, or if it names the features."""
    if frame.columns.nlevels > 1:
        detail = "The frame's columns have several levels. Give each column one name."
        raise InvalidInputError("invalid_data", detail)
    names = [str(name) for name in frame.columns]
    for name, count in Counter(names).most_common(1):
        if count > 1:
            detail = f"The name {name!r} is a duplicate. Give each column a name of its own."
            raise InvalidInputError("duplicate_columns", detail)
    places: defaultdict[Any, list[int]] = defaultdict(list)  # None holds all but plain numbers
    for j, kind in enumerate(frame.dtypes):
        places[kind if isinstance(kind, np.dtype) and kind.kind in "iuf" else None].append(j)
    if None not in places and len(names) > _WIDE and not transposed:
        ids = {"ids": np.array(_ids(frame.index), str)} if with_ids else {}
        return _write_numbers(frame.to_numpy(), names, file, **ids)

    import pyarrow as pa
    import pyarrow.parquet as pq

    # Arrow's own conversion of a frame is slow for each column, so it gets only those that need it.
    others = {names[j]: _storable(frame.iloc[:, j]).array for j in places.pop(None, [])}
    try:
        rest = pa.Table.from_pandas(
            sys.modules["pandas"].DataFrame(others, _ids(frame.index) if with_ids else frame.index),
            preserve_index=None if transposed else with_ids,
        )
        columns = dict.fromkeys(names) | dict(zip(rest.column_names, rest.columns, strict=True))
        for group in places.values():
            block = np.ascontiguousarray(frame.iloc[:, group].to_numpy().T)
            columns.update((names[j], pa.array(it)) for j, it in zip(group, block, strict=True))
        table = pa.table(columns, metadata=rest.schema.metadata)
        if orders := _orders(frame):
            fields = [it.with_metadata(orders.get(it.name, {})) for it in table.schema]
            table = pa.table(table.columns, pa.schema(fields, table.schema.metadata))
        pq.write_table(table, file, write_statistics=False, use_dictionary=False)
    except pa.ArrowException as fault:
        detail = f"The frame cannot be sent: {'. '.join(map(str, fault.args))}."
        raise InvalidInputError("invalid_data", detail) from fault
    return "frame.parquet"


def _orders(frame: Any) -> dict[str, dict[str, str]]:
    """The metadata of each ordered column's field. Parquet would not always keep the order."""
    orders = {}
    for name, kind in frame.dtypes.items():
        if isinstance(kind, sys.modules["pandas"].CategoricalDtype) and kind.ordered:
            levels = kind.categories.tolist()
            levels = levels if kind.categories.dtype.kind in "biuf" else list(map(as_text, levels))
            orders[str(name)] = {"slabserve.order": json.dumps(levels)}
    return orders


def _ids(index: Any) -> Any:
    """The index as text. Several levels are joined as PLINK joins a family and a person."""
    keys = index if index.nlevels > 1 else zip(index)
    texts = ["_".join(as_text(part) or "" for part in key) for key in keys]
    return sys.modules["pandas"].Index(texts, object, name=as_text(index.name))


def _storable(column: Any) -> Any:
    """The column in a type that Parquet holds, and that the service reads as what it is."""
    import pyarrow as pa

    pandas = sys.modules["pandas"]
    if isinstance(column.dtype, pandas.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pandas.PeriodDtype):  # Parquet would hold a bare count
        return column.dt.to_timestamp()
    if isinstance(column.dtype, pandas.IntervalDtype):
        column = column.astype("category")
    if isinstance(column.dtype, pandas.CategoricalDtype):
        if column.cat.categories.dtype.kind in "biuf":
            return column
        words = column.astype(object).map(as_text).astype("string").astype("category")
        return words.cat.as_ordered() if column.cat.ordered else words
    if column.dtype == object:
        try:
            pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):  # such as words among numbers
            return column.map(as_text)
    return column
