"""Turns a program's routines into LLVM functions that compiled code can call."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence

from llvmlite import ir
from numba.core import cgutils, types

from fastsim.compiler.routine import RETURN, Routine
from fastsim.ir.graph import Node, walk
from fastsim.simd import instructions as llvm
from fastsim.simd import subnormals
from fastsim.simd.emit_node import Emitter, Place
from fastsim.simd.instructions import Builder, Value
from fastsim.simd.math_loops import Batch, find_batches
from fastsim.simd.numba_link import call_helper
from fastsim.simd.target import REGISTERS_A_VECTOR
from fastsim.simd.vector import Compiled, primitive, vector

_OUTSIDE_STEPPING = ("begin", "hold", "series", "results")
# The dearest routine that is inlined. A call keeps its rows out of registers everywhere, but copies slow the
# compiler, and a loop that outgrows the processor's cache of decoded instructions runs at half its speed.
HOT, COLD, NEVER = 200, 64, 0
# A dearer routine goes through the lanes one register at a time, which takes half the code and half the registers.
_DEAREST_IN_ONE_PASS = 200


def callable_routine(routine: Routine, *, inline: int = COLD) -> Compiled:
    """The routine as a function for compiled code, taking its arguments in order."""
    returns = vector if RETURN in routine.assignments else types.void
    return primitive(returns)(lambda builder, *args: call(builder, routine, args, inline=inline))


def call(builder: Builder, routine: Routine, args: Sequence[Value], *, inline: int) -> Value:
    if routine.cost <= (NEVER if routine.name in _OUTSIDE_STEPPING else inline):
        if routine.name == "rates":
            # Or LLVM keeps constants from one evaluation to the next, and spills states.
            llvm.pin(builder, args[routine.arguments.index("constants")])
        return _emit_routine(builder, routine, args)

    def define(inner: Builder) -> None:
        with subnormals.kept(inner) if routine.name in _OUTSIDE_STEPPING else contextlib.nullcontext():
            result = _emit_routine(inner, routine, inner.function.args)
        inner.ret_void() if result is None else inner.ret(result)

    returns = llvm.VECTOR if RETURN in routine.assignments else ir.VoidType()
    return call_helper(builder, f"fastsim.{routine.name}", returns, list(args), define)


def _emit_routine(builder: Builder, routine: Routine, args: Sequence[Value]) -> Value:
    """Straight code alternates with batches. What one stretch leaves for a later one waits in a scratch row."""
    arguments, roots = dict(zip(routine.arguments, args, strict=True)), list(routine.assignments.values())
    symbols = [node for node in walk(roots) if node.kind]
    places = {node: (arguments[str(node.kind)], node.key) for node in symbols if node.key is not None}
    given = {node: arguments[str(node.kind)] for node in symbols if node.key is None}
    is_split = routine.cost > _DEAREST_IN_ONE_PASS and RETURN not in routine.assignments

    batches = find_batches(roots)
    stretches = _stretches(batches, roots)
    scratch = [
        *(node for batch in batches for node in batch.results),
        *(n for each in stretches for n in each),
    ]
    indices = {node: index for index, node in enumerate(dict.fromkeys([*scratch, *given]))}
    row = builder.bitcast(llvm.allocate(builder, ir.ArrayType(llvm.VECTOR, len(indices))), llvm.ROW)
    if is_split:
        for node, value in given.items():
            llvm.store(builder, row, indices[node], value)
            places[node] = row, indices[node]

    for stretch, batch in zip(stretches, batches, strict=True):
        with _passes(builder, places, given, is_split=is_split) as emitter:
            for node in stretch:
                emitter.store((row, indices[node]), emitter.vector(node))
        batch.emit(builder, row, indices)
        places |= {node: (row, indices[node]) for node in (*stretch, *batch.results)}
    with _passes(builder, places, given, is_split=is_split) as emitter:
        for target, node in routine.assignments.items():
            if target is not RETURN:
                emitter.store((arguments[str(target.kind)], target.key), emitter.vector(node))
        return emitter.vector(routine.assignments[RETURN]) if RETURN in routine.assignments else None


def _stretches(batches: Sequence[Batch], roots: Sequence[Node]) -> list[list[Node]]:
    """What to store before each batch: its arguments, and what is computed on the way and needed again later."""
    known, computed = {node for batch in batches for node in batch.results}, []
    for goals in [*(batch.arguments for batch in batches), roots]:
        fresh = [node for node in walk(goals, lambda n: () if n in known else n.args) if node not in known]
        computed.append(fresh)
        known.update(fresh)
    stretches: list[list[Node]] = []
    needed = {*roots, *(arg for node in computed[-1] for arg in node.args)}
    arguments = {arg for batch in batches for arg in batch.arguments}
    for fresh in reversed(computed[:-1]):
        stretches.insert(0, [node for node in fresh if node in arguments or (node.args and node in needed)])
        needed.update(arg for node in fresh for arg in node.args)
    return stretches


@contextlib.contextmanager
def _passes(
    builder: Builder, places: Mapping[Node, Place], given: Mapping[Node, Value], *, is_split: bool
) -> Iterator[Emitter]:
    if not is_split:
        yield Emitter(builder, places, given)
        return
    with cgutils.for_range(builder, llvm.WORD(REGISTERS_A_VECTOR)) as loop:
        yield Emitter(builder, places, {}, loop.index)
