"""The one argument of a compiled kernel."""

from typing import NamedTuple

import numpy as np
from numba.core import types
from numpy.typing import NDArray

from fastsim.compiler.statistics import Floats


class Job(NamedTuple):
    """It starts with a `Schedule`'s numbers. Positions are floats, to be worked out in the lanes."""

    runs: int
    start: float
    stop: float
    step: float
    rtol: float
    atol: float
    fine_atol: float
    max_step: float
    max_steps: float
    splits: float
    slack: float  # times closer than this differ by rounding alone
    save_at: Floats  # ends with infinity
    inputs: Floats  # one value for each input, then the columns of those that are swept
    columns: Floats  # where each input's column starts, or 0 if it has none
    values: Floats  # output j is at places[j] @ (1, run, save); position 0 takes what idle lanes write
    places: Floats  # series, then results, then the status
    workspace: Floats
    cancel: NDArray[np.uint8]


_flat, _table = types.float64[::1], types.float64[:, ::1]
JOB_TYPE = types.NamedTuple(
    [types.int64, *[types.float64] * 10, _flat, _flat, _flat, _flat, _table, _flat, types.uint8[::1]], Job
)
