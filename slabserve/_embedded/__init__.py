"""The service's own code, run inside a user's process. Start at `fitting`.

A program may have modules called `core` and `app`, and may import them at any time, so ours
must never take those names in it. They are loaded as `slabserve._embedded.core` and so on, from
the folders beside `slabserve`. Every module below this package gets an `__import__` of its own,
under which `from core.x import y` means that copy. Nothing changes for any other module.

Only import statements are redirected: a module must not be named in a string.
"""

import builtins
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

_INTERNAL = ("app", "core")
_PREFIX = f"{__name__}."


def _import(
    name: str, globals: Any = None, locals: Any = None, fromlist: Sequence[str] = (), level: int = 0
) -> ModuleType:
    top = name.partition(".")[0]
    if level or top not in _INTERNAL:
        return builtins.__import__(name, globals, locals, fromlist, level)
    module = builtins.__import__(_PREFIX + name, globals, locals, fromlist)
    return module if fromlist else sys.modules[_PREFIX + top]


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": _import}
        super().exec_module(module)


class _Finder:
    @staticmethod
    def find_spec(
        name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if not name.startswith(_PREFIX):
            return None
        if name.removeprefix(_PREFIX) in _INTERNAL:
            path = [str(Path(__file__).parents[2])]
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.origin is not None:
            spec.loader = _Loader(name, spec.origin)
        return spec


sys.meta_path.insert(0, _Finder)
