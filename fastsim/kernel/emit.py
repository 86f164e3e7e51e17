"""Turns a program's routines into LLVM functions that compiled code can call."""

from collections.abc import Sequence

from llvmlite import ir
from numba.core import types

from fastsim.kernel import instructions as llvm
from fastsim.kernel.elementary import FORMULAS
from fastsim.kernel.instructions import Builder, Value
from fastsim.kernel.program import Routine
from fastsim.kernel.vector import Compiled, primitive, vector
from fastsim.model.graph import Node, symbol, walk

RETURN = symbol("return")
_DEAREST_INLINED = 200  # beyond this cost a call is cheap by comparison, and copies slow the compiler


def callable_routine(routine: Routine, *, is_hot: bool = False) -> Compiled:
    """The routine as a function for compiled code, taking its arguments in order."""
    returns = vector if RETURN in routine.assignments else types.void
    return primitive(returns)(lambda builder, *args: call(builder, routine, args, is_hot=is_hot))


def call(builder: Builder, routine: Routine, args: Sequence[Value], *, is_hot: bool) -> Value:
    if routine.cost <= _DEAREST_INLINED and (is_hot or routine.cost == 0):
        return _emit_routine(builder, routine, args)
    name = f"fastsim.{routine.name}"
    if name not in builder.module.globals:
        returns = llvm.VECTOR if RETURN in routine.assignments else ir.VoidType()
        inner = _new_function(builder.module, name, returns, args)
        result = _emit_routine(inner, routine, inner.function.args)
        inner.ret_void() if result is None else inner.ret(result)
    return builder.call(builder.module.globals[name], args)


def _new_function(module: Value, name: str, returns: Value, args: Sequence[Value]) -> Builder:
    function = ir.Function(module, ir.FunctionType(returns, [arg.type for arg in args]), name)
    function.linkage = "internal"
    function.attributes.add("noinline")
    function.attributes.add("nounwind")
    for argument in function.args:
        if argument.type == llvm.ROW:
            argument.add_attribute("noalias")
    return ir.IRBuilder(function.append_basic_block())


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
        if node.op in llvm.ON_VECTORS:
            return llvm.ON_VECTORS[node.op](builder, *args)
        key = (node.op, *node.args)  # nodes that differ in their value are results of the same call
        if key not in self.calls:
            self.calls[key] = builder.call(_formula_function(builder.module, node.op, args), args)
        return builder.extract_value(self.calls[key], node.value or 0)


def _formula_function(module: Value, op: str, args: Sequence[Value]) -> Value:
    name = f"fastsim.formula.{op}"
    if name in module.globals:
        return module.globals[name]
    formula = FORMULAS[op](*(symbol(str(position)) for position in range(len(args))))
    returns = ir.LiteralStructType([llvm.VECTOR] * len(formula.quick))
    builder = _new_function(module, name, returns, args)
    emitter = _Emitter(builder, {str(position): arg for position, arg in enumerate(builder.function.args)})

    def give(values: list[Value]) -> None:
        packed = ir.Constant(returns, None)
        for position, value in enumerate(values):
            packed = builder.insert_value(packed, value, position)
        builder.ret(packed)

    quick, is_ordinary = [emitter.vector(node) for node in formula.quick], emitter.mask(formula.is_ordinary)
    with builder.if_then(llvm.any_lane(builder, builder.not_(is_ordinary)), likely=False):
        careful = [emitter.vector(node) for node in formula.careful]
        give([builder.select(is_ordinary, *pair) for pair in zip(quick, careful, strict=True)])
    give(quick)
    return builder.function
