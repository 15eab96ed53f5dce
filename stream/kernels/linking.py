"""Keeps Numba from compiling a step more often than it must.

Left alone, it would optimise a step and make machine code of it, and do both again for each caller
up to the kernel. It would also start afresh for each constant argument and each length of an array
in a record. This leans on private parts of Numba, which `tests/test_private_parts.py` watches.
"""

import gc
from typing import Any

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.extending import lower_cast

# Compiling makes millions of objects, and looking for garbage among them would take a tenth of it.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class KernelCompiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        usual = gc.get_threshold()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*usual)


class StepCompiler(compiler.Compiler):
    """Leaves optimising and machine code to the kernel, since Python never calls a step."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _StepLibrary(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


class _StepLibrary(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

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
        return _WithoutEnvironment(self._codegen)


class _WithoutEnvironment:
    """There is no machine code in which to note the step's Python globals."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def set_env(self, name: str, environment: Any) -> None:
        pass

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)


def for_general_types(step: Any) -> Any:
    """Have one version of the step serve all constants, and arrays of all lengths."""
    template_for = step.get_call_template
    step.get_call_template = lambda args, kws: template_for(tuple(map(_general, args)), kws)
    return step


def _general(kind: Any) -> Any:
    if isinstance(kind, types.NestedArray):
        return types.Array(kind.dtype, kind.ndim, kind.layout)
    return types.unliteral(kind)


@lower_cast(types.NestedArray, types.Array)
def _as_array(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return value
