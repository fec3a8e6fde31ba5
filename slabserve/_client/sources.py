"""Paths, bytes and open files, as files that can be sent more than once."""

import io
import os
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from slabserve._client.errors import InvalidInputError

Upload = tuple[str, IO[bytes]]  # a file's name and content


def is_file_set(data: Any, could_be_row: bool) -> bool:
    if not (isinstance(data, list | tuple) and data and all(map(is_file, data))):
        return False
    return not could_be_row or not all(isinstance(it, str) for it in data) or all(map(exists, data))


def is_file(source: Any) -> bool:
    readable = callable(getattr(source, "read", None))  # a frame may have a column of that name
    return isinstance(source, str | os.PathLike | bytes | bytearray) or readable


def exists(path: str) -> bool:
    try:
        return bool(path) and Path(path).expanduser().exists()
    except (OSError, RuntimeError):  # such as a name that is too long
        return False


def opened(source: Any, stack: ExitStack) -> Upload:
    if isinstance(source, bytes | bytearray):
        return "data", io.BytesIO(source)
    if isinstance(source, str) and "\n" in source and not exists(source):
        detail = "A str is taken for a path. Give a table's own text as bytes, or in io.StringIO."
        raise InvalidInputError("invalid_data", detail)
    if isinstance(source, str | os.PathLike):
        path = Path(source).expanduser()
        source = stack.enter_context(path.open("rb"))
        if path.is_file():
            return _name(path), source
    # A pipe can be read only once, and a wrapper such as gzip's misstates its length.
    return written(stack, copy, source)


def copy(source: Any, file: IO[bytes]) -> str:
    if getattr(source, "seekable", bool)():
        source.seek(0)
    while chunk := source.read(2**20):
        file.write(chunk.encode() if isinstance(chunk, str) else chunk)
    return _name(source.name) if isinstance(getattr(source, "name", None), str) else "data"


def _name(path: str | Path) -> str:
    """Of a set of files, some are told apart by it."""
    return Path(path).name.encode(errors="replace").decode() or "data"


def written(stack: ExitStack, write: Callable[..., str], source: Any, *arguments: Any) -> Upload:
    file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    name = write(source, file, *arguments)
    file.flush()  # httpx asks the system for its size
    return name, file
