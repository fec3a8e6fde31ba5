"""Tasks that describe a model and predict with it, in the protocol's terms."""

import os
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from app.open_inference.request import Framing, Inference, invalid, read_request
from app.serving.cache import LoadedModel
from core.tables.cells.parsing import missing_numbers
from core.tables.predicting.inputs import Inputs, filled_offset, infinite_input
from core.tables.predicting.instances import read_instances
from core.tables.predicting.trends import disagreeing
from core.tables.schema import Schema

_DTYPES = {"FP64": "<f8", "INT64": "<i8", "BOOL": "?"}


def metadata(model: LoadedModel) -> dict[str, Any]:
    schema = model.schema
    width = _given_features(schema) + (schema.offset is not None)
    return {
        "name": _name(model),
        "platform": "slabserve",
        "inputs": [{"name": "x", "datatype": "FP64", "shape": [-1, width]}],
        "outputs": [
            {"name": "probability", "datatype": "FP64", "shape": [-1]},
            {"name": "label", "datatype": _label_type(schema), "shape": [-1]},
        ],
    }


def infer_from_file(model: LoadedModel, path: Path, framing: Framing) -> tuple[bytes, bytes]:
    return infer(model, read_request(path.read_bytes(), framing))


def infer(model: LoadedModel, request: Inference) -> tuple[bytes, bytes]:
    """The reply's JSON, and the binary tensors that follow it."""
    inputs = _inputs(request.matrix, model.schema)
    prediction = model.predictor.predict(inputs.matrix, offset=inputs.offset)
    chances = prediction.probabilities
    outputs, tensors = [], []
    for name, binary in request.outputs.items():
        datatype, values = "FP64", chances.tolist()
        if name == "label":
            datatype = _label_type(model.schema)
            classes = [str(it) if datatype == "BYTES" else it for it in model.schema.classes]
            values = [classes[chance >= 0.5] for chance in values]
        output: dict[str, Any] = {"name": name, "datatype": datatype, "shape": [len(values)]}
        if binary:
            tensors.append(_as_bytes(values, datatype))
            output["parameters"] = {"binary_data_size": len(tensors[-1])}
        else:
            output["data"] = values
        outputs.append(output)
    reply: dict[str, Any] = {"model_name": _name(model), "id": request.id or os.urandom(16).hex()}
    if model.summary["version"] is not None:
        reply["model_version"] = str(model.summary["version"])
    if warnings := [*inputs.warnings, *prediction.warnings]:
        reply["parameters"] = {"warnings": " ".join(warnings)}  # lists are not allowed
    return orjson.dumps(reply | {"outputs": outputs}), b"".join(tensors)


def _given_features(schema: Schema) -> int:
    """Trends and the features that mark gaps need not be sent: the others show them."""
    return schema.without_trends.n_features - len(schema.gapped)


def _inputs(matrix: NDArray[Any], schema: Schema) -> Inputs:
    """The features, with categories already coded; then the offset, if the model has one."""
    width, given = matrix.shape[1], _given_features(schema)
    plain, has_offset = schema.without_trends, schema.offset is not None
    if schema.gapped and width in (given, given + has_offset):
        matrix = np.insert(matrix, plain.gap_features - np.arange(len(schema.gapped)), 0, axis=1)
        width = matrix.shape[1]
    if not (has_offset and width - 1 in schema.feature_widths):
        if width in schema.feature_widths:
            return read_instances(matrix, schema)
        raise invalid(
            f"x has {width:,} columns, but the model has {schema.n_features:,} features"
            f"{'' if schema.offset is None else ', and then an offset'}. "
            "GET /models/{model}/features?sort=index lists them in order."
        )
    inputs = read_instances(matrix[:, :-1], replace(schema, offset=None))
    if schema.trends and width == schema.n_features and not disagreeing(matrix, schema):
        inputs.warnings.append(
            "x was read as the features without the trend, and then the offset. If it holds the "
            "trend instead, these predictions are wrong: add the offset as one more column."
        )
    offset = matrix[:, -1].astype(np.float64)
    offset[np.isin(offset, missing_numbers(schema.na_values))] = np.nan
    if np.isinf(offset).any():
        raise infinite_input(f"the offset of instance {np.isinf(offset).argmax() + 1}")
    return replace(inputs, offset=filled_offset(schema, offset, inputs.warnings))


def _name(model: LoadedModel) -> str:
    return str(model.summary["name"] or model.summary["id"])


def _label_type(schema: Schema) -> str:
    kinds = set(map(type, schema.classes))
    for datatype, held in (("BOOL", {bool}), ("INT64", {int}), ("FP64", {int, float})):
        if kinds <= held:
            return datatype
    return "BYTES"


def _as_bytes(values: list[Any], datatype: str) -> bytes:
    if datatype != "BYTES":
        return np.array(values, _DTYPES[datatype]).tobytes()
    coded = {it: struct.pack("<I", len(it.encode())) + it.encode() for it in set(values)}
    return b"".join(coded[it] for it in values)
