"""Turns a program's routines into LLVM functions that compiled code can call."""

import contextlib
import functools
import hashlib
from collections.abc import Sequence

from llvmlite import ir
from numba.core import cgutils, types

from fastsim.kernel import instructions as llvm
from fastsim.kernel import subnormals
from fastsim.kernel.elementary import FORMULAS, Formula
from fastsim.kernel.instructions import Builder, Value
from fastsim.kernel.parts import call_helper
from fastsim.kernel.routine import RETURN, Routine
from fastsim.kernel.vector import Compiled, primitive, vector
from fastsim.model.graph import Node, symbol, walk

_OUTSIDE_STEPPING = ("begin", "hold", "series", "results")
_DEAREST_INLINED = 200  # beyond this cost a call is cheap by comparison, and copies slow the compiler


def callable_routine(routine: Routine, *, is_hot: bool = False) -> Compiled:
    """The routine as a function for compiled code, taking its arguments in order."""
    returns = vector if RETURN in routine.assignments else types.void
    return primitive(returns)(lambda builder, *args: call(builder, routine, args, is_hot=is_hot))


def call(builder: Builder, routine: Routine, args: Sequence[Value], *, is_hot: bool) -> Value:
    if routine.cost <= _DEAREST_INLINED and (is_hot or routine.cost == 0):
        return _emit_routine(builder, routine, args)

    def define(inner: Builder) -> None:
        with subnormals.kept(inner) if routine.name in _OUTSIDE_STEPPING else contextlib.nullcontext():
            result = _emit_routine(inner, routine, inner.function.args)
        inner.ret_void() if result is None else inner.ret(result)

    returns = llvm.VECTOR if RETURN in routine.assignments else ir.VoidType()
    return call_helper(builder, f"fastsim.{routine.name}", returns, list(args), define)


def _emit_routine(builder: Builder, routine: Routine, args: Sequence[Value]) -> Value:
    arguments = dict(zip(routine.arguments, args, strict=True))
    emitter = _Emitter(builder, arguments)
    for target, node in routine.assignments.items():
        if target is not RETURN:
            llvm.store(builder, arguments[str(target.kind)], target.key, emitter.vector(node))
    return emitter.vector(routine.assignments[RETURN]) if RETURN in routine.assignments else None


class _Emitter:
    """Emits nodes on demand, each once. Symbols are read from `arguments`, by their kind."""

    def __init__(self, builder: Builder, arguments: dict[str, Value]) -> None:
        self.builder, self.arguments = builder, arguments
        self.values: dict[Node, Value] = {}
        self.calls: dict[tuple[object, ...], Value] = {}

    def vector(self, node: Node) -> Value:
        return llvm.to_vector(self.builder, self.value(node))

    def mask(self, node: Node) -> Value:
        return llvm.to_mask(self.builder, self.value(node))

    def value(self, root: Node) -> Value:
        if root not in self.values:
            for node in walk([root], lambda node: (arg for arg in node.args if arg not in self.values)):
                self.values[node] = self.emit(node)
        return self.values[root]

    def emit(self, node: Node) -> Value:
        builder = self.builder
        if node.is_number:
            return llvm.constant(node.value)
        if node.kind:
            argument = self.arguments[node.kind]
            return argument if node.key is None else llvm.load(builder, argument, node.key)
        if node.op == "where":
            return builder.select(self.mask(node.args[0]), *map(self.vector, node.args[1:]))
        if node.op in llvm.ON_MASKS:
            return llvm.ON_MASKS[node.op](builder, *map(self.mask, node.args))
        args = [self.vector(arg) for arg in node.args]
        if node.op == "element":
            return llvm.gather(builder, _table(builder, node.value), args[0])
        if node.op in llvm.ON_VECTORS:
            return llvm.ON_VECTORS[node.op](builder, *args)
        key = (node.op, *node.args)  # nodes that differ in their value are results of the same call
        if key not in self.calls:
            self.calls[key] = _call_formula(builder, node.op, args)
        return builder.extract_value(self.calls[key], node.value or 0)


def _table(builder: Builder, values: Sequence[float]) -> Value:
    name = "fastsim.table." + hashlib.sha256(repr(values).encode()).hexdigest()[:16]
    if name not in builder.module.globals:
        contents = ir.Constant(ir.ArrayType(llvm.DOUBLE, len(values)), list(map(float, values)))
        cgutils.global_constant(builder.module, name, contents)
    return builder.bitcast(builder.module.globals[name], llvm.DOUBLE.as_pointer())


def _call_formula(builder: Builder, op: str, args: list[Value]) -> Value:
    formula = _formula(op, len(args))
    returns = ir.LiteralStructType([llvm.VECTOR] * len(formula.quick))
    return call_helper(
        builder, f"fastsim.formula.{op}", returns, args, functools.partial(_define_formula, formula)
    )


@functools.cache
def _formula(op: str, arguments: int) -> Formula:
    return FORMULAS[op](*(symbol(str(position)) for position in range(arguments)))


def _define_formula(formula: Formula, builder: Builder) -> None:
    emitter = _Emitter(builder, {str(position): arg for position, arg in enumerate(builder.function.args)})
    quick, is_ordinary = [emitter.vector(node) for node in formula.quick], emitter.mask(formula.is_ordinary)
    with builder.if_then(llvm.any_lane(builder, builder.not_(is_ordinary)), likely=False):
        careful = [emitter.vector(node) for node in formula.careful]
        chosen = [builder.select(is_ordinary, *pair) for pair in zip(quick, careful, strict=True)]
        builder.ret(cgutils.pack_struct(builder, chosen))
    builder.ret(cgutils.pack_struct(builder, quick))
