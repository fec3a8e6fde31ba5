"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# numba notices a change in a kernel's own file, but not in a kernel that it calls. Putting a
# digest of all of them in the cache's file names keeps an upgrade from running stale code.
# numba itself keys the cache by processor model and features.
_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
_COMPILES = re.compile(rb"^(@kernel|@inline|import numba|from numba)", re.MULTILINE)
# The cache also names the modules that it was compiled in, which the estimator renames.
DIGEST = hashlib.sha256(
    b"".join([__name__.encode(), *filter(_COMPILES.search, _SOURCES)])
).hexdigest()[:8]


def _compile(function: Function, **options: Any) -> Function:
    function.__qualname__ = f"{function.__qualname__}_{DIGEST}"
    return cast(Function, numba.njit(nogil=True, error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """A cached loop. Sums may be reordered, so that they vectorise; NaN and infinity still work."""
    return _compile(function, cache=True, fastmath={"reassoc", "contract", "arcp", "nsz"})


def inline(function: Function) -> Function:
    """A scalar function for use inside loops. Its operations keep the order they are written in."""
    return _compile(function, forceinline=True, fastmath={"contract"})
