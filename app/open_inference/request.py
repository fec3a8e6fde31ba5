"""Reading an inference request: JSON, and after it any binary tensor."""

from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from app.serving.predictions import check_batch
from core.errors import InvalidInputError

LENGTH_HEADER = "Inference-Header-Content-Length"
OUTPUTS = ("probability", "label")
_DTYPES: dict[str, np.dtype[Any]] = {"FP32": np.dtype("<f4"), "FP64": np.dtype("<f8")}


@dataclass(frozen=True)
class Framing:
    """What the HTTP headers and the settings say about a body."""

    json_length: str | None
    max_rows: int


@dataclass(frozen=True)
class Inference:
    id: str | None
    matrix: NDArray[Any]
    outputs: dict[str, bool]  # each one asked for, and whether it is wanted as bytes


def read_request(body: bytes, framing: Framing) -> Inference:
    content = memoryview(body)
    length = str(len(content)) if framing.json_length is None else framing.json_length
    if not (length.isdecimal() and len(length) < 19 and 0 < int(length) <= len(content)):
        raise invalid(f"The body must begin with JSON, and any {LENGTH_HEADER} give its length.")
    try:
        request = orjson.loads(content[: int(length)])
    except orjson.JSONDecodeError as error:
        raise invalid(
            f"The body is not valid JSON: {error}. A missing value is written null, and binary "
            f"tensors need the header {LENGTH_HEADER}."
        ) from None
    inputs = request.get("inputs") if isinstance(request, dict) else None
    if not (_are_objects(inputs) and [it.get("name") for it in request["inputs"]] == ["x"]):
        raise invalid("`inputs` must be a list of one tensor, named x.")
    if not isinstance(request.get("id"), str | None):
        raise invalid("`id` must be a string.")
    matrix = _matrix(request["inputs"][0], content[int(length) :], framing.max_rows)
    return Inference(request.get("id"), matrix, _outputs(request))


def invalid(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_inference", detail)


def _matrix(tensor: dict[str, Any], binary: memoryview, max_rows: int) -> NDArray[Any]:
    shape: Any = tensor.get("shape")
    if not (isinstance(shape, list) and list(map(type, shape)) == [int, int] and min(shape) > 0):
        raise invalid("The shape of x must be [rows, features], with at least one row.")
    if (dtype := _DTYPES.get(str(tensor.get("datatype")))) is None:
        raise invalid("The datatype of x must be FP32 or FP64.")
    rows, width = shape
    check_batch(rows, max_rows)
    size, data = _parameters(tensor).get("binary_data_size"), tensor.get("data")
    if size is not None or binary:
        needed = rows * width * dtype.itemsize
        if data or size != needed or len(binary) != needed:
            raise invalid(
                f"A binary x of shape {shape} takes {needed:,} bytes, and {len(binary):,} follow "
                "the JSON. Its binary_data_size must give that number, and it has no `data`."
            )
        return np.frombuffer(binary, dtype).reshape(shape)
    if isinstance(data, list) and all(isinstance(it, list) and len(it) == width for it in data):
        data = list(chain.from_iterable(data))
    numbers = isinstance(data, list) and set(map(type, data)) <= {int, float, type(None)}
    if not numbers or len(data or ()) != rows * width:
        raise invalid(
            f"The `data` of an x of shape {shape} must be {rows * width:,} numbers or nulls, in "
            "one list or in one list for each row."
        )
    return np.array(data, np.float64).reshape(shape)


def _outputs(request: dict[str, Any]) -> dict[str, bool]:
    binary = _parameters(request).get("binary_data_output") is True
    asked = request.get("outputs") or [{"name": name} for name in OUTPUTS]
    if not _are_objects(asked) or any(it.get("name") not in OUTPUTS for it in asked):
        raise invalid("`outputs` may name only probability and label.")
    return {it["name"]: _parameters(it).get("binary_data", binary) is True for it in asked}


def _parameters(holder: dict[str, Any]) -> dict[str, Any]:
    parameters = holder.get("parameters") or {}
    if not isinstance(parameters, dict):
        raise invalid("`parameters` must be an object.")
    return parameters


def _are_objects(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(it, dict) for it in value)
