"""Follows extrema and crossings (see `Program`), finding them inside a step and not just at its ends.

A row of watched values holds each value, then each one's slope in time.
"""

import math
import sys
from typing import Any, NamedTuple

from fastsim.compiler.program import Program
from fastsim.simd.emit_routine import HOT, callable_routine
from fastsim.simd.numba_link import part
from fastsim.simd.tile import Row, RowType, Tile, row_copier
from fastsim.simd.vector import Compiled, Mask, Vector, any_lane, greater, lesser, where

_ROOT_TOLERANCE = 1e-10  # of the length of the bracket
_TIME_RESOLUTION = 8 * sys.float_info.epsilon
_SECANT_ROUNDS = 10  # a root that takes more is at a jump or a bend, where bisection does better
_MOST_ROUNDS = _SECANT_ROUNDS + 36


class Tracker(NamedTuple):
    """Each of these takes the lanes that it may change."""

    reset: Compiled  # (tile, lanes), for a new run
    enter: Compiled  # (tile, lanes), at the start of a segment, where values may have jumped
    glance: Compiled  # (tile, end, length) -> whether the step just tried needed no search and is noted
    follow: Compiled  # (tile, lanes, start, end, first, last): those tracks, from tile.watched to watched_new
    sample: Compiled  # (tile, time, out): the watched values at a time within the step


def track_fields(program: Program) -> dict[str, Any]:
    return {
        **dict.fromkeys(["watched", "watched_new", "watched_probe"], RowType(2 * program.watched_count)),
        **dict.fromkeys(["best", "when"], RowType(program.track_count)),
        **dict.fromkeys(["y_probe", "slope_probe"], RowType(program.width)),
    }


def _make_locator(sample: Compiled) -> Compiled:
    @part
    def locate(
        tile: Tile,
        lanes: Mask,
        j: int,
        gauge: int,
        sign: float,
        a: Vector,
        b: Vector,
        at_b: Vector,
        value_b: Vector,
    ) -> tuple[Vector, Vector]:
        """When sign * watched[gauge] stops being negative between a and b, and track j's value then.

        This is Anderson and Björck's false position. If the track jumps there, its higher side counts.
        """
        at_a, value_a, b_is_past = sign * tile.watched[gauge], tile.watched[j], lanes
        tolerance = greater(_ROOT_TOLERANCE * (b - a), _TIME_RESOLUTION * greater(abs(a), abs(b)))
        for attempt in range(_MOST_ROUNDS):
            time = 0.5 * (a + b)
            if attempt < _SECANT_ROUNDS:
                secant = b - at_b * (b - a) / (at_b - at_a)
                margin = 0.5 * lesser(tolerance, abs(b - a))
                time = lesser(greater(secant, lesser(a, b) + margin), greater(a, b) - margin)
            sample(tile, time, tile.watched_probe)
            reading = sign * tile.watched_probe[gauge]
            flips = lanes & (((reading >= 0) & ~b_is_past) | (~(reading >= 0) & b_is_past))
            damping = 1 - reading / at_b
            at_a = where(flips, at_b, at_a * where(damping > 0, damping, 0.5))
            a, value_a = where(flips, b, a), where(flips, value_b, value_a)
            b, at_b, value_b = where(lanes, time, b), reading, where(lanes, tile.watched_probe[j], value_b)
            b_is_past = (b_is_past & ~flips) | (flips & ~b_is_past)
            lanes = lanes & (abs(b - a) > tolerance)
            if not any_lane(lanes):
                break
        return where(b_is_past, b, a), greater(value_a, value_b)

    return locate


