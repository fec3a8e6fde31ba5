"""A fitted model as bytes: the form in which it is both stored and exported.

    magic (8 bytes) | format version (uint32) | header length (uint64) | header (JSON)
    | the arrays that the header lists, in order | SHA-256 of all that came before

Numbers are little-endian. Every later release must read every version that was ever written.
"""

import hashlib
import math
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import orjson
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from core.errors import InvalidInputError
from core.inference.posterior.posterior import Posterior
from core.store.ids import NAME_PATTERN
from core.tables.schema import Schema

FORMAT_VERSION = 14
_MAGIC = b"SLABSERV"
_PREFIX = struct.Struct("<8sIQ")
_DIGEST_BYTES = 32


@dataclass(frozen=True)
class Model:
    name: str | None
    posterior: Posterior
    schema: Schema
    warnings: list[str]  # of both the file and the fit
    notes: list[str]  # what was done to the file

    def summary(self) -> dict[str, Any]:
        return self.posterior.summary | {
            "n_features": self.posterior.n_features,
            "classes": list(self.schema.classes),
            "intercept": self.posterior.intercept,
            "warnings": self.warnings,
            "notes": self.notes,
        }


class _Array(BaseModel):
    model_config = ConfigDict(strict=True)
    name: str
    dtype: Literal[
        "<f8", "<f4", "<f2", "<i8", "<i4", "<i2", "|i1", "<u8", "<u4", "<u2", "|u1", "|b1"
    ]
    shape: Annotated[list[Annotated[int, Field(ge=0, lt=2**31)]], Field(max_length=4)]


class _Header(BaseModel):
    model_config = ConfigDict(strict=True)
    name: Annotated[str, Field(pattern=NAME_PATTERN)] | None
    posterior: dict[str, Any]
    columns: dict[str, Any]
    warnings: list[str]
    notes: list[str]
    arrays: list[_Array]


def encode(model: Model) -> bytes:
    meta, given = model.posterior.to_record()
    arrays = {
        name: np.asarray(array, array.dtype.newbyteorder("<"), order="C")
        for name, array in given.items()
    }
    header = orjson.dumps(
        {
            "name": model.name,
            "posterior": meta,
            "columns": model.schema.to_json(),
            "warnings": model.warnings,
            "notes": model.notes,
            "arrays": [
                {"name": name, "dtype": array.dtype.str, "shape": array.shape}
                for name, array in arrays.items()
            ],
        },
        option=orjson.OPT_SERIALIZE_NUMPY,
    )
    prefix = _PREFIX.pack(_MAGIC, FORMAT_VERSION, len(header))
    body = b"".join([prefix, header, *(array.tobytes() for array in arrays.values())])
    return body + hashlib.sha256(body).digest()


def read(path: Path) -> Model:
    """Some other large file is refused without being read whole."""
    with path.open("rb") as file:
        start = file.read(len(_MAGIC))
    return decode(path.read_bytes() if start == _MAGIC else start)


def decode(record: bytes) -> Model:
    """Trusts nothing: an import comes through here."""
    if len(record) < _PREFIX.size + _DIGEST_BYTES or not record.startswith(_MAGIC):
        raise _refusal("This is not a slabserve model. Send a file from /models/{model}/export.")
    _, version, header_bytes = _PREFIX.unpack_from(record)
    if not 1 <= version <= FORMAT_VERSION:
        raise _refusal(f"The model has format version {version}. Upgrade slabserve to open it.")
    body = memoryview(record)[:-_DIGEST_BYTES]
    if hashlib.sha256(body).digest() != record[-_DIGEST_BYTES:]:
        raise _refusal("The model file is cut short or damaged. Export it again.")
    start = _PREFIX.size + header_bytes
    try:
        header = _Header.model_validate(orjson.loads(body[_PREFIX.size : start]))
    except (orjson.JSONDecodeError, ValidationError):
        raise _refusal("The model file's header is not valid. Export it again.") from None
    posterior = Posterior.from_record(header.posterior, _read_arrays(header.arrays, body[start:]))
    schema = Schema.from_json(header.columns)
    if schema.n_features != posterior.n_features:
        raise _refusal("The model file's columns do not match its coefficients.")
    return Model(header.name, posterior, schema, header.warnings, header.notes)


def _read_arrays(listed: list[_Array], data: memoryview) -> dict[str, NDArray[Any]]:
    sizes = [math.prod(entry.shape) * np.dtype(entry.dtype).itemsize for entry in listed]
    if sum(sizes) != len(data):
        raise _refusal("The model file's arrays are not the size that its header states.")
    arrays = {}
    for entry, size in zip(listed, sizes, strict=True):
        try:
            arrays[entry.name] = np.frombuffer(data[:size], entry.dtype).reshape(entry.shape).copy()
        except ValueError:
            raise _refusal("The model file states an impossible array shape.") from None
        data = data[size:]
    return arrays


def _refusal(detail: str) -> InvalidInputError:
    return InvalidInputError("invalid_model", detail)
