"""From numba's typed IR to LLVM's, in fewer instructions. Each one is built, printed, parsed and optimised away."""

import operator
from typing import Any

from numba import types
from numba.core import cgutils, fastmathpass, ir, ir_utils, lowering

from .wrapper import python_wrapper

_START, _STOP, _STEP, _COUNT = range(4)  # the fields of a range's iterator; the range itself has the first three


class Lower(lowering.Lower):
    def lower(self) -> None:
        """As numba's, without linking in its runtime for reference counts."""
        self.genlower = None
        if not self.flags.no_cpython_wrapper:
            self.emit_environment_object()
        self.lower_normal_function(self.fndesc)
        if self.context.fastmath:
            fastmathpass.rewrite_module(self.module, self.context.fastmath)
        self.library.add_ir_module(self.module)

    def lower_block(self, block: Any) -> None:
        """numba also prepares an error message for each statement, and looks for `try`."""
        self._cur_ir_block = block
        for statement in block.body:
            self.loc = statement.loc
            if isinstance(statement, ir.Assign):
                name = statement.target.name
                self.storevar(self.lower_assign(self.typeof(name), statement), name)
            else:
                self.lower_inst(statement)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        """numba also loads the old value, to release it."""
        if name in self._singly_assigned_vars:
            self._blk_local_varmap[name] = value
        else:
            self.builder.store(value, self.getvar(name))

    def alloca_lltype(self, name: str, lltype: Any, datamodel: Any = None) -> Any:
        """numba also describes the variable for a debugger."""
        return cgutils.alloca_once(self.builder, lltype)

    def create_cpython_wrapper(self, release_gil: bool = False) -> None:
        self.library.add_ir_module(python_wrapper(self.context, self.fndesc, release_gil))

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if expr.op == "getiter" and self._has_unit_step(expr.value):
            return self._range_iterator(resty, self.loadvar(expr.value.name))
        if expr.op == "iternext" and isinstance(self.typeof(expr.value.name), types.RangeIteratorType):
            return self._next_in_range(resty, self.loadvar(expr.value.name))
        if expr.op in ("pair_first", "pair_second"):
            return self.builder.extract_value(self.loadvar(expr.value.name), int(expr.op == "pair_second"))
        if expr.op == "binop" and expr.fn is operator.pow and resty == types.float64 and self._is_two(expr.rhs):
            # numba would compile a loop for any integer power.
            base = self.context.cast(self.builder, self.loadvar(expr.lhs.name), self.typeof(expr.lhs.name), resty)
            return self.builder.fmul(base, base)
        return super().lower_expr(resty, expr)

    def _is_two(self, variable: Any) -> bool:
        kind = self.typeof(variable.name)
        return isinstance(kind, types.IntegerLiteral) and kind.literal_value == 2

    def _has_unit_step(self, iterable: Any) -> bool:
        call = ir_utils.guard(ir_utils.get_definition, self.func_ir, iterable)
        if not (isinstance(call, ir.Expr) and call.op == "call" and len(call.args) < 3 and call.vararg is None):
            return False
        return getattr(self.typeof(call.func.name), "typing_key", None) is range

    def _range_iterator(self, kind: Any, bounds: Any) -> Any:
        builder = self.builder
        start, stop = builder.extract_value(bounds, _START), builder.extract_value(bounds, _STOP)
        index, count = cgutils.alloca_once(builder, start.type), cgutils.alloca_once(builder, start.type)
        builder.store(start, index)
        builder.store(builder.sub(stop, start), count)
        return self._joined(kind, index, stop, start.type(1), count)

    def _next_in_range(self, kind: Any, iterator: Any) -> Any:
        builder = self.builder
        index, step, count = (builder.extract_value(iterator, field) for field in (_START, _STEP, _COUNT))
        value, left = builder.load(index), builder.load(count)
        # With no overflow the index is known not to be negative, without which loops over arrays do not vectorise.
        builder.store(builder.add(value, step, flags=["nsw"]), index)
        builder.store(builder.sub(left, left.type(1), flags=["nsw"]), count)
        return self._joined(kind, value, builder.icmp_signed(">", left, left.type(0)))

    def _joined(self, kind: Any, *fields: Any) -> Any:
        joined = self.context.get_constant_undef(kind)
        for place, field in enumerate(fields):
            joined = self.builder.insert_value(joined, field, place)
        return joined
