"""Adaptive steps. Each lane has its own step length and error control, and times inside a step are interpolated."""

import math
import sys
from typing import Any

from fastsim.compiler.program import Program
from fastsim.compiler.status import Status
from fastsim.simd.emit_routine import HOT, NEVER, callable_routine
from fastsim.simd.numba_link import part
from fastsim.simd.target import LANES
from fastsim.simd.tile import Row, RowType, Tile, TileType
from fastsim.simd.vector import (
    Mask,
    Vector,
    any_lane,
    broadcast,
    count,
    fma,
    greater,
    lesser,
    mask,
    vector,
    where,
)
from fastsim.solver import quadrature
from fastsim.solver.events import make_tracker
from fastsim.solver.job import Job
from fastsim.solver.runge_kutta import error_estimator, interpolant_fitter, rates_inlining, runge_kutta
from fastsim.solver.stepper import Stepper

_SHORTEST_STEP = 16 * sys.float_info.epsilon  # relative to the time
_TINY_STEP = 1000  # times the shortest
_EARLIEST_TIME = 1e-100  # of the whole span: stands in for the time while that is zero
_BLIND_FIRST_STEP = 1e-3  # of the longest
_LEAST_GROWTH, _MOST_GROWTH = 0.2, 8  # from one step to the next
_MOST_DRIFT = 1.15  # of the ideal length; an estimate that passes through zero by chance asks for too much
_PATIENCE = 500  # steps before stiffness is looked for
_HOPELESS = 10  # a stiff run ends early if it is heading for this many times max_steps
_NOT_FINITE, _STEP_LIMIT = float(Status.NOT_FINITE), float(Status.STEP_LIMIT)
_TOO_SMALL, _STIFF = float(Status.STEP_TOO_SMALL), float(Status.PROBABLY_STIFF)


def fields(program: Program) -> dict[str, Any]:
    return {
        "h": vector,  # the length to try next
        "ideal": vector,  # the length that the last error estimate asked for
        "length": vector,  # of the step just tried
        "steps": vector,
        "was_rejected": mask,
        "stiffness": vector,  # the share of recent steps that stability limited
        "idled": vector,  # lane-steps lost since the last refill
        "errors": RowType(len(program.method.errors) * program.width),
        "dense": RowType(len(program.method.dense) * program.width),
        **quadrature.quadrature_fields(program),
    }


