"""Ends a step where a clamped stock runs out, so that the result does not depend on the step's length."""

from fastsim.compiler.program import Program
from fastsim.simd.emit_routine import callable_routine
from fastsim.simd.numba_link import part
from fastsim.simd.tile import Tile, row_copier
from fastsim.simd.vector import Compiled, Mask, any_lane, lesser
from fastsim.solver.stepper import Stepper


def make_stock_keeper(program: Program, stepper: Stepper) -> Compiled:
    first, last = program.summary_count, program.track_count
    state_at, follow = stepper.state_at, stepper.tracker.follow
    rates, watch, clamp, refilled = (
        callable_routine(program.routines[name]) for name in ("rates", "watch", "clamp", "refilled")
    )
    copy = row_copier(program.width)

    @part
    def keep_stocks(tile: Tile, lanes: Mask) -> Mask:
        """Shortens the step just attempted if need be. Returns the lanes where a stock emptied or refilled."""
        watch(tile.end, tile.y_new, tile.slope_new, tile.constants, tile.watched_new)
        follow(tile, lanes, tile.t, tile.end, first, last)
        ran_out, end = lanes & ~lanes, tile.end
        for j in range(first, last):
            ran_out |= lanes & (tile.when[j] <= end)
            end = lesser(tile.when[j], end)
        if any_lane(ran_out):
            state_at(tile, end, tile.y_probe)
            copy(tile.y_new, tile.y_probe, ran_out)
            tile.end = end
        clamp(tile.y_new)
        rates(tile.end, tile.y_new, tile.constants, tile.slope_new)
        return ran_out | (lanes & (refilled(tile.y_new, tile.constants) != 0))

    return keep_stocks
