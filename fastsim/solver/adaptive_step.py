"""Adaptive steps. Each lane has its own step length and error control, and times inside a step are interpolated."""

import math
import sys
from typing import Any

from fastsim.compiler.program import Program
from fastsim.compiler.status import Status
from fastsim.compiler.symbols import OUT, SLACK, SQUARED_ERROR
from fastsim.ir.graph import STATE, TIME
from fastsim.simd import vector as simd
from fastsim.simd.emit_routine import HOT, NEVER, bind
from fastsim.simd.numba_link import device_function
from fastsim.simd.target import LANES
from fastsim.simd.tile import Row, RowType, Tile, TileType, row_copier
from fastsim.simd.vector import Mask, Vector, any_lane, broadcast, fma, max_fast, min_fast, where
from fastsim.solver import quadrature
from fastsim.solver.events import make_event_locator
from fastsim.solver.job import Job
from fastsim.solver.runge_kutta import error_estimator, interpolant_fitter, rates_inlining, runge_kutta
from fastsim.solver.stepper import Stepper

_SHORTEST_STEP = 16 * sys.float_info.epsilon  # relative to the time
_TINY_STEP = 1000  # times the shortest
_EARLIEST_TIME = 1e-100  # of the whole span: stands in for the time while that is zero
_BLIND_FIRST_STEP = 1e-3  # of the longest
_MIN_FACTOR, _MAX_FACTOR = 0.2, 8  # from one step to the next
_MAX_IDEAL_FACTOR = 1.15  # on the last ideal length; an estimate that is zero by chance asks for too much
_SLACK_OVER_RTOL, _MAX_SLACK = 30, 1e-3  # the part of a step within which a kink counts as at its end
_MAX_REPEATED_CUT = 0.98  # false position alone can take for ever
_STEPS_BEFORE_STIFFNESS_TEST = 500
_HOPELESS = 10  # a stiff run ends early if it is heading for this many times max_steps
_NOT_FINITE, _STEP_LIMIT = float(Status.NOT_FINITE), float(Status.STEP_LIMIT)
_TOO_SMALL, _STIFF = float(Status.STEP_TOO_SMALL), float(Status.PROBABLY_STIFF)


def fields(program: Program) -> dict[str, Any]:
    return {
        "h": simd.vector,  # the length to try next
        "ideal": simd.vector,  # the length that the last error estimate asked for
        "length": simd.vector,  # of the step just tried
        "steps": simd.vector,
        "was_rejected": simd.mask,
        "stiffness": simd.vector,  # the share of recent steps that stability limited
        "idled": simd.vector,  # lane-steps lost since the last refill
        "errors": RowType(len(program.method.errors) * program.width),
        "kink": simd.vector,  # the time at which the step just rejected seems to have met one, or infinity
        **dict.fromkeys(["atols", "peaks"], RowType(program.width)),
        **dict.fromkeys(["guards", "guards_new"], RowType(len(program.routines.guards.assignments))),
        "dense": RowType(len(program.method.dense) * program.width),
        **quadrature.quadrature_fields(program),
    }


