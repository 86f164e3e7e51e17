"""The solver's main loop, the same for every model and method.

Each lane of a tile holds one run, with a time of its own. A lane that has nothing to do is masked, so every
run goes through the same instructions whoever its neighbours are.
"""

import math

from fastsim.compiler.program import Program
from fastsim.compiler.status import Status
from fastsim.simd.emit_routine import HOT, callable_routine
from fastsim.simd.numba_link import part
from fastsim.simd.subnormals import set_flushing
from fastsim.simd.target import LANES
from fastsim.simd.tile import RowType, Tile, TileType, row_copier
from fastsim.simd.vector import (
    Compiled,
    Mask,
    any_lane,
    broadcast,
    count,
    fma,
    gather,
    is_raised,
    lesser,
    mask,
    prefetch,
    rank,
    scatter,
    vector,
    where,
)
from fastsim.solver import adaptive_step, fixed_step
from fastsim.solver.clamped_stocks import make_stock_keeper
from fastsim.solver.events import track_fields
from fastsim.solver.job import Job
from fastsim.solver.runge_kutta import stage_fields

_OK, _NOT_FINITE, _OUT_OF_RANGE = float(Status.OK), float(Status.NOT_FINITE), float(Status.OUT_OF_RANGE)


def tile_layout(program: Program) -> TileType:
    return TileType(
        {
            "active": mask,  # holds a run that goes on
            "ended": mask,  # holds one whose results are still to be written
            "entering": mask,  # is at the start of a segment
            "run": vector,
            "status": vector,
            "excess": vector,  # positive once a state has left its range
            "t": vector,
            "end": vector,  # of the step being taken
            "boundary": vector,  # the end of the segment: a switch, or the stop
            "midpoint": vector,  # of the segment
            "saved": vector,  # how many save times lie behind
            "next_save": vector,
            "inputs": RowType(program.input_count),
            "constants": RowType(program.constant_count),
            "out": RowType(max(len(program.series), len(program.results) + 1)),
            "sums": RowType(program.sum_count),
            **dict.fromkeys(["y", "y_new", "y_entry"], RowType(program.width)),
            **stage_fields(program),
            **track_fields(program),
            **(adaptive_step if program.method.is_adaptive else fixed_step).fields(program),
        }
    )


