"""Each function is translated once, and only a loop that Python calls is turned into machine code.

numba optimizes each function and turns it into machine code, and does both again within each caller, at every level.
"""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from functools import cache
from typing import Any

import llvmlite.binding as llvm
from numba.core import cgutils, codegen, compiler, cpu, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.environment import Environment
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.types.functions import BaseFunction
from numba.core.typing.templates import AbstractTemplate, infer_global

from cognss.pipeline.compiler.passes import LeanCompiler

_OPTIONS = {"nopython": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_SPEED_LEVEL = 2
"""Level 3 compiles longer, and our loops run no faster."""
_MOST_INLINED_BLOCKS = 40
"""LLVM would inline all that has one caller, and then takes longer over the whole than over its pieces."""
_COUNTING = """
declare void @NRT_MemInfo_call_dtor(ptr)
define void @NRT_incref(ptr %count) {
    %is_constant = icmp eq ptr %count, null
    br i1 %is_constant, label %done, label %raise
raise:
    %old = load WORD, ptr %count
    %new = add WORD %old, 1
    store WORD %new, ptr %count
    br label %done
done:
    ret void
}
define void @NRT_decref(ptr %count) noinline {
    %is_constant = icmp eq ptr %count, null
    br i1 %is_constant, label %done, label %lower
lower:
    %old = load WORD, ptr %count
    %new = sub WORD %old, 1
    store WORD %new, ptr %count
    %was_last = icmp eq WORD %new, 0
    br i1 %was_last, label %free, label %done
free:
    call void @NRT_MemInfo_call_dtor(ptr %count)
    br label %done
done:
    ret void
}
""".replace("WORD", str(cgutils.intp_t))
"""In the place of numba's atomic counts. Each call from Python makes its own count even for an argument, so no two
threads ever share one.
"""
_signatures: dict[tuple[Any, ...], Any] = {}


class _Part(codegen.JITCodeLibrary):
    """A function and its callees, tidied only as far as makes them cheap to copy."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self.codegen._data_layout
        passes, builder = llvm.create_new_function_pass_manager(), self.codegen._pass_builder()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_instruction_combine_pass()
        passes.add_refprune_pass()
        for function in module.functions:
            if not function.is_declaration:
                passes.run(function, builder)
                if sum(1 for _ in function.blocks) > _MOST_INLINED_BLOCKS:
                    function.add_function_attribute("noinline")

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Loop(codegen.JITCodeLibrary):
    """A part, and the wrapper through which Python calls it. Nothing else can be seen from outside."""

    def __init__(self, generator: Any, description: Any) -> None:
        super().__init__(generator, description.qualname)
        self._exported = description.llvm_cpython_wrapper_name, description.env_name
        counting = llvm.parse_assembly(_COUNTING)
        counting.triple, counting.data_layout = self._final_module.triple, self._final_module.data_layout
        self._final_module.link_in(counting)

    def _optimize_functions(self, wrapper: Any) -> None:
        """A wrapper is often longer than its loop, and runs once."""
        wrapper.data_layout = self.codegen._data_layout
        for function in wrapper.functions:
            if not function.is_declaration:
                function.add_function_attribute("noinline")
                function.add_function_attribute("optnone")

    def _optimize_final_module(self) -> None:
        for symbol in (*self._final_module.functions, *self._final_module.global_variables):
            if not symbol.is_declaration and symbol.name not in self._exported:
                symbol.linkage = "internal"
        builder = self.codegen._pass_builder(opt=_SPEED_LEVEL)
        builder.getModulePassManager().run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """The cache keeps this and parses it at every start, only to learn the names that the machine code defines."""
        return llvm.parse_assembly("".join(f'@"{name}" = global i8 0\n' for name in self._exported))


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects that live long. They go to the oldest generation without being walked."""
    was_enabled, was_frozen = gc.isenabled(), gc.get_freeze_count()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        if not was_frozen:
            gc.unfreeze()
        if was_enabled:
            gc.enable()


@contextmanager
def _remembering_signatures() -> Iterator[None]:
    """numba tries every definition of `+` for each sum, several times over."""
    resolve = BaseFunction.get_call_type

    def remembered(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
        if keywords:
            return resolve(function, context, arguments, keywords)
        if (key := (function, *arguments)) not in _signatures:
            _signatures[key] = resolve(function, context, arguments, keywords)
        return _signatures[key]

    BaseFunction.get_call_type = remembered  # type: ignore[assignment, method-assign]
    try:
        yield
    finally:
        BaseFunction.get_call_type = resolve  # type: ignore[method-assign]


@cache
def _translate(function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    flags: Any = compiler.Flags()
    target = cpu_target.target_context
    cpu.CPUTargetOptions.parse_as_flags(flags, {**_OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True})
    flags.no_compile = True
    library = _Part(target.codegen(), function.__name__)
    return compiler.compile_extra(
        cpu_target.typing_context, target, function, arguments, None, flags, {}, library, LeanCompiler
    )


def callable_type(function: Callable[..., Any]) -> Any:
    """Teach compiled code to call it. Literal arguments count as plain ones, so one translation serves them all."""

    class Template(AbstractTemplate):
        def generic(self, arguments: tuple[Any, ...], _: object) -> Any:
            return _translate(function, tuple(map(types.unliteral, arguments))).signature

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = _translate(function, signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    kind = types.Function(type("Template", (Template,), {"key": staticmethod(function)}))
    infer_global(function, kind)
    lower_builtin(function, types.VarArg(types.Any))(lower)
    return kind


def compile_loop(function: Callable[..., Any], arguments: tuple[Any, ...], unlocks: bool = False) -> Any:
    """numba's record of machine code that Python can call. With `unlocks` it runs without the interpreter's lock."""
    with global_compiler_lock, _without_collection(), _remembering_signatures():
        part = _translate(function, arguments)
        # The wrapper keeps Python's objects in an environment. The part's may already be in the cache of another loop.
        description = copy(part.fndesc)
        description.env_name += ".wrapper"
        environment, context = Environment.from_fndesc(description), part.target_context
        library = _Loop(context.codegen(), description)
        library.enable_object_caching()
        library.add_linking_library(part.library)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, description, environment, part.call_helper, release_gil=unlocks)
        entry_point = context.get_executable(library, description, environment)
    made = {"library": library, "fndesc": description, "environment": environment, "entry_point": entry_point}
    return part._replace(**made, type_annotation="")
