"""Evaluates a routine's elementary functions in loops.

One call alone is a long chain that leaves the processor waiting. In a loop, the chains overlap.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from llvmlite import ir
from numba.core import cgutils

from fastsim.compiler.composite import FORMULAS
from fastsim.compiler.elementary import Formula
from fastsim.ir.graph import Node, make, symbol, walk, where
from fastsim.simd import instructions as llvm
from fastsim.simd.emit_node import Emitter
from fastsim.simd.instructions import Builder, Value
from fastsim.simd.numba_link import call_helper


@dataclass(frozen=True)
class Batch:
    """Calls of one formula that do not depend on each other."""

    op: str
    calls: list[tuple[Node, ...]]

    @property
    def arguments(self) -> list[Node]:
        return [arg for args in self.calls for arg in args]

    @property
    def results(self) -> list[Node]:
        """The nodes for several results of one call differ in their value."""
        count = len(_formula(self.op, len(self.calls[0])).quick)
        return [make(self.op, args, i if count > 1 else None) for args in self.calls for i in range(count)]

    def emit(self, builder: Builder, row: Value, indices: Mapping[Node, int]) -> None:
        """The arguments may be anywhere in `row`, and the results follow each other there."""
        offsets = llvm.table(
            builder, llvm.INDEX, [llvm.VECTOR_BYTES * indices[arg] for arg in self.arguments]
        )
        out = llvm.address(builder, row, indices[self.results[0]])
        define = functools.partial(_define_loop, self.op, len(self.calls[0]))
        operands = [row, offsets, llvm.WORD(len(self.calls)), out]
        call_helper(builder, f"fastsim.formula.{self.op}", ir.VoidType(), operands, define)


def find_batches(roots: Iterable[Node]) -> list[Batch]:
    """In a workable order."""
    depths: dict[Node, int] = {}
    calls: dict[tuple[int, str], dict[tuple[Node, ...], None]] = defaultdict(dict)
    for node in walk(roots):
        depths[node] = max((depths[arg] for arg in node.args), default=0) + (node.op in FORMULAS)
        if node.op in FORMULAS:
            calls[depths[node], node.op][node.args] = None
    return [Batch(op, list(calls[depth, op])) for depth, op in sorted(calls)]


@functools.cache
def _formula(op: str, arity: int) -> Formula:
    return FORMULAS[op](*(symbol("argument", position) for position in range(arity)))


def _emitter(builder: Builder, arguments: Sequence[Value]) -> Emitter:
    return Emitter(builder, {symbol("argument", i): (each, 0) for i, each in enumerate(arguments)}, {})


def _fill(emitter: Emitter, out: Value, results: Iterable[Node]) -> None:
    for index, node in enumerate(results):
        emitter.store((out, index), emitter.vector(node))


def _define_careful(formula: Formula, builder: Builder) -> None:
    out, *arguments = builder.function.args
    pairs = zip(formula.quick, formula.careful, strict=True)
    _fill(_emitter(builder, arguments), out, (where(formula.is_ordinary, *pair) for pair in pairs))
    builder.ret_void()


def _alarm(is_ordinary: Node) -> tuple[Node, float]:
    """A number and a limit. While the sum of its squares over many calls is below that, all are ordinary."""
    if is_ordinary.op == "lt" and is_ordinary.args[0].op == "abs" and is_ordinary.args[1].is_number:
        return is_ordinary.args[0].args[0], is_ordinary.args[1].value ** 2  # which costs one instruction
    return ~is_ordinary, 1


def _define_loop(op: str, arity: int, builder: Builder) -> None:
    """Every call takes the quick way. Those with a special argument in some lane are then done again."""
    formula, (row, offsets, count, results) = _formula(op, arity), builder.function.args

    def operands(call: Value) -> list[Value]:
        own = builder.gep(offsets, [builder.mul(call, llvm.WORD(arity))])
        start = builder.bitcast(row, ir.IntType(8).as_pointer())
        places = (builder.load(builder.gep(own, [llvm.WORD(position)])) for position in range(arity))
        out = llvm.address(builder, results, builder.mul(call, llvm.WORD(len(formula.quick))))
        return [out, *(builder.bitcast(builder.gep(start, [place]), llvm.ROW) for place in places)]

    llvm.align_stack(builder)
    gauge, limit = _alarm(formula.is_ordinary)
    total = cgutils.alloca_once_value(builder, llvm.constant(0))
    with cgutils.for_range(builder, count) as loop:
        out, *arguments = operands(loop.index)
        emitter = _emitter(builder, arguments)
        builder.store(llvm.fma(builder, *[emitter.vector(gauge)] * 2, builder.load(total)), total)
        _fill(emitter, out, formula.quick)
    is_calm = llvm.compare("<", builder, builder.load(total), llvm.constant(limit))
    with (
        builder.if_then(llvm.any_lane(builder, builder.not_(is_calm)), likely=False),
        cgutils.for_range(builder, count) as loop,
    ):
        out, *arguments = operands(loop.index)
        with builder.if_then(llvm.any_lane(builder, _emitter(builder, arguments).mask(~formula.is_ordinary))):
            define = functools.partial(_define_careful, formula)
            call_helper(builder, f"fastsim.careful.{op}", ir.VoidType(), [out, *arguments], define)
    builder.ret_void()
