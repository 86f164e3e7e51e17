"""Follows extrema and crossings (see `Program`), finding them inside a step and not just at its ends.

A row of watched values holds each track's value, then each track's slope in time.
"""

import math
from typing import Any, NamedTuple

from fastsim.kernel.emit import callable_routine
from fastsim.kernel.job import Job
from fastsim.kernel.program import Program
from fastsim.kernel.tile import RowType, Tile, row_copier
from fastsim.kernel.vector import Compiled, Mask, Vector, any_lane, greater, inline, lesser, where

_ROOT_TOLERANCE = 1e-10  # of the length of the bracket
_SECANT_ROUNDS = 12  # a root that takes more is at a jump, where bisection does better
_MOST_ROUNDS = _SECANT_ROUNDS + 36


class Tracker(NamedTuple):
    """Each of these takes the lanes that it may change."""

    reset: Compiled  # (tile, lanes), for a new run
    enter: Compiled  # (tile, lanes), at the start of a segment, where values may have jumped
    glance: Compiled  # (tile, end, length) -> whether the step just tried needed no search and is noted
    follow: Compiled  # (job, tile, lanes, start, end), given tile.watched and tile.watched_new


def track_fields(program: Program) -> dict[str, Any]:
    return {
        **dict.fromkeys(["watched", "watched_new", "watched_probe"], RowType(2 * program.track_count)),
        **dict.fromkeys(["best", "when"], RowType(program.track_count)),
        **dict.fromkeys(["y_probe", "slope_probe"], RowType(program.width)),
    }


def make_locator(program: Program, state_at: Compiled) -> Compiled:
    rates, watch = (callable_routine(program.routines[name]) for name in ("rates", "watch"))

    @inline
    def locate(job: Job, tile: Tile, lanes: Mask, j: int, a: Vector, b: Vector, at_b: Vector) -> Vector:
        """When watched value j changes sign between a and b, by Anderson and Björck's false position.

        It leaves tile.watched_probe at that time.
        """
        at_a, time = tile.watched[j], a
        tolerance = greater(_ROOT_TOLERANCE * (b - a), job.slack)
        for attempt in range(_MOST_ROUNDS):
            guess = 0.5 * (a + b)
            if attempt < _SECANT_ROUNDS:
                secant = b - at_b * (b - a) / (at_b - at_a)
                margin = 0.5 * lesser(tolerance, abs(b - a))
                guess = lesser(greater(secant, lesser(a, b) + margin), greater(a, b) - margin)
            time = where(lanes, guess, time)
            state_at(tile, time, tile.y_probe)
            rates(time, tile.y_probe, tile.constants, tile.slope_probe)
            watch(time, tile.y_probe, tile.slope_probe, tile.constants, tile.watched_probe)
            value = tile.watched_probe[j]
            keeps_a = ((value > 0) & (at_b > 0)) | ((value < 0) & (at_b < 0))
            damping = 1 - value / at_b
            at_a = where(keeps_a, at_a * where(damping > 0, damping, 0.5), at_b)
            a, b, at_b = where(keeps_a, a, b), time, value
            lanes = lanes & (abs(b - a) > tolerance) & (abs(value) > 0)
            if not any_lane(lanes):
                break
        return time

    return locate


def make_tracker(program: Program, state_at: Compiled) -> Tracker:
    """`state_at(tile, time, out)` gives the state at any time within the step just tried."""
    tracks, extrema = program.track_count, program.extremum_count
    has_crossings = tracks > extrema
    watch = callable_routine(program.routines["watch"], is_hot=True)
    copy = row_copier(2 * tracks)
    locate = make_locator(program, state_at)

    @inline
    def reset(tile: Tile, lanes: Mask) -> None:
        for j in range(tracks):
            tile.best[j] = where(lanes, -math.inf if j < extrema else 0.0, tile.best[j])
            tile.when[j] = where(lanes, math.nan, tile.when[j])

    @inline
    def note_high(tile: Tile, lanes: Mask, j: int, time: Vector, value: Vector) -> None:
        is_higher = lanes & ((value > tile.best[j]) | (value != value))
        tile.best[j] = where(is_higher, value, tile.best[j])
        tile.when[j] = where(is_higher, time, tile.when[j])

    @inline
    def note_crossing(tile: Tile, lanes: Mask, j: int, time: Vector) -> None:
        tile.best[j] = where(lanes, math.inf, tile.best[j])  # so that nothing later counts
        tile.when[j] = where(lanes, lesser(tile.when[j], time), tile.when[j])

    @inline
    def enter(tile: Tile, lanes: Mask) -> None:
        watch(tile.t, tile.y, tile.slope, tile.constants, tile.watched)
        for j in range(extrema):
            note_high(tile, lanes, j, tile.t, tile.watched[j])
        for j in range(extrema, tracks):
            note_crossing(tile, lanes & (tile.watched[j] >= tile.best[j]), j, tile.t)

    @inline
    def hides_peak(tile: Tile, j: int, length: Vector) -> Mask:
        """Whether track j turns within the step, perhaps above the best so far."""
        rise, fall = tile.watched[tracks + j], -tile.watched_new[tracks + j]
        ceiling = greater(tile.watched[j], tile.watched_new[j]) + length * greater(rise, fall)
        return (rise >= 0) & (fall >= 0) & (ceiling > tile.best[j])

    @inline
    def glance(tile: Tile, end: Vector, length: Vector) -> bool:
        watch(end, tile.y_new, tile.slope_new, tile.constants, tile.watched_new)
        needs_search = tile.active & ~tile.active
        for j in range(tracks):
            needs_search = needs_search | hides_peak(tile, j, length)
        for j in range(extrema, tracks):
            needs_search = needs_search | (tile.watched_new[j] >= tile.best[j])
        is_plain = not any_lane(needs_search & tile.active)
        if is_plain:
            for j in range(extrema):
                note_high(tile, tile.active, j, end, tile.watched_new[j])
            copy(tile.watched, tile.watched_new)
        return is_plain

    @inline
    def follow(job: Job, tile: Tile, lanes: Mask, start: Vector, end: Vector) -> None:
        for j in range(tracks):
            top, top_time = tile.watched_new[j], end
            turning = lanes & hides_peak(tile, j, end - start)
            if any_lane(turning):
                time = locate(job, tile, turning, tracks + j, start, end, tile.watched_new[tracks + j])
                is_peak = turning & (tile.watched_probe[j] > top)
                top, top_time = where(is_peak, tile.watched_probe[j], top), where(is_peak, time, end)
            if j < extrema:
                note_high(tile, lanes, j, top_time, top)
            elif has_crossings:
                crossing = lanes & (top >= tile.best[j])
                if any_lane(crossing):
                    note_crossing(tile, crossing, j, locate(job, tile, crossing, j, start, top_time, top))
        copy(tile.watched, tile.watched_new, lanes)

    return Tracker(reset, enter, glance, follow)
