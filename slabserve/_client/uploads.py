"""Whatever a caller passes, as files that can be sent more than once."""

import csv
import io
import json
import math
import os
import sys
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from slabserve._client.errors import InvalidInputError

Upload = tuple[str, IO[bytes]]  # a file's name and content

_JSON_CELLS = 2500  # so few are answered sooner as JSON than as a file
_COLUMN_FIELDS = {
    "label": "Give the values themselves as `labels`.",
    "weights": "Put the weights in the table.",
    "offset": "Put the offset in the table.",
    "subject": "Put the subjects in the table.",
}


def job_files(
    data: Any, labels: Any, fields: dict[str, Any], stack: ExitStack
) -> dict[str, Upload]:
    """The job's files, which live as long as the stack. Takes `prior_weights` out of `fields`."""
    if (data is None) == (fields.get("dataset") is None):
        raise InvalidInputError(
            "invalid_option", "Give either a table or `dataset`, an upload's id."
        )
    for name, remedy in _COLUMN_FIELDS.items():
        if isinstance(fields.get(name), Iterable) and not isinstance(fields[name], str):
            raise InvalidInputError("invalid_option", f"`{name}` is a column's name. {remedy}")
    if isinstance(labels, str) and not Path(labels).suffix and not _exists(labels):
        detail = f"There is no labels file {labels!r}. If that is a column, give it as `label`."
        raise InvalidInputError("invalid_option", detail)
    files = {}
    if data is not None:
        files["data"] = _table(data, fields, stack)
    if _is_file(labels):
        files["labels"] = _file(labels, stack)
    elif labels is not None:
        from slabserve._client import arrays, frames

        frames.check_alignment(data, labels, bool(fields.get("transpose")))
        if frames.is_frame(labels):
            files["labels"] = _table(labels, {}, stack)
        else:
            files["labels"] = _written(stack, arrays.write_labels, labels)
    if (odds := fields.pop("prior_weights", None)) is not None:
        files["prior_weights"] = _file(odds if _is_file(odds) else _odds_csv(odds), stack)
    return files


def export_file(export: Any, stack: ExitStack) -> Upload:
    if not _is_file(export):
        remedy = " An estimator has `publish(client)`." * hasattr(export, "publish")
        detail = f"Give an exported model as a path, an open file or bytes.{remedy}"
        raise InvalidInputError("invalid_model", detail)
    return _file(export, stack)


def prediction_body(data: Any, options: Mapping[str, Any], stack: ExitStack) -> dict[str, Any]:
    """The body, as keywords for httpx."""
    rows = _rows(data)
    if rows and any(value is not None for value in options.values()):
        if hasattr(rows[0], "items"):
            detail = f"{', '.join(options)} can apply to a table, but not to rows given as dicts."
            raise InvalidInputError("invalid_option", detail)
        rows = None
    if rows is None:
        return {"files": {"data": _table(data, options, stack)}}
    instances = [
        {str(name): _cell(it) for name, it in row.items()}
        if hasattr(row, "items")
        else [_cell(it) for it in row]
        for row in rows
    ]
    content = json.dumps({"instances": instances}, separators=(",", ":"), default=str)
    return {"content": content.encode(), "headers": {"Content-Type": "application/json"}}


def _rows(data: Any) -> list[Any] | None:
    """The data as rows, if it is to go as JSON."""
    if isinstance(data, Mapping):
        return _mapped_rows(data)
    if isinstance(data, list | tuple):
        nested = all(hasattr(row, "__iter__") and not isinstance(row, str) for row in data)
        return (
            [row._asdict() if hasattr(row, "_asdict") else row for row in data] if nested else None
        )
    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.Series):
        named = data.index.is_unique and any(isinstance(name, str) for name in data.index)
        return [data] if named else None  # one row of a frame
    if (numpy := sys.modules.get("numpy")) and isinstance(data, numpy.ndarray):
        small = data.ndim == 2 and data.size <= _JSON_CELLS and data.dtype.kind in "biuf"
        return list(data.tolist()) if small else None
    return None


def _mapped_rows(data: Mapping[Any, Any]) -> list[Any]:
    """A dict of values is one row, and a dict of sequences holds columns."""
    columns = data.values()
    if not data or not all(
        isinstance(it, list | tuple) or getattr(it, "ndim", 0) for it in columns
    ):
        return [data]
    if len(set(map(len, columns))) > 1:
        raise InvalidInputError("ragged_rows", "The columns differ in length.")
    return [dict(zip(data, row, strict=True)) for row in zip(*columns, strict=True)]


def _cell(value: Any) -> Any:
    if type(value) not in (float, int, str, bool):
        from slabserve._client.arrays import plain

        value = plain(value)
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)  # the service names an infinity's place
    return value


def _table(data: Any, options: Mapping[str, Any], stack: ExitStack) -> Upload:
    if _is_file(data):
        return _file(data, stack)
    from slabserve._client import arrays, frames

    if frames.is_frame(data):
        return _written(stack, frames.write, data, bool(options.get("transpose")))
    return _written(stack, arrays.write_matrix, data)


def _is_file(source: Any) -> bool:
    readable = callable(getattr(source, "read", None))  # a frame may have a column of that name
    return isinstance(source, str | os.PathLike | bytes | bytearray) or readable


def _exists(path: str) -> bool:
    try:
        return Path(path).expanduser().exists()
    except OSError:  # such as a name that is too long
        return False


def _file(source: Any, stack: ExitStack) -> Upload:
    if isinstance(source, bytes | bytearray):
        return "data", io.BytesIO(source)
    if isinstance(source, str) and "\n" in source and not _exists(source):
        detail = "A str is taken for a path. Give a table's own text as bytes, or in io.StringIO."
        raise InvalidInputError("invalid_data", detail)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        source = stack.enter_context(path.open("rb"))
        if path.is_file():
            return path.name.encode(errors="replace").decode(), source
    # A pipe can be read only once, and a wrapper such as gzip's misstates its length.
    return _written(stack, _copy, source)


def _copy(source: Any, file: IO[bytes]) -> str:
    if getattr(source, "seekable", bool)():
        source.seek(0)
    while chunk := source.read(2**20):
        file.write(chunk.encode() if isinstance(chunk, str) else chunk)
    return "data"


def _written(stack: ExitStack, write: Callable[..., str], source: Any, *arguments: Any) -> Upload:
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    name = write(source, file, *arguments)
    file.flush()  # httpx asks the system for its size
    return name, file


def _odds_csv(odds: Any) -> bytes:
    try:
        rows = [("feature", "weight"), *((str(name), float(it)) for name, it in odds.items())]
    except (AttributeError, TypeError, ValueError):
        detail = "Give `prior_weights` as a path, or as a dict of feature names and numbers."
        raise InvalidInputError("invalid_option", detail) from None
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    return text.getvalue().encode()
