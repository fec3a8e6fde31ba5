"""Tasks that predict."""

import codecs
import re
from dataclasses import replace
from typing import Any

import orjson

from app.schemas.predictions import PredictOptions
from app.serving.cache import LoadedModel
from core.errors import InvalidInputError, TooLargeError
from core.store.datasets import LocalFiles
from core.tables.options import Limits
from core.tables.predicting.inputs import Inputs
from core.tables.predicting.instances import instance_ids, read_instances

_JSON_START = re.compile(rb"(\xef\xbb\xbf)?\s*(\{|\[\s*[\[{\]\d-])")
_MAX_CELLS = 250_000_000  # 2 GB of doubles: the API's machine need not be as large as a worker's
_SHAPE = 'Send {"instances": [[...], ...]} or {"instances": [{"column": value, ...}, ...]}.'


def is_json(start: bytes) -> bool:
    """Told by content, because `curl -d` calls everything a form."""
    return _JSON_START.match(start) is not None


def parse_json(
    body: bytes, options: PredictOptions, max_rows: int
) -> tuple[list[Any], PredictOptions]:
    """The instances, and the options with those that the body adds."""
    try:
        request = orjson.loads(body.removeprefix(codecs.BOM_UTF8))  # refuses nesting past 1,024
    except orjson.JSONDecodeError as error:
        detail = f"The body is not valid JSON: {error}. A missing value is written null, not NaN."
        raise InvalidInputError("invalid_json", detail) from None
    if not isinstance(request, dict) or not isinstance(request.get("instances"), list):
        raise InvalidInputError("invalid_instances", _SHAPE)
    instances = request.pop("instances")
    if request:
        options = options.updated(list(request.items()))
    check_batch(len(instances), max_rows)
    return instances, options


def from_json(model: LoadedModel, body: bytes, options: PredictOptions, max_rows: int) -> bytes:
    return from_instances(model, *parse_json(body, options, max_rows))


def from_instances(model: LoadedModel, instances: list[Any], options: PredictOptions) -> bytes:
    inputs = read_instances(instances, model.schema, absent=options.absent)
    if ids := instance_ids(instances, model.schema, options.format.id_column):
        inputs = replace(inputs, ids=ids)
    return _reply(model, inputs, options)


def from_files(
    model: LoadedModel, files: LocalFiles, options: PredictOptions, limits: Limits, max_rows: int
) -> bytes:
    from core.tables.predicting.files import read_prediction  # heavy, and only helpers need it

    path = files.data[0][1]
    with path.open("rb") as file:
        if is_json(file.read(1024)) and len(files.data) == 1 and files.covariates is None:
            return from_json(model, path.read_bytes(), options, max_rows)
    limits = replace(
        limits,
        cells=min(limits.cells, _MAX_CELLS),
        decompressed_bytes=min(limits.decompressed_bytes, 8 * _MAX_CELLS),
    )
    inputs = read_prediction(
        files.data,
        model.schema,
        options.format,
        limits,
        absent=options.absent,
        covariates=files.covariates,
    )
    check_batch(inputs.matrix.shape[0], max_rows)
    return _reply(model, inputs, options)


def check_batch(rows: int, max_rows: int) -> None:
    if rows > max_rows:
        raise TooLargeError(
            "batch_too_large",
            f"The batch has {rows:,} rows, and the limit is {max_rows:,}. Split it, or raise "
            "SLABSERVE_MAX_PREDICT_ROWS.",
        )


def input_columns(model: LoadedModel) -> bytes:
    schema = model.schema
    columns = list(schema.input_names)
    levels = {columns[j]: list(words) for j, words in schema.levels.items()}
    trends = {
        columns[j]: dict(zip(schema.levels[j], places, strict=True))
        for j, places in schema.trends.items()
    }
    return orjson.dumps(
        {
            "columns": columns,
            "levels": levels,
            "trends": trends,
            "offset": schema.offset,
            "example": schema.example(),
        }
    )


def _reply(model: LoadedModel, inputs: Inputs, options: PredictOptions) -> bytes:
    result = model.predictor.predict(
        inputs.matrix,
        origin=inputs.origin,
        offset=inputs.offset,
        interval=options.interval,
        draws_gaps=options.absent != "mean",
    )
    probabilities = result.probabilities.tolist()
    negative, positive = model.schema.classes
    reply: dict[str, Any] = {
        "model": model.summary["id"],
        "probabilities": probabilities,
        "labels": [positive if value >= 0.5 else negative for value in probabilities],
    }
    if inputs.ids is not None:
        reply["ids"] = inputs.ids
    if result.lower is not None and result.upper is not None:
        reply |= {"lower": result.lower.tolist(), "upper": result.upper.tolist()}
    if warnings := [*inputs.warnings, *result.warnings]:
        reply["warnings"] = warnings
    return orjson.dumps(reply)
