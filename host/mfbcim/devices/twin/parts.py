"""Marks the functions that are compiled only as parts of a kernel.

Numba optimises every function and makes machine code of it, and then does both again for each
caller. A part is never called from Python, so all of that is left until its kernel is whole. That
shortens a first run by a quarter.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import register_jitable


class _UnfinishedLibrary(JITCodeLibrary):
    """LLVM code that is only ever linked into another library."""

    def _optimize_functions(self, module: Any) -> None:
        pass

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Numba asks this to give the machine code its Python objects, but there is no code."""
        return SimpleNamespace(set_env=lambda name, environment: None)


class _PartCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _UnfinishedLibrary(self.state.targetctx.codegen(), function.__name__)
        return super().compile_extra(function)


_OPTIONS = {"pipeline_class": _PartCompiler, "no_cfunc_wrapper": True, "_nrt": False}
# Either decorator leaves an ordinary Python function too. A subroutine is too long to repeat.
inline = register_jitable(forceinline=True, **_OPTIONS)
subroutine = register_jitable(**_OPTIONS)
