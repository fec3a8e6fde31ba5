"""Load cached kernels without setting numba's compiler up, which takes a quarter of a second.

Machine code from the cache needs only numba's runtime. The compiler sets itself up if it is used.
"""

from functools import partial
from typing import Any


def install() -> None:
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    load = FunctionCache.load_overload

    def load_overload(cache: Any, signature: Any, context: Any) -> Any:
        context.refresh = partial(rtsys.initialize, context)  # under numba's own lock
        try:
            return load(cache, signature, context)
        finally:
            del context.refresh

    FunctionCache.load_overload = load_overload
