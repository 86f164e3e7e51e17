"""The arithmetic of a Runge-Kutta step, unrolled at compile time from a method's tableau."""

from collections.abc import Sequence
from typing import Any

from fastsim.kernel import instructions as llvm
from fastsim.kernel.emit import call
from fastsim.kernel.instructions import Builder, Value
from fastsim.kernel.methods import Weights
from fastsim.kernel.program import Program
from fastsim.kernel.tile import RowType, TileType
from fastsim.kernel.vector import Compiled, primitive


def slope_names(program: Program) -> list[str]:
    return ["slope", *(f"slope_{stage}" for stage in range(1, program.method.evaluations))]


def stage_fields(program: Program) -> dict[str, Any]:
    return dict.fromkeys(["y_stage", *slope_names(program)], RowType(program.width))


def runge_kutta(program: Program, layout: TileType, *, is_hot: bool) -> Compiled:
    """`advance(tile, h, out)`: one step of length h from tile.t and tile.y, where tile.slope is known."""
    method = program.method

    @primitive()
    def advance(builder: Builder, tile: Value, h: Value, out: Value) -> None:
        t, y, y_stage, constants, *slopes = (
            layout.pointer(builder, tile, name)
            for name in ["t", "y", "y_stage", "constants", *slope_names(program)]
        )
        for fraction, weights, slope in zip(method.c, method.a, slopes[1:], strict=True):
            _combine(builder, program.width, y_stage, y, h, weights, slopes)
            time = llvm.fma(builder, llvm.constant(fraction), h, llvm.load(builder, t, 0))
            call(builder, program.routines["rates"], [time, y_stage, constants, slope], is_hot=is_hot)
        _combine(builder, program.width, out, y, h, method.b, slopes)

    return advance


def _combine(
    builder: Builder, width: int, out: Value, y: Value, h: Value, weights: Weights, slopes: Sequence[Value]
) -> None:
    """out = y + h sum(weights * slopes), in one instruction a term, by taking the first weight into h."""
    (first_weight, first_slope), *others = [pair for pair in zip(weights, slopes, strict=False) if pair[0]]
    scale = builder.fmul(h, llvm.constant(first_weight))
    for index in llvm.indices(builder, width):
        total = llvm.load(builder, first_slope, index)
        for weight, slope in others:
            total = llvm.fma(
                builder, llvm.constant(weight / first_weight), llvm.load(builder, slope, index), total
            )
        llvm.store(builder, out, index, llvm.fma(builder, scale, total, llvm.load(builder, y, index)))
