"""Compiling a large kernel once, and not once for each level of its calls.

numba optimises and assembles every function, and then again inside each of its callers. For the
sampler that takes minutes. These classes override private methods of numba's; if those are ever
renamed, compiling is slow again but still right.
"""

import copy
from typing import Any

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """Code that is only ever linked into a kernel, which optimises and assembles it."""

    @property
    def codegen(self) -> Any:
        """With no machine code, there is nowhere to note the function's Python environment."""
        generator = copy.copy(self._codegen)
        generator.set_env = lambda _name, _environment: None
        return generator

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """Optimised in one pass, with loops vectorised but not unrolled."""

    def add_ir_module(self, module: Any) -> None:
        """The kernel's wrapper only unpacks its many arguments, and is not worth optimising."""
        for function in module.functions:
            if function.blocks and "cpython" in function.name:
                function.attributes.update(("noinline", "optnone"))
        self._final_module.link_in(binding.parse_assembly(str(module)))

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == binding.Linkage.linkonce_odr:
                # Lets unused arguments go. An "internal" one would keep its name in the machine
                # code, and a kernel that is loaded later would call it in place of its own copy.
                function.linkage = "private"
        tuning = binding.create_pipeline_tuning_options(2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = False
        builder = binding.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


class PartCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        super().__init__(typing, target, _Part(target.codegen(), "routine"), *rest)


class WholeCompiler(Compiler):  # type: ignore[misc]
    def __init__(self, typing: Any, target: Any, _library: Any, *rest: Any) -> None:
        library = _Whole(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)
