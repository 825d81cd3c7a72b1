"""Quicker ways through numba's compiler."""

from types import SimpleNamespace
from typing import Any

from numba import types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.datamodel import default_manager
from numba.core.datamodel.models import TupleModel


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


def without_literals(dispatcher: Any) -> Any:
    """Compile a function once for all integers. numba would do so again for each constant."""
    template = dispatcher.get_call_template

    def for_any_value(arguments: Any, keywords: Any) -> Any:
        return template(tuple(map(types.unliteral, arguments)), keywords)

    dispatcher.get_call_template = for_any_value
    return dispatcher


class _WholeTuple(TupleModel):  # type: ignore[misc]
    """A tuple that is one argument. numba would spell out every field of every array in it."""

    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _model_of_named_tuple(manager: Any, kind: Any) -> Any:
    is_ours = kind.instance_class.__module__.startswith("riaft_dist.")
    return (_WholeTuple if is_ours else TupleModel)(manager, kind)


default_manager.register(types.NamedTuple, _model_of_named_tuple)
