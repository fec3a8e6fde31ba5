"""Whatever a caller passes, as the body of a request."""

import csv
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from slabserve._client.errors import InvalidInputError
from slabserve._client.sources import Upload, copy, exists, is_file, is_file_set, opened, written

Files = list[tuple[str, Upload]]  # each with its field

_JSON_CELLS = 2500  # so few are answered sooner as JSON than as a file
_COLUMN_FIELDS = {
    "label": "Give the values themselves as `labels`.",
    "weights": "Put the weights in the table, or in a frame of `labels`.",
    "offset": "Put the offset in the table, or in a frame of `labels`.",
    "subject": "Put the subjects in the table, or in a frame of `labels`.",
}


def job_files(data: Any, labels: Any, fields: dict[str, Any], stack: ExitStack) -> Files:
    """The job's files, which live as long as the stack. Leaves in `fields` what goes as text."""
    if (data is None and not fields.get("data_path")) == (fields.get("dataset") is None):
        raise InvalidInputError(
            "invalid_option",
            "Give either a table, or its `data_path`, or `dataset`, an upload's id.",
        )
    for name, remedy in _COLUMN_FIELDS.items():
        if isinstance(fields.get(name), Iterable) and not isinstance(fields[name], str):
            raise InvalidInputError("invalid_option", f"`{name}` is a column's name. {remedy}")
    if isinstance(labels, str) and not Path(labels).suffix and not exists(labels):
        detail = f"There is no labels file {labels!r}. If that is a column, give it as `label`."
        raise InvalidInputError("invalid_option", detail)
    sheets = {"labels": labels, "covariates": fields.pop("covariates", None)}
    files = _study(data, sheets, fields, stack)
    if (odds := fields.pop("prior_weights", None)) is not None:
        files.append(("prior_weights", written(stack, write_odds, odds)))
    return files


def export_file(export: Any, stack: ExitStack) -> Upload:
    if not is_file(export):
        remedy = " An estimator has `publish(client)`." * hasattr(export, "publish")
        detail = f"Give an exported model as a path, an open file or bytes.{remedy}"
        raise InvalidInputError("invalid_model", detail)
    return opened(export, stack)


def has_numbers_as_names(data: Any) -> bool:
    """Whether this may be a frame's row under names such as 7157, and not simply values."""
    pandas = sys.modules.get("pandas")
    if not (pandas and isinstance(data, pandas.Series) and data.index.is_unique):
        return False
    return data.index.dtype.kind in "iuf" and list(data.index) != list(range(len(data)))


def prediction_body(data: Any, options: dict[str, Any], stack: ExitStack) -> dict[str, Any]:
    """The body, as keywords for httpx. Leaves in `options` what goes in the query."""
    rows = None if is_file_set(data, True) else _rows(data)
    given = [name for name, value in options.items() if value is not None]
    sheets = {"covariates": options.pop("covariates", None)}
    if rows and given and not hasattr(rows[0], "items"):
        rows = None
    elif rows and set(given) - {"id_column"}:
        detail = f"{', '.join(given)} can apply to a table, but not to rows given as dicts."
        raise InvalidInputError("invalid_option", detail)
    if rows is None:
        return {"files": _study(data, sheets, options, stack, predicting=True)}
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


def _study(
    data: Any,
    sheets: dict[str, Any],
    fields: dict[str, Any],
    stack: ExitStack,
    predicting: bool = False,
) -> Files:
    """The data and the sheets that are matched to it. May set `match` in `fields`."""
    sheets = {field: it for field, it in sheets.items() if it is not None}
    sources = list(data) if is_file_set(data, predicting) else [data] * (data is not None)
    given = [*(("data", it) for it in sources), *sheets.items()]
    if all(is_file(it) for _, it in given):
        return [(field, opened(it, stack)) for field, it in given]
    from slabserve._client import arrays, frames, indexes

    tables = [
        it for it in sheets.values() if is_file(it) or frames.is_frame(it) or frames.is_pandas(it)
    ]
    is_sent, fields["match"] = indexes.choose(data, tables, fields)

    def upload(field: str, source: Any) -> Upload:
        if is_file(source):
            return opened(source, stack)
        if field == "data":
            with_ids = is_sent(source) or (predicting and indexes.has_ids(source))
            return written(stack, write_table, source, bool(fields.get("transpose")), with_ids)
        if frames.is_pandas(source) and source.ndim == 1 and (is_sent(source) or field != "labels"):
            source = source.to_frame(field if source.name is None else source.name)
        if field == "labels" and not frames.is_frame(source):
            return written(stack, arrays.write_labels, source)
        return written(stack, write_table, source, False, is_sent(source))

    return [(field, upload(field, source)) for field, source in given]


def write_table(
    data: Any, file: IO[bytes], transposed: bool = False, with_ids: bool = False
) -> str:
    """Write a frame or a matrix, and return a name for the file."""
    from slabserve._client import arrays, frames

    if frames.is_frame(data):
        return frames.write(data, file, transposed, with_ids)
    return arrays.write_matrix(data, file)


def write_odds(odds: Any, file: IO[bytes]) -> str:
    """Write `prior_weights`, and return a name for the file."""
    if is_file(odds):
        with ExitStack() as stack:
            name, source = opened(odds, stack)
            copy(source, file)
        return name
    try:
        rows = [("feature", "weight"), *((str(name), float(it)) for name, it in odds.items())]
    except (AttributeError, TypeError, ValueError):
        detail = "Give `prior_weights` as a path, or as a dict of feature names and numbers."
        raise InvalidInputError("invalid_option", detail) from None
    text = io.StringIO()
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(rows)
    file.write(text.getvalue().encode())
    return "prior_weights.csv"
