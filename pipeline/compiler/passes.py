"""numba's pipeline without the passes for features that our loops do not use, and with our own lowering."""

from typing import Any

import numpy as np
from numba.core import compiler, ir, typed_passes, untyped_passes
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass

from cognss.pipeline.compiler.allocation import LEAN_NUMPY
from cognss.pipeline.compiler.lowering import LeanLower

_UNUSED = {
    "WithLifting", "InlineClosureLikes", "MakeFunctionToJitFunction", "InlineInlinables", "InlineOverloads",
    "RewriteSemanticConstants", "DeadBranchPrune", "RewriteDynamicRaises", "FindLiterallyCalls", "LiteralUnroll",
    "LiteralPropagationSubPipelinePass", "NopythonRewrites", "DumpParforDiagnostics",
}  # fmt: skip
"""So a loop can have no `with`, closure or comprehension, and no branch that only some types of argument can take."""


@register_pass(mutates_CFG=False, analysis_only=False)
class _SwapNumpy(FunctionPass):
    _name = "cognss_swap_numpy"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in block.find_insts(ir.Assign):
                if isinstance(statement.value, ir.Global) and statement.value.value is np:
                    statement.value.value = LEAN_NUMPY
        return True


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "cognss_lowering"

    @property
    def lowering_class(self) -> Any:
        return LeanLower


class LeanCompiler(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        pipeline = PassManager("cognss")
        for step, description in compiler.DefaultPassBuilder.define_nopython_pipeline(self.state).passes:
            if step.__name__ not in _UNUSED:
                pipeline.add_pass(_Lowering if step is typed_passes.NativeLowering else step, description)
        pipeline.add_pass_after(_SwapNumpy, untyped_passes.IRProcessing)
        pipeline.finalize()
        return [pipeline]
