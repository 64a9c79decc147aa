"""Compiling a function only as a part of the loops that call it.

numba optimizes each function and turns it into machine code, and does both again within each caller, at every level.
A function that Python never calls needs neither by itself. That saves a quarter of the time.
tests/test_compiled.py holds what we rely on inside numba. Where a private method is renamed, we only lose time.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import codegen, compiler, cpu, types
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}


class _Defined:
    """A module's functions without its declarations, for each of which numba would build a pass manager."""

    def __init__(self, module: Any) -> None:
        self.functions = [function for function in module.functions if not function.is_declaration]


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout
        super()._optimize_functions(_Defined(module))  # type: ignore[no-untyped-call]


class _LinkedOnly(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class LoopCompiler(compiler.Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        if library is None:
            library = _Library(target.codegen(), "loop")  # type: ignore[no-untyped-call]
            library.enable_object_caching()
        super().__init__(typing, target, library, *rest)  # type: ignore[no-untyped-call]


def link_into_callers(function: Callable[..., Any]) -> None:
    """Teach numba to call it. Literal arguments count as plain ones, so it is compiled once for all of them."""

    @cache
    def compiled_for(arguments: tuple[Any, ...]) -> Any:
        flags: Any = compiler.Flags()
        target = cpu_target.target_context
        cpu.CPUTargetOptions.parse_as_flags(flags, {**OPTIONS, "nopython": True, "no_cpython_wrapper": True})
        flags.no_compile = True
        library = _LinkedOnly(target.codegen(), function.__name__)  # type: ignore[no-untyped-call]
        return compiler.compile_extra(cpu_target.typing_context, target, function, arguments, None, flags, {}, library)

    class Template(AbstractTemplate):
        def generic(self, arguments: tuple[Any, ...], _: object) -> Any:
            return compiled_for(tuple(map(types.unliteral, arguments))).signature

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled_for(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    infer_global(function, types.Function(type("Template", (Template,), {"key": staticmethod(function)})))
    lower_builtin(function, types.VarArg(types.Any))(lower)