def make_stepper(program: Program, layout: TileType) -> Stepper:
    advance = runge_kutta(program, layout)
    estimate, fit = error_estimator(program, layout), interpolant_fitter(program, layout)
    rates = callable_routine(program.routines["rates"], inline=rates_inlining(program))
    squared_error, growth, first_step, nan_if_not_finite = (
        callable_routine(program.routines[name], inline=HOT)
        for name in ("squared_error", "growth", "first_step", "nan_if_not_finite")
    )
    tiny_step_error, is_stability_limited = (
        callable_routine(program.routines[name], inline=NEVER)
        for name in ("tiny_step_error", "is_stability_limited")
    )
    width, terms, watched = program.width, len(program.method.dense), program.watched_count
    is_watching, interpolates = watched > 0, watched > 0 or bool(program.series)
    sums, noise = program.sum_count, callable_routine(program.routines["noise"])

    @part
    def state_at(tile: Tile, time: Vector, out: Row) -> None:
        s = (time - tile.t) / tile.length
        for i in range(width):
            value = tile.dense[(terms - 1) * width + i]
            for term in range(terms - 2, -1, -1):
                value = fma(value, s if term % 2 else 1 - s, tile.dense[term * width + i])
            out[i] = where(time == tile.end, tile.y_new[i], fma(value, s, tile.y[i]))

    tracker = make_tracker(program, state_at)
    walk = quadrature.make_observer(program, tracker)

    @part
    def wants_runs(tile: Tile) -> bool:
        """Refilling costs less than a step, so it is done once about that much has been lost by waiting."""
        tile.idled += count(~tile.active)
        return bool(any_lane(tile.idled >= LANES))

    @part
    def enter(job: Job, tile: Tile, lanes: Mask) -> None:
        is_new = lanes & (tile.t == job.start)
        guess = first_step(tile.y, tile.slope, tile.constants)
        guess = where((guess > 0) & (guess < math.inf), guess, _BLIND_FIRST_STEP * job.max_step)
        tile.h = where(is_new, broadcast(job.step) if job.step else guess, tile.h)
        tile.steps, tile.stiffness = where(is_new, 0, tile.steps), where(is_new, 0, tile.stiffness)
        tile.ideal = where(is_new, math.inf, tile.ideal)
        tile.was_rejected &= ~is_new
        tile.idled = broadcast(0)
        if is_watching:
            noise(tile.constants, tile.noise)
            tile.pieces = where(is_new, 0, tile.pieces)
            for j in range(watched):
                tile.sizes[j] = where(is_new, 0, tile.sizes[j])
            for j in range(sums):
                tile.sums[j] = where(is_new, 0, tile.sums[j])

    @part
    def cruise(job: Job, tile: Tile) -> None:
        """Every adaptive step is a general one."""

    @part
    def judge_long_runs(job: Job, tile: Tile, accepted: Mask, lanes: Mask) -> None:
        limited = is_stability_limited(tile.length, tile.y_stage, tile.y_new, tile.slope_last, tile.slope_new)
        tile.stiffness = where(lanes & accepted, 0.98 * tile.stiffness + 0.02 * limited, tile.stiffness)
        is_stiff = tile.stiffness > 0.5
        is_hopeless = is_stiff & (job.stop - tile.t > _HOPELESS * job.max_steps * tile.h)
        is_spent = (tile.steps >= job.max_steps) & ~(accepted & (tile.end == job.stop))
        tile.status = where(
            lanes & (is_spent | is_hopeless), where(is_stiff, _STIFF, _STEP_LIMIT), tile.status
        )

    @part
    def attempt(job: Job, tile: Tile) -> Mask:
        shortest = _SHORTEST_STEP * greater(abs(tile.t), _EARLIEST_TIME * (job.stop - job.start))
        h = greater(lesser(tile.h, job.max_step), shortest)
        is_cut = fma(1.01, h, tile.t) >= tile.boundary
        tile.end = where(is_cut, tile.boundary, tile.t + h)
        tile.length = tile.end - tile.t
        advance(tile, tile.length, tile.y_new)
        rates(tile.end, tile.y_new, tile.constants, tile.slope_new)
        estimate(tile, tile.length, tile.errors)
        error = squared_error(
            tile.t, tile.y, tile.y_new, tile.slope, tile.slope_new, tile.errors, tile.constants
        )
        is_tiny = tile.active & (h < _TINY_STEP * shortest)
        if any_lane(is_tiny):
            lenient = tiny_step_error(
                tile.t, tile.y, tile.y_new, tile.slope, tile.slope_new, tile.errors, tile.constants
            )
            error = where(is_tiny, lenient, error)
        accepted = tile.active & (error <= 1)

        ideal = tile.length * growth(error)
        longest = where(
            tile.was_rejected, tile.length, lesser(_MOST_GROWTH * tile.length, _MOST_DRIFT * tile.ideal)
        )
        proposal = greater(lesser(ideal, longest), _LEAST_GROWTH * tile.length)
        tile.ideal = where(is_cut, math.inf, ideal)
        tile.h = where(is_cut & accepted, greater(proposal, h), proposal)
        tile.was_rejected = tile.active & ~accepted
        tile.steps += 1
        is_stuck, is_long = (
            tile.was_rejected & (h <= shortest),
            tile.active & (tile.steps >= min(_PATIENCE, job.max_steps)),
        )
        if any_lane(is_stuck | is_long):
            judge_long_runs(job, tile, accepted, is_long)
            is_finite = nan_if_not_finite(tile.y_new) + nan_if_not_finite(tile.slope_new) == 0
            tile.status = where(is_stuck, where(is_finite, _TOO_SMALL, _NOT_FINITE), tile.status)
        if interpolates and (is_watching or any_lane(accepted & (tile.next_save < tile.end))):
            fit(tile, tile.length, tile.dense)
        return accepted

    @part
    def observe(job: Job, tile: Tile, lanes: Mask) -> None:
        if is_watching:
            walk(job, tile, lanes)

    return Stepper(tracker, wants_runs, enter, cruise, attempt, state_at, observe)