def make_tracker(program: Program, state_at: Compiled) -> Tracker:
    """`state_at(tile, time, out)` gives the state at any time within the step just tried."""
    extrema, summaries, tracks = program.extremum_count, program.summary_count, program.track_count
    slopes = program.watched_count
    has_crossings, has_switches, has_stocks = tracks > extrema, program.has_switches, program.has_stocks
    rates, instant = (callable_routine(program.routines[name]) for name in ("rates", "instant"))
    watch, refilled = (callable_routine(program.routines[name], inline=HOT) for name in ("watch", "refilled"))
    copy = row_copier(2 * slopes)

    @part
    def sample(tile: Tile, time: Vector, out: Row) -> None:
        state_at(tile, time, tile.y_probe)
        rates(time, tile.y_probe, tile.constants, tile.slope_probe)
        watch(time, tile.y_probe, tile.slope_probe, tile.constants, out)

    locate = _make_locator(sample)

    @part
    def forget(tile: Tile, lanes: Mask, first: int) -> None:
        for j in range(first, tracks):
            tile.best[j] = where(lanes, -math.inf if j < extrema else 0.0, tile.best[j])
            tile.when[j] = where(lanes, math.nan, tile.when[j])

    @part
    def reset(tile: Tile, lanes: Mask) -> None:
        forget(tile, lanes, 0)

    @part
    def note_high(tile: Tile, lanes: Mask, j: int, time: Vector, value: Vector) -> None:
        is_higher = lanes & ((value > tile.best[j]) | (value != value))
        tile.best[j] = where(is_higher, value, tile.best[j])
        tile.when[j] = where(is_higher, time, tile.when[j])

    @part
    def note_crossing(tile: Tile, lanes: Mask, j: int, time: Vector) -> None:
        tile.best[j] = where(lanes, math.nan, tile.best[j])  # which nothing later can reach
        tile.when[j] = where(lanes, time, tile.when[j])

    @part
    def note_all(tile: Tile, lanes: Mask, values: Row) -> None:
        for j in range(extrema):
            note_high(tile, lanes, j, tile.t, values[j])
        for j in range(extrema, summaries):
            note_crossing(tile, lanes & (values[j] >= tile.best[j]), j, tile.t)

    @part
    def enter(tile: Tile, lanes: Mask) -> None:
        if has_stocks:
            forget(tile, lanes, summaries)
        if has_switches:
            instant(tile.t, tile.y, tile.constants, tile.watched_probe)
            note_all(tile, lanes, tile.watched_probe)
        watch(tile.t, tile.y, tile.slope, tile.constants, tile.watched_probe)
        copy(tile.watched, tile.watched_probe, lanes)
        note_all(tile, lanes, tile.watched)

    @part
    def hides_peak(tile: Tile, j: int, length: Vector) -> Mask:
        """Whether track j turns within the step, perhaps above the best so far."""
        rise, fall = tile.watched[slopes + j], -tile.watched_new[slopes + j]
        ceiling = greater(tile.watched[j], tile.watched_new[j]) + length * greater(rise, fall)
        return (rise >= 0) & (fall >= 0) & (ceiling > tile.best[j])

    @part
    def glance(tile: Tile, end: Vector, length: Vector) -> bool:
        watch(end, tile.y_new, tile.slope_new, tile.constants, tile.watched_new)
        needs_care = refilled(tile.y_new, tile.constants) != 0
        for j in range(tracks):
            needs_care = needs_care | hides_peak(tile, j, length)
        for j in range(extrema, tracks):
            needs_care = needs_care | (tile.watched_new[j] >= tile.best[j])
        is_plain = not any_lane(needs_care & tile.active)
        if is_plain:
            for j in range(extrema):
                note_high(tile, tile.active, j, end, tile.watched_new[j])
            copy(tile.watched, tile.watched_new)
        return is_plain

    @part
    def follow(tile: Tile, lanes: Mask, start: Vector, end: Vector, first: int, last: int) -> None:
        for j in range(first, last):
            top, top_time = tile.watched_new[j], end
            turning = lanes & hides_peak(tile, j, end - start)
            if any_lane(turning):
                time, peak = locate(
                    tile, turning, j, slopes + j, -1.0, start, end, -tile.watched_new[slopes + j], top
                )
                is_peak = turning & (peak >= top)
                top, top_time = where(is_peak, peak, top), where(is_peak, time, end)
            if j < extrema:
                note_high(tile, lanes, j, top_time, top)
            elif has_crossings:
                crossing = lanes & (top >= tile.best[j])
                if any_lane(crossing):
                    note_crossing(
                        tile, crossing, j, locate(tile, crossing, j, j, 1.0, start, top_time, top, top)[0]
                    )

    return Tracker(reset, enter, glance, follow, sample)