def make_solver(program: Program, layout: TileType) -> Compiled:
    """`solve(job)` integrates all of the job's runs, and returns False if it was cancelled."""
    stepper = (adaptive_step if program.method.is_adaptive else fixed_step).make_stepper(program, layout)
    tracker, wants_runs, enter_stepper, cruise, attempt, state_at, observe = stepper
    reset_tracks, enter_tracks, keep_stocks = (
        tracker.reset,
        tracker.enter,
        make_stock_keeper(program, stepper),
    )
    begin, hold, jump, rates, series, results = (
        callable_routine(program.routines[name])
        for name in ("begin", "hold", "jump", "rates", "series", "results")
    )
    segment_end, clamp, excess, nan_if_not_finite = (
        callable_routine(program.routines[name], inline=HOT)
        for name in ("segment_end", "clamp", "excess", "nan_if_not_finite")
    )
    new_tile, copy = layout.constructor(), row_copier(program.width)
    input_count, series_count, result_count = (
        program.input_count,
        len(program.series),
        len(program.results) + 1,
    )
    # Adaptive runs wait for the next refill, and retire together. Cruising would move them on.
    retires_at_once = not program.method.is_adaptive
    has_series, has_tracks = series_count > 0, program.watched_count > 0
    has_switches, has_jumps, has_stocks = program.has_switches, program.has_jumps, program.has_stocks

    @part
    def start_runs(job: Job, tile: Tile, first_run: int) -> None:
        """Gives each idle lane a run. Lanes left over repeat the last one and stay idle."""
        fresh = ~tile.active
        run = first_run + rank(fresh)
        tile.active |= run < job.runs
        tile.entering |= fresh
        tile.run = where(fresh, lesser(run, job.runs - 1), tile.run)
        for j in range(input_count):
            column = job.columns[j]
            tile.inputs[j] = gather(job.inputs, tile.run + column) if column else broadcast(job.inputs[j])
        begin(
            job.start, job.stop, job.rtol, job.atol, job.fine_atol, tile.inputs, tile.constants, tile.y_probe
        )
        copy(tile.y, tile.y_probe, fresh)
        tile.t = where(fresh, job.start, tile.t)
        tile.status = where(fresh, _OK, tile.status)
        tile.excess = excess(where(fresh, 0, tile.excess), tile.y, tile.constants)
        tile.saved = where(fresh, 0, tile.saved)
        tile.next_save = where(fresh, job.save_at[0], tile.next_save)
        if has_tracks:
            reset_tracks(tile, fresh)

    @part
    def enter_segment(job: Job, tile: Tile) -> None:
        """Lanes that are within a segment get again the constants and slopes that they had."""
        lanes = tile.entering
        if has_jumps:
            jump(tile.t, tile.y, tile.constants, tile.y_new)
            clamp(tile.y_new)
            copy(tile.y, tile.y_new, lanes)
            copy(tile.y_entry, tile.y_new, lanes)
            tile.excess = excess(tile.excess, tile.y, tile.constants)
        tile.boundary = where(lanes, segment_end(tile.t, tile.constants), tile.boundary)
        tile.midpoint = where(lanes, 0.5 * (tile.t + tile.boundary), tile.midpoint)
        hold(tile.midpoint, tile.y_entry, tile.constants)
        rates(tile.t, tile.y, tile.constants, tile.slope)
        enter_stepper(job, tile, lanes)
        if has_tracks:
            enter_tracks(tile, lanes)
        tile.entering = lanes & ~lanes

    @part
    def write(job: Job, tile: Tile, lanes: Mask, first_place: int, places: int) -> None:
        for j in range(places):
            row = first_place + j
            position = fma(
                tile.saved, job.places[row, 2], fma(tile.run, job.places[row, 1], job.places[row, 0])
            )
            scatter(job.values, where(lanes, position, 0), tile.out[j])

    @part
    def save(job: Job, tile: Tile, lanes: Mask, is_reached: Mask) -> None:
        series(tile.next_save, tile.y_probe, tile.constants, tile.out)
        is_sound = is_reached & (nan_if_not_finite(tile.y_probe) == 0)
        for j in range(series_count):
            tile.out[j] = where(is_sound, tile.out[j], math.nan)
            # Lanes write far apart, so the processor cannot guess. Over a run, this covers the next tile's part.
            ahead = fma(tile.run + LANES, job.places[j, 1], job.places[j, 0])
            prefetch(job.values, fma(tile.saved * LANES, job.places[j, 2], ahead))
        write(job, tile, lanes, 0, series_count)
        tile.saved += where(lanes, 1, 0)
        tile.next_save = gather(job.save_at, tile.saved)

    @part
    def take_step(job: Job, tile: Tile) -> None:
        lanes = attempt(job, tile)
        if has_stocks:
            tile.entering = keep_stocks(tile, lanes)
        if has_series:
            due = lanes & (tile.next_save < tile.end - job.slack)
            while any_lane(due):
                state_at(tile, tile.next_save, tile.y_probe)
                save(job, tile, due, due)
                due = lanes & (tile.next_save < tile.end - job.slack)
        observe(job, tile, lanes)
        tile.t = where(lanes, tile.end, tile.t)
        copy(tile.y, tile.y_new, lanes)
        copy(tile.slope, tile.slope_new, lanes)
        tile.excess = excess(tile.excess, tile.y, tile.constants)
        if has_switches:
            tile.entering |= lanes & (tile.t == tile.boundary)

    @part
    def retire(job: Job, tile: Tile) -> None:
        lanes = tile.ended
        copy(tile.y_probe, tile.y)  # handing tile.y itself to a call would keep it out of registers
        tile.status = where(lanes & (tile.status == _OK) & (tile.excess > 0), _OUT_OF_RANGE, tile.status)
        results(tile.t, tile.y_probe, tile.constants, tile.best, tile.when, tile.sums, tile.status, tile.out)
        write(job, tile, lanes, series_count, result_count)
        tile.ended = lanes & ~lanes

    def solve(job: Job) -> bool:
        tile = new_tile(job.workspace)
        was_flushing = set_flushing(True)
        started = 0
        while not is_raised(job.cancel):
            is_due = wants_runs(tile)
            if is_due or (retires_at_once and any_lane(tile.ended)):
                retire(job, tile)
            if is_due and started < job.runs:
                idle = count(~tile.active)
                start_runs(job, tile, started)
                started += idle
            elif is_due and not any_lane(tile.active):
                break
            if any_lane(tile.entering):
                enter_segment(job, tile)
            cruise(job, tile)
            # A state that is not finite stays so, which is why cruising need not look.
            tile.status = where(nan_if_not_finite(tile.y) == 0, tile.status, _NOT_FINITE)
            ended = tile.active & ((tile.t >= job.stop) | (tile.status != _OK))
            if has_series:
                # A value that is saved at a switch is the one after it, and those after a failure are NaN.
                is_reached = tile.next_save <= tile.t + job.slack
                due = tile.active & is_reached & (tile.next_save < tile.boundary - job.slack)
                due |= ended & (tile.next_save < math.inf)
                if any_lane(due):
                    copy(tile.y_probe, tile.y)
                    save(job, tile, due, is_reached)
                    continue
            tile.ended |= ended
            tile.active &= ~ended
            if any_lane(tile.active) and not (retires_at_once and any_lane(ended)):
                take_step(job, tile)
        set_flushing(was_flushing)
        return not is_raised(job.cancel)

    return part(solve, is_outermost=True)
