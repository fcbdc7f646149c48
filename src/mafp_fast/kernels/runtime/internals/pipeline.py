"""The few of numba's passes that kernels need.

Kernels have no inner functions, generators, `with` or `raise`, array expressions or reference counts.
The passes for those, and the variables' lifetimes that numba computes anew after each, take a fifth of its time.
"""

import contextlib
import operator
from typing import Any

from numba import types
from numba.core import (
    analysis,
    cgutils,
    compiler,
    errors,
    ir,
    ir_utils,
    ssa,
    transforms,
    typed_passes,
    untyped_passes,
)
from numba.core.compiler_machinery import FunctionPass, PassManager, register_pass
from numba.extending import intrinsic

from .inference import remembering
from .libraries import CalleeLibrary, UnitLibrary
from .lowering import Lower


@register_pass(mutates_CFG=True, analysis_only=False)
class _Simplify(FunctionPass):
    """Drop the branches that a constant rules out, mark constant indices, and give each assignment its own name."""

    _name = f"{__name__}.simplify"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        analysis.dead_branch_prune(function, state.args)
        function.blocks = transforms.canonicalize_cfg(function.blocks)
        function._definitions = ir_utils.build_definitions(function.blocks)
        for block in function.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                assignment.value = _simplified(function, assignment.value)
        ssa.reconstruct_ssa(function)
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True


def _simplified(function: Any, value: Any) -> Any:
    if isinstance(value, ir.Global) and (value.value is max or value.value is min):
        return ir.Global(value.name, _largest if value.value is max else _smallest, value.loc)
    if isinstance(value, ir.Expr) and value.op == "getitem":  # a tuple of mixed types needs a constant index
        with contextlib.suppress(errors.ConstantInferenceError):
            return ir.Expr.static_getitem(value.value, function.infer_constant(value.index), value.index, value.loc)
    return value


def _extreme(beats: Any) -> Any:
    """Python's `max` or `min` of numbers. numba compiles a function of its own for each combination of types."""

    @intrinsic
    def extreme(typing: Any, *kinds: Any) -> Any:
        kind = types.unliteral(typing.unify_types(*kinds))

        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            compare = context.get_function(beats, types.boolean(kind, kind))
            best, *others = cgutils.unpack_tuple(builder, arguments[0])
            for other in others:
                best = builder.select(compare(builder, (other, best)), other, best)
            return best

        return kind(types.StarArgTuple.from_types([kind] * len(kinds))), emit

    return extreme


_largest, _smallest = _extreme(operator.gt), _extreme(operator.lt)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name = f"{__name__}.lowering"
    lowering_class = Lower

    def run_pass(self, state: Any) -> bool:
        state.func_ir = typed_passes.PreLowerStripPhis()._strip_phi_nodes(state.func_ir)
        state.func_ir._definitions = ir_utils.build_definitions(state.func_ir.blocks)
        return super().run_pass(state)


_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    _Simplify,
    typed_passes.NopythonTypeInference,
    _Lowering,
    typed_passes.NoPythonBackend,
)


class UnitCompiler(compiler.CompilerBase):
    library: Any = UnitLibrary
    noalias = False

    def define_pipelines(self) -> list[Any]:
        state, passes = self.state, PassManager("kernel")
        state.flags.noalias = self.noalias
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.typingctx = state.targetctx.typing_context = remembering(state.typingctx)
        for one in _PASSES:
            passes.add_pass(one)
        passes.finalize()
        return [passes]


class CalleeCompiler(UnitCompiler):
    library = CalleeLibrary


class NoAliasCompiler(CalleeCompiler):
    noalias = True
