"""Numba types for one number (`vector`) or one truth value (`mask`) in each lane, with their operators.

Plain numbers stand for the same value in every lane.
"""

import operator
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from fastsim.ir import ops
from fastsim.ir.ops import Op
from fastsim.simd import instructions as llvm
from fastsim.simd import x86
from fastsim.simd.instructions import Builder, Value
from fastsim.simd.target import LANES

# For annotating compiled code, whose types only Numba can check.
Vector: TypeAlias = Annotated[Any, "vector"]
Mask: TypeAlias = Annotated[Any, "mask"]
Compiled = Callable[..., Any]


class LanesType(types.Type):  # type: ignore[misc]
    pass


vector, mask = LanesType("fastsim.vector"), LanesType("fastsim.mask")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: LanesType) -> None:
        super().__init__(manager, numba_type, llvm.VECTOR if numba_type == vector else llvm.MASK)


@lower_cast(types.Number, LanesType)  # type: ignore[untyped-decorator]
def _broadcast(context: Any, builder: Builder, source: Any, target: Any, value: Value) -> Value:
    return llvm.splat(builder, context.cast(builder, value, source, types.float64))


def primitive(returns: Any = types.void) -> Callable[[Callable[..., Value]], Compiled]:
    """Makes `emit(builder, *values)` callable from compiled code. An array arrives as its data pointer."""

    def decorate(emit: Callable[..., Value]) -> Compiled:
        def generate(context: Any, builder: Builder, signature: Any, packed: list[Value]) -> Value:
            values = cgutils.unpack_tuple(builder, packed[0], len(signature.args[0]))
            for i, kind in enumerate(signature.args[0]):
                if isinstance(kind, types.Array):
                    values[i] = context.make_array(kind)(context, builder, values[i]).data
                elif isinstance(kind, types.Number):
                    values[i] = context.cast(builder, values[i], kind, vector)
            result = emit(builder, *values)
            return context.get_dummy_value() if returns == types.void else result

        def declare(typing_context: Any, *args: Any) -> Any:
            return returns(types.StarArgTuple.from_types(args)), generate

        compiled: Compiled = intrinsic(declare)
        return compiled

    return decorate


def _define_operator(function: Any, op: Op, *, swap: bool = False) -> None:
    operand, emit = (mask, llvm.ON_MASKS[op]) if op in llvm.ON_MASKS else (vector, llvm.ON_VECTORS[op])
    result = mask if op in ops.COMPARISONS else operand

    def result_type(a: Any, b: Any = None) -> Any:
        return result if operand in (a, b) else None

    def generate(context: Any, builder: Builder, signature: Any, args: list[Value]) -> Value:
        args = [
            context.cast(builder, arg, kind, operand) for arg, kind in zip(args, signature.args, strict=True)
        ]
        return emit(builder, *(args[::-1] if swap else args))

    type_callable(function)(lambda context: result_type)
    lower_builtin(function, LanesType)(generate)
    for pair in [(LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)]:
        lower_builtin(function, *pair)(generate)


for _op, _functions in {
    ops.ADD: (operator.add, operator.iadd),
    ops.SUB: (operator.sub, operator.isub),
    ops.MUL: (operator.mul, operator.imul),
    ops.DIV: (operator.truediv,),
    ops.NEG: (operator.neg,),
    ops.ABS: (abs,),
    ops.LT: (operator.lt,),
    ops.LE: (operator.le,),
    ops.EQ: (operator.eq,),
    ops.NE: (operator.ne,),
    ops.AND: (operator.and_, operator.iand),
    ops.OR: (operator.or_, operator.ior),
    ops.NOT: (operator.invert,),
}.items():
    for _function in _functions:
        _define_operator(_function, _op)
_define_operator(operator.gt, ops.LT, swap=True)
_define_operator(operator.ge, ops.LE, swap=True)

fma = primitive(vector)(llvm.fma)
floor = primitive(vector)(llvm.ON_VECTORS[ops.FLOOR])
min_fast = primitive(vector)(llvm.ON_VECTORS[ops.MIN_FAST])  # the second operand, if either is NaN
max_fast = primitive(vector)(llvm.ON_VECTORS[ops.MAX_FAST])
where = primitive(vector)(llvm.select)
gather = primitive(vector)(llvm.gather)
any_lane = primitive(types.boolean)(llvm.any_lane)
set_flushing = primitive(types.boolean)(x86.set_flushing)


@primitive(vector)
def broadcast(builder: Builder, value: Value) -> Value:
    return value


@primitive()
def scatter(builder: Builder, data: Value, positions: Value, values: Value) -> None:
    for lane, target in enumerate(llvm.lane_addresses(builder, data, positions)):
        builder.store(builder.extract_element(values, llvm.INDEX(lane)), target)


@primitive()
def prefetch(builder: Builder, data: Value, positions: Value) -> None:
    """Gets the memory at the first lane's position ready for writing. It need not exist."""
    target = builder.bitcast(next(llvm.lane_addresses(builder, data, positions)), cgutils.voidptr_t)
    options = [llvm.INDEX(1), llvm.INDEX(2), llvm.INDEX(1)]  # to write, into the second-level cache, data
    llvm.call_external(builder, "llvm.prefetch.p0", ir.VoidType(), target, *options)


@primitive(types.int64)
def count(builder: Builder, lanes: Value) -> Value:
    return builder.ctpop(builder.zext(llvm.lane_bits(builder, lanes), llvm.WORD))


@primitive(vector)
def rank(builder: Builder, lanes: Value) -> Value:
    """For each lane, how many of `lanes` come before it."""
    total = ones = llvm.to_vector(builder, lanes)
    for distance in (1 << power for power in range((LANES - 1).bit_length())):
        sources = [lane - distance if lane >= distance else LANES for lane in range(LANES)]
        order = ir.Constant(ir.VectorType(llvm.INDEX, LANES), sources)
        total = builder.fadd(total, builder.shuffle_vector(total, llvm.constant(0), order))
    return builder.fsub(total, ones)


@primitive(types.float64)
def smallest(builder: Builder, values: Value) -> Value:
    least = builder.extract_element(values, llvm.INDEX(0))
    for lane in range(1, LANES):
        value = builder.extract_element(values, llvm.INDEX(lane))
        least = builder.select(builder.fcmp_ordered("<", value, least), value, least)
    return least


@primitive(types.boolean)
def is_raised(builder: Builder, flag: Value) -> Value:
    """Reads a byte that another thread may set. A plain load could be hoisted out of its loop."""
    value = builder.load_atomic(flag, "monotonic", 1)
    return builder.icmp_unsigned("!=", value, value.type(0))
