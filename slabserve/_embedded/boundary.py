"""What passes between a program and the service's code: files go in, errors come out."""

import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from core import errors
from core.tables.options import Limits
from slabserve._client.errors import InvalidInputError, SlabserveError
from slabserve._embedded.parameters import reworded

# They protect a service from its callers. A program may use all the memory that it has.
NO_LIMITS = Limits(**dict.fromkeys(("decompressed_bytes", "rows", "columns", "cells"), sys.maxsize))


class InvalidValueError(InvalidInputError, ValueError):
    """scikit-learn expects a ValueError for what an estimator refuses."""


@contextmanager
def public_errors() -> Iterator[None]:
    try:
        yield
    except (errors.SlabserveError, SlabserveError) as error:
        raise InvalidValueError(error.code, reworded(error.detail)) from None


@contextmanager
def scratch() -> Iterator[Callable[..., Path]]:
    """Gives `save(write, data)`, which makes the file that the client would have uploaded.

    Going through the service's own readers is what makes the numbers the service's.
    """
    with tempfile.TemporaryDirectory(prefix="slabserve-") as folder:

        def save(write: Callable[..., object], data: Any) -> Path:
            with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                write(data, file)
            return Path(file.name)

        yield save
