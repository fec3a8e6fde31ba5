"""The protocol's messages, for the OpenAPI document."""

from typing import Any, Literal

from pydantic import BaseModel, Field

from app.schemas.examples import example


class Live(BaseModel):
    model_config = example(live=True)
    live: bool


class Ready(BaseModel):
    model_config = example(ready=True)
    ready: bool


class ModelReady(BaseModel):
    model_config = example(name="heart", ready=True)
    name: str
    ready: bool


class ServerMetadata(BaseModel):
    model_config = example(name="slabserve", version="0.1.0", extensions=["binary_tensor_data"])
    name: str
    version: str
    extensions: list[str]


class TensorMetadata(BaseModel):
    name: str
    datatype: Literal["FP64", "INT64", "BOOL", "BYTES"]
    shape: list[int]


class ModelMetadata(BaseModel):
    model_config = example(
        name="heart",
        versions=["1"],
        platform="slabserve",
        inputs=[{"name": "x", "datatype": "FP64", "shape": [-1, 3]}],
        outputs=[
            {"name": "probability", "datatype": "FP64", "shape": [-1]},
            {"name": "label", "datatype": "BYTES", "shape": [-1]},
        ],
    )
    name: str
    versions: list[str] = Field(description="The newest 1,000, oldest first.")
    platform: str
    inputs: list[TensorMetadata]
    outputs: list[TensorMetadata]


class OutputTensor(TensorMetadata):
    data: list[bool | int | float | str]


class InferenceReply(BaseModel):
    model_config = example(
        model_name="heart",
        model_version="1",
        id="42",
        outputs=[
            {"name": "probability", "datatype": "FP64", "shape": [1], "data": [0.83]},
            {"name": "label", "datatype": "BYTES", "shape": [1], "data": ["Yes"]},
        ],
    )
    model_name: str
    model_version: str = Field("", description="Only if the model has a name.")
    id: str = Field(description="The request's id, or a new one.")
    parameters: dict[str, str] = Field({}, description="`warnings`, if there are any.")
    outputs: list[OutputTensor]


def _object(required: list[str], **properties: Any) -> dict[str, Any]:
    return {"type": "object", "required": required, "properties": properties}


_INPUT = _object(
    ["name", "shape", "datatype"],
    name={"const": "x"},
    shape={"type": "array", "items": {"type": "integer"}, "description": "[rows, features]"},
    datatype={"enum": ["FP32", "FP64"]},
    data={"type": "array", "items": {}, "description": "Row by row, flat or nested."},
    parameters={"type": "object"},
)
_OUTPUT = _object(["name"], name={"enum": ["probability", "label"]}, parameters={"type": "object"})
INFERENCE_REQUEST = {
    "schema": _object(
        ["inputs"],
        id={"type": "string"},
        parameters={"type": "object"},
        inputs={"type": "array", "items": _INPUT, "minItems": 1, "maxItems": 1},
        outputs={"type": "array", "items": _OUTPUT},
    ),
    "example": {
        "inputs": [{"name": "x", "shape": [1, 3], "datatype": "FP64", "data": [63, 145, 233]}]
    },
}
