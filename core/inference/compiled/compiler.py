"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from core.inference.compiled.pipelines import PartCompiler, WholeCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

# numba notices a change in a kernel's own file, but not in a kernel that it calls. Putting a
# digest of all of them in the cache's file names keeps an upgrade from running stale code.
# The cache also names the modules that it was compiled in, and the estimator imports these under
# another name. numba itself keys the cache by processor model and features.
_SOURCES = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
_COMPILES = re.compile(rb"^(@kernel|@routine|@inline|import numba|from numba)", re.MULTILINE)
_COMPILED = [__name__.encode(), *filter(_COMPILES.search, _SOURCES)]
DIGEST = hashlib.sha256(b"".join(_COMPILED)).hexdigest()[:8]

_REORDER_SUMS = {"reassoc", "contract", "arcp", "nsz"}  # NaN and infinity still work
_PART = {"pipeline_class": PartCompiler, "no_cpython_wrapper": True, "_nrt": False}
_DISPATCHERS: list[Any] = []


def _compile(function: Function, **options: Any) -> Function:
    function.__qualname__ = f"{function.__qualname__}_{DIGEST}"
    compiler = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options)
    dispatcher = compiler(function)
    template = dispatcher.get_call_template
    # Otherwise a function is compiled once for each constant that it is called with.
    dispatcher.get_call_template = lambda args, kws: template(
        tuple(map(numba.types.unliteral, args)), kws
    )
    _DISPATCHERS.append(dispatcher)
    return cast(Function, dispatcher)


def share_compiled() -> float:
    """Of all kernels and routines, while compiling. A kernel from the cache needs no routines."""
    return sum(bool(each.overloads) for each in _DISPATCHERS) / max(len(_DISPATCHERS), 1)


def kernel(function: Function) -> Function:
    """A cached loop that Python calls. Sums may be reordered, so that they vectorise."""
    return _compile(function, cache=True, fastmath=_REORDER_SUMS)


def kernel_of_routines(function: Function) -> Function:
    """A kernel that only calls a routine, made of many whose loops are short or are in lanes."""
    return _compile(function, cache=True, fastmath=_REORDER_SUMS, pipeline_class=WholeCompiler)


def routine(function: Function) -> Function:
    """A part of a kernel. It cannot allocate, and Python must not call it.

    In return it counts no references, and compiles in a fraction of the time.
    """
    # Else it inherits the flag from an `inline` caller, and the sampler becomes one huge function.
    return _compile(function, forceinline=False, fastmath=_REORDER_SUMS, **_PART)


def inline(function: Function) -> Function:
    """A routine for use inside loops. Its operations keep the order they are written in."""
    return _compile(function, forceinline=True, fastmath={"contract"}, **_PART)
