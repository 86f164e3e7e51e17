"""Merges two sorted, weighted samples and thins them, in one compiled pass."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import types

from fastsim.arrays import Floats
from fastsim.simd import cache
from fastsim.simd.vector import Compiled

_READ, _WRITTEN = types.Array(types.float64, 2, "C", readonly=True), types.float64[:, ::1]
_JOB_TYPE = types.Tuple([*[_READ] * 4, *[_WRITTEN] * 2])
_NUDGE = 1e-6  # of a point's weight

_compiled: Callable[[Compiled], Compiled] = numba.njit(nogil=True, error_model="numpy", _nrt=False)


def thin(a: Floats, a_weights: Floats, b: Floats, b_weights: Floats, size: int) -> tuple[Floats, Floats]:
    """The values of both at the ranks (j + 1/2) / size, and the weight of each. Shapes are those of `Sketch`."""
    values, weights = np.empty((len(a), size)), np.empty((len(a), 1))
    given = [np.ascontiguousarray(each).view() for each in (a, a_weights, b, b_weights)]
    for each in given:
        each.flags.writeable = False
    cache.load("thinning", lambda: _thin_cells, _JOB_TYPE, Path(__file__).parent)((*given, values, weights))
    return values, weights


@_compiled
def _extent(values: Any, weights: Any) -> tuple[int, float]:
    """The number of values before the NaNs, and their weight."""
    count = len(values)
    while count and np.isnan(values[count - 1]):
        count -= 1
    if len(weights) == 1:
        return count, count * weights[0]
    total = 0.0
    for i in range(count):
        total += weights[i]
    return count, total


@_compiled
def _thin_cell(a: Any, a_weights: Any, b: Any, b_weights: Any, out: Any) -> Any:
    (a_count, a_total), (b_count, b_total) = _extent(a, a_weights), _extent(b, b_weights)
    size, each = len(out), (a_total + b_total) / len(out)
    i = j = filled = 0
    rank, value = 0.5, np.nan
    for step in range(a_count + b_count):
        x, y = a[i] if i < a_count else np.nan, b[j] if j < b_count else np.inf
        is_a = x <= y
        value = x if is_a else y
        x_weight, y_weight = a_weights[min(i, len(a_weights) - 1)], b_weights[min(j, len(b_weights) - 1)]
        rank += (x_weight if is_a else y_weight) / each
        i, j = i + is_a, j + 1 - is_a
        # Two sketches of one weight tie at every rank. Ties go either way in turn, so that there is no bias.
        reached = min(int(rank + (_NUDGE if step & 2 else -_NUDGE)), size)
        if filled < size:
            out[filled] = value  # overwritten if it reaches no rank, which spares a branch
        while filled + 1 < reached:
            filled += 1
            out[filled] = value
        filled = max(filled, reached)
    for rest in range(filled, size):
        out[rest] = value
    return each


@_compiled
def _thin_cells(job: Any) -> bool:
    a, a_weights, b, b_weights, values, weights = job
    for cell in range(len(values)):
        weights[cell, 0] = _thin_cell(a[cell], a_weights[cell], b[cell], b_weights[cell], values[cell])
    return True
