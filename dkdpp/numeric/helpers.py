"""Compiling a function that only other compiled functions call, at a fraction of Numba's cost.

Numba gives every function an entry point for Python, optimises it together with all that it calls,
and makes machine code of it. Then it does so again for each caller, and once more for each constant
argument. A caller needs none of that: it links in the callee's LLVM code, and optimises the whole.
"""

from collections.abc import Callable, Mapping
from typing import Any

from numba.core import types
from numba.core.compiler import Compiler, CompileResult
from numba.core.registry import CPUDispatcher


class Helper(CPUDispatcher):
    """A function as compiled callers see it. Python cannot call this."""

    def __init__(self, function: Callable[..., object], options: Mapping[str, object]) -> None:
        bare = {**options, "no_cpython_wrapper": True}
        super().__init__(function, targetoptions=bare, pipeline_class=_Unfinished)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Types a call, with each constant as a plain value of its type."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Unfinished(Compiler):
    """Stops at LLVM code that is ready to link, by replacing three private steps of Numba's."""

    def compile_extra(self, function: Callable[..., object]) -> CompileResult:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        layout = str(self.state.targetctx.target_data)
        library._optimize_functions = lambda module: setattr(module, "data_layout", layout)
        library._optimize_final_module = lambda: None
        library._finalize_final_module = lambda: setattr(library, "_finalized", True)
        self.state.library, self.state.flags.no_compile = library, True
        result = super().compile_extra(function)
        # Callers look a function up by its entry point, so any built-in of its own can stand in.
        key = list[None]().append
        result.target_context.insert_user_function(key, result.fndesc, [library])
        return result._replace(entry_point=key)
