"""Newton's method with the exact Jacobian, compiled so that each SIMD lane has a run."""

import functools
import hashlib
import itertools
from typing import NamedTuple

import numpy as np
from numba.core import types

from fastsim.compiler.lowering import lower
from fastsim.compiler.routine import RETURN, Routine
from fastsim.compiler.statistics import Floats
from fastsim.dynamics.subsystem import Frozen
from fastsim.ir.graph import ZERO, Node, apply, row, substitute, symbol
from fastsim.ir.graph import where as choose
from fastsim.ir.structure import jacobian
from fastsim.simd.cache import load
from fastsim.simd.emit_routine import callable_routine
from fastsim.simd.numba_link import part
from fastsim.simd.target import LANES
from fastsim.simd.tile import RowType, Tile, TileType
from fastsim.simd.vector import (
    Compiled,
    any_lane,
    broadcast,
    gather,
    greater,
    lesser,
    rank,
    scatter,
    vector,
    where,
)
from fastsim.solver.batch import Flags, Indices

# States are measured by their sizes, and rates by those times the pace.
_CONVERGED = 1e-13
_STALLED = 1e-7  # rounding keeps steps this long at a double root
_RESIDUAL = 1e-10
_NO_PIVOT = 1e-14
_VANISHING, _ROUNDING = 1e-11, 1e-15
_ITERATIONS = 64  # a double root gains one bit in each


class Search(NamedTuple):
    runs: int
    iterations: int
    reach: float
    inputs: Floats  # for each run: the givens, then the guess, the anchor and the sizes
    outputs: Floats  # for each run: the root, its Jacobian, the pace, and 1 if it is a root
    workspace: Floats


_SEARCH_TYPE = types.NamedTuple([types.int64, types.int64, types.float64, *[types.float64[::1]] * 3], Search)


class Roots(NamedTuple):
    states: Floats
    jacobians: Floats  # in which each conserved total has the eigenvalue -pace
    pace: Floats  # about the fastest rate at the guess
    are_found: Flags

    def take(self, chosen: Flags | Indices) -> "Roots":
        return Roots(self.states[chosen], self.jacobians[chosen], self.pace[chosen], self.are_found[chosen])


class Newton:
    def __init__(self, frozen: Frozen) -> None:
        self._size, n = frozen.size, frozen.size
        rows = {"givens": len(frozen.givens), "matrix": n * n}
        rows |= dict.fromkeys(["y", "kept", "anchor", "sizes", "step"], n)
        layout = TileType({"pace": vector, **{name: RowType(length) for name, length in rows.items()}})
        routines = _routines(frozen)
        text = "".join(each.listing() for each in routines)
        self._workspace_size = layout.workspace_size
        self._search = load(
            hashlib.sha256(f"{rows} {text}".encode()).hexdigest(),
            lambda: _make_search(routines, layout, len(frozen.givens), n),
            _SEARCH_TYPE,
        )

    def __call__(
        self, givens: Floats, guess: Floats, anchor: Floats, sizes: Floats, reach: float = np.inf
    ) -> Roots:
        """Conserved totals are those of `anchor`. A step longer than `reach` ends a search, and 0 takes none."""
        n, runs = self._size, len(guess)
        out = np.empty((runs, n + n * n + 2))
        inputs = np.hstack([givens, guess, anchor, sizes]).ravel()
        iterations = _ITERATIONS if reach else 0
        self._search(Search(runs, iterations, reach, inputs, out.ravel(), np.zeros(self._workspace_size)))
        return Roots(out[:, :n], out[:, n:-2].reshape(runs, n, n), out[:, -2], out[:, -1] == 1)


load_newton = functools.lru_cache(maxsize=16)(Newton)


def _routines(frozen: Frozen) -> tuple[Routine, Routine]:
    n, givens = frozen.size, dict(zip(frozen.givens, row("givens", len(frozen.givens)), strict=True))

    def lowered(nodes: list[Node]) -> list[Node]:
        return lower(substitute(nodes, givens))

    # Unlike a norm, these do not depend on the states' units.
    plain = jacobian(frozen.rates, frozen.states)
    speeds = [abs(plain[i * n + i]) for i in range(n)]
    speeds += [abs(rate) / size for rate, size in zip(frozen.rates, row("sizes", n), strict=True)]
    pairs = [(plain[i * n + j], plain[j * n + i]) for i, j in itertools.combinations(range(n), 2)]
    speeds += [apply("sqrt", abs(a * b)) for a, b in pairs if ZERO not in (a, b)]
    pace = functools.reduce(lambda most, speed: choose(speed > most, speed, most), lowered(speeds), ZERO)

    rates = frozen.anchored(row("anchor", n), symbol("pace"))
    values = lowered([*rates, *jacobian(rates, frozen.states)])
    return (
        Routine("pace", ("givens", "state", "sizes"), {RETURN: choose(pace > 0, pace, 1)}),
        Routine(
            "linearise",
            ("givens", "state", "anchor", "pace", "rates", "matrix"),
            dict(zip([*row("rates", n), *row("matrix", n * n)], values, strict=True)),
        ),
    )


