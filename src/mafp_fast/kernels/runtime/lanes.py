"""Vectors of `LANES` floats as values, for loops that do the same to several matrices at once.

The compiler's own vectoriser cannot prove that such loops' indexed stores leave their loads alone.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from .pointers import call_by_name

# One cache line. It is two registers with AVX2, which also hides the latency of a chain of eliminations.
LANES = 8
Lanes: TypeAlias = Any
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)
_FLAGS = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="mafp_fast_lanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _place(builder: Any, pointer: Any, index: Any) -> Any:
    return builder.gep(builder.bitcast(pointer, _VECTOR.as_pointer()), [index])


def _from_entries(builder: Any, entries: list[Any]) -> Any:
    vector = ir.Constant(_VECTOR, ir.Undefined)
    for lane, entry in enumerate(entries):
        vector = builder.insert_element(vector, entry, _INDEX(lane))
    return vector


def _indexed(builder: Any, pointer: Any, indices: Any, index: Any) -> list[Any]:
    own = builder.gep(indices, [builder.mul(index, index.type(LANES))])
    return [builder.gep(pointer, [builder.load(builder.gep(own, [_INDEX(lane)]))]) for lane in range(LANES)]


@intrinsic
def load(_: Any, pointer: Any, index: Any) -> Any:
    """The index counts whole vectors."""
    return _LANES(pointer, types.int64), lambda _c, builder, _s, given: builder.load(_place(builder, *given), align=8)


@intrinsic
def store(_: Any, pointer: Any, index: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, _s: Any, given: Any) -> None:
        builder.store(given[2], _place(builder, given[0], given[1]), align=8)

    return types.void(pointer, types.int64, _LANES), emit


@intrinsic
def gather(_: Any, pointer: Any, indices: Any, index: Any) -> Any:
    """The entries that one vector of `indices` names."""

    def emit(_: Any, builder: Any, _s: Any, given: Any) -> Any:
        return _from_entries(builder, [builder.load(place) for place in _indexed(builder, *given)])

    return _LANES(pointer, indices, types.int64), emit


@intrinsic
def scatter(_: Any, pointer: Any, indices: Any, index: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, _s: Any, given: Any) -> None:
        for lane, place in enumerate(_indexed(builder, *given[:3])):
            builder.store(builder.extract_element(given[3], _INDEX(lane)), place)

    return types.void(pointer, indices, types.int64, _LANES), emit


@intrinsic
def repeated(_: Any, value: Any) -> Any:
    return _LANES(types.float64), lambda _c, builder, _s, given: _from_entries(builder, [given[0]] * LANES)


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    @intrinsic
    def operation(_: Any, first: Any, second: Any) -> Any:
        return _LANES(_LANES, _LANES), lambda _c, builder, _s, given: emit(builder, *given)

    return operation


plus = _binary(lambda builder, a, b: builder.fadd(a, b, flags=_FLAGS))
minus = _binary(lambda builder, a, b: builder.fsub(a, b, flags=_FLAGS))
times = _binary(lambda builder, a, b: builder.fmul(a, b, flags=_FLAGS))
over = _binary(lambda builder, a, b: builder.fdiv(a, b))


@intrinsic
def if_above(_: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """Lane by lane. NaN is not above."""

    def emit(_: Any, builder: Any, _s: Any, given: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", given[0], given[1]), given[2], given[3])

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit


@intrinsic
def root(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, _s: Any, given: Any) -> Any:
        return call_by_name(builder, f"llvm.sqrt.v{LANES}f64", _VECTOR, given)

    return _LANES(_LANES), emit


@intrinsic
def magnitude(_: Any, value: Any) -> Any:
    def emit(_: Any, builder: Any, _s: Any, given: Any) -> Any:
        bits = ir.VectorType(ir.IntType(64), LANES)
        unsigned = builder.and_(builder.bitcast(given[0], bits), ir.Constant(bits, [2**63 - 1] * LANES))
        return builder.bitcast(unsigned, _VECTOR)

    return _LANES(_LANES), emit
