"""Arrays without reference counting.

numba counts a reference, atomically, for every array in every call and slice. With tuples of many
arrays that adds up in a small sweep, and threads that share the arrays contend for the counters.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import types
from numba.extending import intrinsic

Value = TypeVar("Value")


def _without_owner(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.meminfo, array.parent = array.meminfo.type(None), array.parent.type(None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for index, part in enumerate(kind):
            item = _without_owner(context, builder, part, builder.extract_value(value, index))
            value = builder.insert_value(value, item, index)
    return value


def _declare(_context: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _without_owner(context, builder, kind, arguments[0])

    return kind(kind), emit


# Only for a kernel's own arguments, which the caller keeps alive. Never return the result.
borrowed = cast(Callable[[Value], Value], intrinsic(_declare))
