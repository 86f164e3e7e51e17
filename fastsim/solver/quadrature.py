"""Summaries along an adaptive method's long steps.

Steps are chosen for the states alone, and a summarised variable may vary faster than they do. So each
step's interpolant is walked in pieces, short enough for a cubic to describe every watched value.
"""

import math
from typing import Any

from fastsim.compiler.program import Program
from fastsim.compiler.status import Status
from fastsim.simd.numba_link import part
from fastsim.simd.tile import Row, RowType, Tile
from fastsim.simd.vector import (
    Compiled,
    Mask,
    Vector,
    any_lane,
    broadcast,
    floor,
    fma,
    greater,
    vector,
    where,
)
from fastsim.solver.events import Tracker
from fastsim.solver.job import Job

_SHORTEST_PIECE = 2.0**-36  # of a step; it is what a jump gets
_LOOSEST_FIT = 0.01
_PIECES_PER_STEP = 20  # max_steps allows this many, on average
_STEP_LIMIT = float(Status.STEP_LIMIT)


def quadrature_fields(program: Program) -> dict[str, Any]:
    return {
        "pieces": vector,
        "covered": RowType(program.watched_count),  # how much of the step each watched value is done with
        "noise": RowType(program.watched_count),
        "sizes": RowType(program.watched_count),  # the largest magnitude of each watched value so far
        **dict.fromkeys(["watched_middle", "watched_end"], RowType(2 * program.watched_count)),
    }


def make_observer(program: Program, tracker: Tracker) -> Compiled:
    count, summaries, first_sum = program.watched_count, program.summary_count, program.track_count
    follow, sample, has_summaries = tracker.follow, tracker.sample, summaries > 0

    @part
    def change(watched: Row, j: int, length: Vector) -> Vector:
        """Slope times length. An infinite slope, as of sqrt at zero, counts as none and forces a short piece."""
        return where(abs(watched[count + j]) < math.inf, length * watched[count + j], 0)

    @part
    def is_rough(job: Job, tile: Tile, j: int, length: Vector) -> Mask:
        """A misfit of 2 sqrt(rtol) at the middle goes with an error of rtol in the sixth-order rule below."""
        a, middle, b = tile.watched[j], tile.watched_middle[j], tile.watched_end[j]
        da, db = change(tile.watched, j, length), change(tile.watched_end, j, length)
        misfit = abs(middle - 0.5 * (a + b) - 0.125 * (da - db))
        misfit += 0.1 * abs(change(tile.watched_middle, j, length) - 1.5 * (b - a) + 0.25 * (da + db))
        variation = greater(abs(da), abs(db)) * min(2 * math.sqrt(job.rtol), _LOOSEST_FIT)
        return misfit > variation + job.rtol * greater(abs(b), tile.sizes[j]) + job.atol + tile.noise[j]

    @part
    def integral(tile: Tile, j: int, length: Vector) -> Vector:
        values = 7 * (tile.watched[j] + tile.watched_end[j]) + 16 * tile.watched_middle[j]
        return (
            length
            / 30
            * (values + 0.5 * (change(tile.watched, j, length) - change(tile.watched_end, j, length)))
        )

    @part
    def copy_one(target: Row, source: Row, j: int, lanes: Mask) -> None:
        target[j] = where(lanes, source[j], target[j])
        target[count + j] = where(lanes, source[count + j], target[count + j])

    @part
    def take_piece(tile: Tile, lanes: Mask, j: int, a: Vector, b: Vector) -> None:
        tile.sizes[j] = greater(where(lanes, abs(tile.watched_end[j]), 0), tile.sizes[j])
        if j >= first_sum:
            tile.sums[j - first_sum] += where(lanes, integral(tile, j, b - a), 0)
        elif has_summaries and j < summaries:
            middle = 0.5 * (a + b)
            for half in range(2):
                copy_one(tile.watched_new, tile.watched_end if half else tile.watched_middle, j, lanes)
                follow(tile, lanes, middle if half else a, b if half else middle, j, j + 1)
                copy_one(tile.watched, tile.watched_new, j, lanes)
        copy_one(tile.watched, tile.watched_end, j, lanes)

    @part
    def observe(job: Job, tile: Tile, lanes: Mask) -> None:
        """Halves the step, depth first. Each value takes the longest pieces that suit it, whatever others need."""
        length = tile.end - tile.t
        shortest = greater(1e-14 * abs(tile.end) / length, _SHORTEST_PIECE)
        position, size = broadcast(0), broadcast(1)  # as fractions of the step, so they are exact
        for j in range(count):
            tile.covered[j] = position
        while any_lane(lanes):
            a = fma(position, length, tile.t)
            b = where(position + size == 1, tile.end, fma(position + size, length, tile.t))
            for half in range(2):
                sample(tile, b if half else 0.5 * (a + b), tile.watched_end if half else tile.watched_middle)
            must_halve = lanes & ~lanes
            for j in range(count):
                is_due = lanes & (tile.covered[j] <= position)
                rough = is_due & is_rough(job, tile, j, b - a) & (size > shortest)
                take_piece(tile, is_due & ~rough, j, a, b)
                tile.covered[j] = where(is_due & ~rough, position + size, tile.covered[j])
                must_halve |= rough
            position, size = where(must_halve, position, position + size), where(must_halve, 0.5 * size, size)
            tile.pieces += where(lanes, 1, 0)
            is_spent = lanes & (tile.pieces > _PIECES_PER_STEP * job.max_steps)
            tile.status = where(is_spent, _STEP_LIMIT, tile.status)
            lanes = lanes & (position < 1) & ~is_spent
            climbing = lanes & ~must_halve
            while any_lane(climbing):
                climbing &= floor(0.5 * position / size) == 0.5 * position / size
                size = where(climbing, 2 * size, size)

    return observe