def make_stepper(program: Program, layout: TileType) -> Stepper:
    advance = runge_kutta(program, layout)
    estimate, fit = error_estimator(program, layout), interpolant_fitter(program, layout)
    routines = program.routines
    rates = bind(routines.rates, layout, TIME, STATE, OUT, inline=rates_inlining(program))
    squared_error = bind(routines.squared_error, layout, inline=HOT)
    step_factor = bind(routines.step_factor, layout, SQUARED_ERROR, inline=HOT)
    first_step = bind(routines.first_step, layout, inline=HOT)
    nan_if_not_finite = bind(routines.nan_if_not_finite, layout, STATE, inline=HOT)
    tiny_step_error = bind(routines.tiny_step_error, layout, inline=NEVER)
    is_stability_limited = bind(routines.is_stability_limited, layout, inline=NEVER)
    default_atols = bind(routines.default_atols, layout)
    guards, first_kink = (
        bind(routines.guards, layout, TIME, STATE, OUT),
        bind(routines.first_kink, layout, SLACK),
    )
    copy_guards = row_copier(len(routines.guards.assignments))
    has_guards, has_atols = bool(routines.guards.assignments), bool(routines.default_atols.assignments)
    noise = bind(routines.noise, layout, OUT)
    width, terms = program.width, len(program.method.dense)
    event_count, sum_count = program.events.size, program.events.integrands.size
    has_events, interpolates = event_count > 0, bool(event_count or routines.series.assignments)

    @device_function
    def state_at(tile: Tile, time: Vector, out: Row) -> None:
        """The dense output."""
        s = (time - tile.t) / tile.length
        for i in range(width):
            value = tile.dense[(terms - 1) * width + i]
            for term in range(terms - 2, -1, -1):
                value = fma(value, s if term % 2 else 1 - s, tile.dense[term * width + i])
            out[i] = where(time == tile.end, tile.y_new[i], fma(value, s, tile.y[i]))

    events = make_event_locator(program, layout, state_at)
    walk = quadrature.make_observer(program, events)

    @device_function
    def wants_runs(tile: Tile) -> bool:
        """Whether waiting has lost about one step, which is more than a refill costs."""
        tile.idled += simd.count(~tile.active)
        return bool(any_lane(tile.idled >= LANES))

    @device_function
    def enter(job: Job, tile: Tile, lanes: Mask) -> None:
        is_new = lanes & (tile.t == job.start)
        guess = first_step(tile)
        guess = where((guess > 0) & (guess < math.inf), guess, _BLIND_FIRST_STEP * job.max_step)
        tile.h = where(is_new, broadcast(job.step) if job.step else guess, tile.h)
        tile.steps, tile.stiffness = where(is_new, 0, tile.steps), where(is_new, 0, tile.stiffness)
        tile.ideal = where(is_new, math.inf, tile.ideal)
        tile.was_rejected &= ~is_new
        tile.idled = broadcast(0)
        if has_atols or has_events:
            for i in range(width):
                tile.atols[i], tile.peaks[i] = broadcast(job.atol), where(is_new, 0, tile.peaks[i])
        if has_guards:
            guards(tile, tile.t, tile.y, tile.guards_new)
            copy_guards(tile.guards, tile.guards_new, lanes)
            tile.kink = where(lanes, math.inf, tile.kink)
        if has_events:
            tile.pieces = where(is_new, 0, tile.pieces)
            for j in range(event_count):
                tile.sizes[j] = where(is_new, 0, tile.sizes[j])
            for j in range(sum_count):
                tile.sums[j] = where(is_new, 0, tile.sums[j])

    @device_function
    def fast_steps(job: Job, tile: Tile) -> None:
        """Does nothing: every adaptive step is a general one."""

    @device_function
    def judge_long_runs(job: Job, tile: Tile, accepted: Mask, lanes: Mask) -> None:
        limited = is_stability_limited(tile)
        tile.stiffness = where(lanes & accepted, 0.98 * tile.stiffness + 0.02 * limited, tile.stiffness)
        is_stiff = tile.stiffness > 0.5
        is_hopeless = is_stiff & (job.stop - tile.t > _HOPELESS * job.max_steps * tile.h)
        is_spent = (tile.steps >= job.max_steps) & ~(accepted & (tile.end == job.stop))
        cause = where(is_stiff, _STIFF, _STEP_LIMIT)
        tile.status = where(lanes & (is_spent | is_hopeless), cause, tile.status)

    @device_function
    def find_kinks(job: Job, tile: Tile, h: Vector, lanes: Mask) -> Mask:
        """The lanes whose step holds a kink. Their next ends just short of it, and the one after begins with it."""
        guards(tile, tile.end, tile.y_new, tile.guards_new)
        slack = min(_SLACK_OVER_RTOL * job.rtol, _MAX_SLACK) * h / tile.length
        fraction = first_kink(tile, slack)
        lanes &= fraction < 1
        fraction = where(tile.kink < math.inf, min_fast(fraction, _MAX_REPEATED_CUT), fraction)
        tile.kink = where(lanes, fma(fraction - 0.5 * slack, tile.length, tile.t), math.inf)
        return lanes

    @device_function
    def attempt(job: Job, tile: Tile) -> Mask:
        shortest = _SHORTEST_STEP * max_fast(abs(tile.t), _EARLIEST_TIME * (job.stop - job.start))
        h = max_fast(min_fast(tile.h, job.max_step), shortest)
        limit = (
            min_fast(max_fast(tile.kink, tile.t + shortest), tile.boundary) if has_guards else tile.boundary
        )
        is_cut = fma(1.01, h, tile.t) >= limit
        tile.end = where(is_cut, limit, tile.t + h)
        tile.length = tile.end - tile.t
        advance(tile, tile.length, tile.y_new)
        rates(tile, tile.end, tile.y_new, tile.dydt_new)
        estimate(tile, tile.length, tile.errors)
        if has_atols and not job.atol:
            default_atols(tile)
        error = squared_error(tile)
        is_tiny = tile.active & (h < _TINY_STEP * shortest)
        if any_lane(is_tiny):
            error = where(is_tiny, tiny_step_error(tile), error)
            if has_guards:  # a jump at the shortest step is placed as well as time allows
                guards(tile, tile.end, tile.y_new, tile.guards_new)
                is_at_jump = (h <= shortest) & (first_kink(tile, broadcast(-0.01)) < math.inf)
                error = where(is_at_jump & (error < math.inf), min_fast(error, 1), error)
        accepted = tile.active & (error <= 1)

        ideal = tile.length * step_factor(tile, error)
        longest = min_fast(_MAX_FACTOR * tile.length, _MAX_IDEAL_FACTOR * tile.ideal)
        longest = where(tile.was_rejected, tile.length, longest)
        proposal = max_fast(min_fast(ideal, longest), _MIN_FACTOR * tile.length)
        tile.ideal = where(is_cut, math.inf, ideal)
        tile.h = where(is_cut & accepted, max_fast(proposal, h), proposal)
        if has_guards:
            is_kinked = find_kinks(job, tile, h, tile.active & (tile.length > _TINY_STEP * shortest))
            accepted &= ~is_kinked
            tile.h = where(is_kinked, h, tile.h)
            copy_guards(tile.guards, tile.guards_new, accepted)
        tile.was_rejected = tile.active & ~accepted
        tile.steps += 1
        is_stuck = tile.was_rejected & (h <= shortest)
        is_long = tile.active & (tile.steps >= min(_STEPS_BEFORE_STIFFNESS_TEST, job.max_steps))
        if any_lane(is_stuck | is_long):
            judge_long_runs(job, tile, accepted, is_long)
            is_finite = nan_if_not_finite(tile, tile.y_new) + nan_if_not_finite(tile, tile.dydt_new) == 0
            tile.status = where(is_stuck, where(is_finite, _TOO_SMALL, _NOT_FINITE), tile.status)
        if interpolates and (has_events or any_lane(accepted & (tile.next_save < tile.end))):
            fit(tile, tile.length, tile.dense)
        return accepted

    @device_function
    def observe(job: Job, tile: Tile, lanes: Mask) -> None:
        if has_events:
            noise(tile, tile.noise)
            walk(job, tile, lanes)

    return Stepper(events, wants_runs, enter, fast_steps, attempt, state_at, observe)
