"""Leave the optimisation of inner functions to the entry point that they are linked into.

Numba optimises each function together with all that it calls, and makes machine code of the result. A function at the
bottom of a chain of five calls is thus compiled five times, and only the last copy ever runs. Here an inner function
stays as LLVM code, so that all is compiled once.

Numba has no option for this, so the code below overrides parts of it that are not public. It is used only with the
versions of Numba up to the newest that it was tested with. A later one compiles in its own, slower way.
"""

from typing import Any, Self

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

NEWEST_TESTED = (0, 68)


class _LinkOnlyLibrary(JITCodeLibrary):
    """The code of one function, which can be linked into another but never run by itself."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()  # they would keep the entry point out of the cache
        self._finalized = True

    @property
    def codegen(self) -> Self:
        """Numba asks for this only to call `set_env`."""
        return self

    def set_env(self, name: str, environment: object) -> None:
        """Do nothing: there is no machine code in which to store the address of the function's Python objects."""


class _OutOfLineLibrary(_LinkOnlyLibrary):
    """The code of a function that its callers call, rather than each getting a copy to optimise."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if not function.is_declaration and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(ir_module)


def inner_compiler(inline: bool) -> type[Compiler]:
    """Return the compiler for functions that only other compiled functions call."""
    library = _LinkOnlyLibrary if inline else _OutOfLineLibrary

    class LinkOnlyCompiler(Compiler):
        def compile_extra(self, func: Any) -> Any:
            self.state.library = library(self.state.targetctx.codegen(), func.__qualname__)
            return super().compile_extra(func)

    return LinkOnlyCompiler if numba.version_info.short <= NEWEST_TESTED else Compiler


def compile_once(dispatcher: Any) -> Any:
    """Keep a function from being compiled again for each constant that a caller passes to it."""
    if numba.version_info.short <= NEWEST_TESTED and hasattr(dispatcher, "get_call_template"):
        template = dispatcher.get_call_template
        dispatcher.get_call_template = lambda types, named: template(tuple(map(numba.types.unliteral, types)), named)
    return dispatcher
