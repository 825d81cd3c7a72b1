"""A quicker way through numba's compiler for functions that only other compiled ones call."""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _UnbuiltLibrary(JITCodeLibrary):  # type: ignore[misc]
    """LLVM code that its callers link in, and that never becomes machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class LinkingCompiler(Compiler):  # type: ignore[misc]
    """Leaves optimisation and machine code to the outermost caller, which does both anyway."""

    def compile_extra(self, func: Any) -> Any:
        self.state.library = _UnbuiltLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)
