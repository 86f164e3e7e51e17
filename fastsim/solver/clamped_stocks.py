"""Ends a step where a clamped stock runs out, so that the result does not depend on the step's length."""

from fastsim.compiler.program import Program
from fastsim.compiler.symbols import DYDT, OUT
from fastsim.ir.graph import STATE, TIME
from fastsim.simd.emit_routine import bind
from fastsim.simd.numba_link import device_function
from fastsim.simd.tile import Tile, TileType, row_copier
from fastsim.simd.vector import Compiled, Mask, any_lane, min_fast
from fastsim.solver.stepper import Stepper


def make_stock_keeper(program: Program, layout: TileType, stepper: Stepper) -> Compiled:
    first, last = program.events.stocks
    state_at, locate = stepper.state_at, stepper.events.locate
    rates = bind(program.routines.rates, layout, TIME, STATE, OUT)
    evaluate = bind(program.routines.events, layout, TIME, STATE, DYDT, OUT)
    clamp = bind(program.routines.clamp, layout, STATE)
    refilled = bind(program.routines.refilled, layout, STATE)
    copy = row_copier(program.width)

    @device_function
    def stop_at_empty_stocks(tile: Tile, lanes: Mask) -> Mask:
        """Shortens the step just attempted if need be. Returns the lanes where a stock emptied or refilled."""
        evaluate(tile, tile.end, tile.y_new, tile.dydt_new, tile.g_new)
        locate(tile, lanes, tile.t, tile.end, first, last)
        ran_out, end = lanes & ~lanes, tile.end
        for j in range(first, last):
            ran_out |= lanes & (tile.when[j] <= end)
            end = min_fast(tile.when[j], end)
        if any_lane(ran_out):
            state_at(tile, end, tile.y_probe)
            copy(tile.y_new, tile.y_probe, ran_out)
            tile.end = end
        clamp(tile, tile.y_new)
        rates(tile, tile.end, tile.y_new, tile.dydt_new)
        return ran_out | (lanes & (refilled(tile, tile.y_new) != 0))

    return stop_at_empty_stocks
