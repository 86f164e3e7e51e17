"""Fixed steps, on the grid start + i * step. A switch or the stop cuts one step short, and the grid goes on.

A time between two grid points is reached by a side step that the run does not continue from. So save
times and summaries never change a run's values.
"""

import math
from typing import Any

from fastsim.compiler.program import Program
from fastsim.simd.emit_routine import HOT, callable_routine
from fastsim.simd.numba_link import part
from fastsim.simd.tile import Row, Tile, TileType, row_copier
from fastsim.simd.vector import (
    Mask,
    Vector,
    any_lane,
    broadcast,
    fma,
    lesser,
    mask,
    smallest,
    vector,
    where,
)
from fastsim.solver.events import make_tracker
from fastsim.solver.job import Job
from fastsim.solver.runge_kutta import rates_inlining, runge_kutta
from fastsim.solver.stepper import Stepper

_LONGEST_CRUISE = 1024.0  # steps between two looks at the cancel flag


def fields(program: Program) -> dict[str, Any]:
    return {"grid_index": vector, "is_on_grid": mask}


def make_stepper(program: Program, layout: TileType) -> Stepper:
    advance, side_step = runge_kutta(program, layout), runge_kutta(program, layout, is_side_step=True)
    rates = callable_routine(program.routines["rates"], inline=rates_inlining(program))
    watch, excess = (callable_routine(program.routines[name], inline=HOT) for name in ("watch", "excess"))
    copy, copy_watched = row_copier(program.width), row_copier(2 * program.watched_count)
    has_tracks, summaries = program.track_count > 0, program.summary_count

    @part
    def state_at(tile: Tile, time: Vector, out: Row) -> None:
        side_step(tile, time - tile.t, out)

    tracker = make_tracker(program, state_at)
    glance, follow = tracker.glance, tracker.follow

    @part
    def wants_runs(tile: Tile) -> bool:
        return not any_lane(tile.active)  # runs take equally long, and cruise best side by side

    @part
    def enter(job: Job, tile: Tile, lanes: Mask) -> None:
        is_new = lanes & (tile.t == job.start)
        tile.grid_index = where(is_new, 0, tile.grid_index)
        tile.is_on_grid |= is_new

    @part
    def limit(job: Job, tile: Tile) -> Vector:
        """When a step must end. A run that checks another must share none of its steps, not even a side step."""
        if not job.splits:
            return tile.boundary
        halfway = where(tile.t < tile.midpoint - job.slack, tile.midpoint, tile.boundary)
        return where(tile.t == job.start, lesser(job.start + job.step / 8, halfway), halfway)

    @part
    def cruise(job: Job, tile: Tile) -> None:
        """The hot loop. Its arithmetic is that of `attempt`, so it does not matter which takes a step."""
        free_until = lesser(limit(job, tile) - 2 * job.slack, tile.next_save + 0.5 * job.slack)
        room = where(tile.is_on_grid, (free_until - tile.t) / job.step, 0)
        h, taken = broadcast(job.step), 0
        for _ in range(int(smallest(where(tile.active, lesser(room, _LONGEST_CRUISE), math.inf)))):
            end = fma(tile.grid_index + (taken + 1), h, job.start)
            if has_tracks:
                advance(tile, h, tile.y_new)
                rates(end, tile.y_new, tile.constants, tile.slope_new)
                if not glance(tile, end, end - tile.t):
                    break
                copy(tile.y, tile.y_new)
                copy(tile.slope, tile.slope_new)
            else:  # no step is taken back, so it can be done in place
                advance(tile, h, tile.y)
                rates(end, tile.y, tile.constants, tile.slope)
            tile.t, taken = end, taken + 1
            tile.excess = excess(tile.excess, tile.y, tile.constants)
        tile.grid_index += taken

    @part
    def attempt(job: Job, tile: Tile) -> Mask:
        grid_time = fma(tile.grid_index + 1, job.step, job.start)
        latest = limit(job, tile)
        reaches_grid = grid_time - job.slack <= latest
        tile.end = where(grid_time >= latest - job.slack, latest, grid_time)
        advance(tile, where(tile.is_on_grid & reaches_grid, job.step, tile.end - tile.t), tile.y_new)
        rates(tile.end, tile.y_new, tile.constants, tile.slope_new)
        return tile.active

    @part
    def observe(job: Job, tile: Tile, lanes: Mask) -> None:
        tile.is_on_grid = fma(tile.grid_index + 1, job.step, job.start) - job.slack <= tile.end
        tile.grid_index += where(tile.is_on_grid, 1, 0)
        if has_tracks:
            watch(tile.end, tile.y_new, tile.slope_new, tile.constants, tile.watched_new)
            follow(tile, lanes, tile.t, tile.end, 0, summaries)
            copy_watched(tile.watched, tile.watched_new, lanes)

    return Stepper(tracker, wants_runs, enter, cruise, attempt, state_at, observe)
