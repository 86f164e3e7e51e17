"""Keeps dying compartments from slowing a kernel down.

Arithmetic on subnormal numbers (below 2.2e-308) can be many times slower. So on x86, results that small
become zero while a kernel steps. Nothing larger is touched, so a state can come back from any normal number.
"""

import contextlib
from collections.abc import Iterator

from llvmlite import ir
from numba.core import cgutils, types

from fastsim.simd import instructions as llvm
from fastsim.simd.instructions import Builder, Value
from fastsim.simd.target import IS_X86
from fastsim.simd.vector import primitive

_FLUSH_TO_ZERO = 1 << 15  # in MXCSR, which each thread has to itself


def _access(builder: Builder, instruction: str, slot: Value) -> None:
    signature = ir.FunctionType(ir.VoidType(), [slot.type])
    builder.call(
        cgutils.get_or_insert_function(builder.module, signature, f"llvm.x86.sse.{instruction}"), [slot]
    )


def _swap(builder: Builder, flushes: Value) -> Value:
    """Turns flushing on or off, and returns whether it was on."""
    if not IS_X86:
        return flushes
    slot = cgutils.alloca_once(builder, llvm.INDEX)
    _access(builder, "stmxcsr", slot)
    before = builder.load(slot)
    off = builder.and_(before, llvm.INDEX(~_FLUSH_TO_ZERO))
    builder.store(builder.select(flushes, builder.or_(off, llvm.INDEX(_FLUSH_TO_ZERO)), off), slot)
    _access(builder, "ldmxcsr", slot)
    return builder.icmp_unsigned("!=", before, off)


set_flushing = primitive(types.boolean)(_swap)


@contextlib.contextmanager
def kept(builder: Builder) -> Iterator[None]:
    """Code emitted within this does not flush."""
    was_flushing = _swap(builder, cgutils.false_bit)
    yield
    _swap(builder, was_flushing)