def _make_search(routines: tuple[Routine, Routine], layout: TileType, givens: int, n: int) -> Compiled:
    find_pace, linearise = map(callable_routine, routines)
    new_tile = layout.constructor()

    @part
    def eliminate(tile: Tile) -> None:
        """Turns the rates in `step` into the step, in units of the sizes. A state with no pivot stays put."""
        a, b = tile.matrix, tile.step
        for i in range(n):
            weight = 1 / (tile.sizes[i] * tile.pace)
            b[i] = -b[i] * weight
            for j in range(n):
                a[i * n + j] = a[i * n + j] * tile.sizes[j] * weight
        for k in range(n):
            for i in range(k + 1, n):
                swaps = abs(a[i * n + k]) > abs(a[k * n + k])
                for j in range(k, n):
                    upper, under = a[k * n + j], a[i * n + j]
                    a[k * n + j], a[i * n + j] = where(swaps, under, upper), where(swaps, upper, under)
                b[k], b[i] = where(swaps, b[i], b[k]), where(swaps, b[k], b[i])
            inverse = where(abs(a[k * n + k]) <= _NO_PIVOT, 0, 1 / a[k * n + k])
            a[k * n + k] = inverse
            for i in range(k + 1, n):
                factor = a[i * n + k] * inverse
                for j in range(k + 1, n):
                    a[i * n + j] = a[i * n + j] - factor * a[k * n + j]
                b[i] = b[i] - factor * b[k]
        for k in range(n - 1, -1, -1):
            for j in range(k + 1, n):
                b[k] = b[k] - a[k * n + j] * b[j]
            b[k] = b[k] * a[k * n + k]

    @part
    def drop_traces(tile: Tile) -> None:
        """A tiny state becomes zero, unless something would flow into it there."""
        for i in range(n):
            tile.kept[i] = tile.y[i]
            tile.y[i] = where(abs(tile.y[i]) < _VANISHING * tile.sizes[i], 0, tile.y[i])
        linearise(tile.givens, tile.y, tile.anchor, tile.pace, tile.step, tile.matrix)
        for i in range(n):
            is_fed = (tile.step[i] != 0) & (abs(tile.kept[i]) > _ROUNDING * tile.sizes[i])
            tile.y[i] = where(is_fed, tile.kept[i], tile.y[i])

    def search(job: Search) -> bool:
        tile = new_tile(job.workspace)
        for first in range(0, job.runs, LANES):
            active = broadcast(0) == 0
            run = lesser(first + rank(active), job.runs - 1)
            place = run * (givens + 3 * n)
            for j in range(givens):
                tile.givens[j] = gather(job.inputs, place + j)
            for i in range(n):
                tile.y[i] = gather(job.inputs, place + (givens + i))
                tile.anchor[i] = gather(job.inputs, place + (givens + n + i))
                tile.sizes[i] = gather(job.inputs, place + (givens + 2 * n + i))
            tile.pace = find_pace(tile.givens, tile.y, tile.sizes)

            last = broadcast(1)
            for _ in range(job.iterations):
                linearise(tile.givens, tile.y, tile.anchor, tile.pace, tile.step, tile.matrix)
                eliminate(tile)
                length = broadcast(0)
                for i in range(n):
                    length = greater(abs(tile.step[i]), length)
                    tile.y[i] = where(active, tile.y[i] + tile.step[i] * tile.sizes[i], tile.y[i])
                last = where(active, length, last)
                active &= (length > _CONVERGED) & (length < job.reach)
                if not any_lane(active):
                    break
            drop_traces(tile)
            linearise(tile.givens, tile.y, tile.anchor, tile.pace, tile.step, tile.matrix)

            is_root, place = last <= _STALLED, run * (n + n * n + 2)
            for i in range(n):
                is_root &= abs(tile.step[i]) + 0 * tile.y[i] <= _RESIDUAL * tile.pace * tile.sizes[i]
                scatter(job.outputs, place + i, tile.y[i])
            for j in range(n * n):
                is_root &= 0 * tile.matrix[j] == 0
                scatter(job.outputs, place + (n + j), tile.matrix[j])
            scatter(job.outputs, place + (n + n * n), tile.pace)
            scatter(job.outputs, place + (n + n * n + 1), where(is_root, 1, 0))
        return True

    return part(search, is_outermost=True)
