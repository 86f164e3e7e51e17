"""A compiled program, called with NumPy arrays."""

import dataclasses
import itertools
import math
import sys
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fastsim.compiler.program import Program
from fastsim.compiler.statistics import Floats, Schedule
from fastsim.simd.cache import load
from fastsim.solver.driver import make_solver, tile_layout
from fastsim.solver.job import JOB_TYPE, Job

_SLACK = 8 * sys.float_info.epsilon  # relative to the largest time; start + i * step is off by less than half


class CancelledError(Exception):
    """The cancel flag was raised before all runs were done."""


class Kernel:
    """It holds no state and releases the GIL, so any number of threads can share it."""

    def __init__(self, program: Program) -> None:
        layout = tile_layout(program)
        self._workspace_size = layout.workspace_size
        self._slack = 0.0 if program.method.is_adaptive else _SLACK
        self._is_series = np.array([*(output.statistic == "series" for output in program.outputs), False])
        self._solve = load(program.digest, lambda: make_solver(program, layout), JOB_TYPE)

    def __call__(
        self,
        schedule: Schedule,
        runs: int,
        fixed: Floats,
        swept: Mapping[int, Floats],
        groups: Sequence[int],
        cancel: NDArray[np.uint8] | None = None,
    ) -> list[Floats]:
        """Integrates `runs` runs, whose inputs are `fixed` except where `swept` has a value for each.

        The program's outputs are returned in groups of the given sizes, each an array of (run, time, output),
        and the statuses last. Outputs beyond those groups are thrown away.
        """
        columns = {id(column): column for column in swept.values()}  # tied inputs share one
        starts = {key: len(fixed) + position * runs for position, key in enumerate(columns)}
        column_starts = np.zeros(len(fixed))
        column_starts[list(swept)] = [starts[id(column)] for column in swept.values()]

        places = np.zeros((len(self._is_series), 3))
        shapes, edges = [], [1]
        for first, size in [
            *zip(itertools.accumulate(groups, initial=0), groups, strict=False),
            (len(places) - 1, 1),
        ]:
            times = len(schedule.save_at) if self._is_series[first] else 1
            places[first : first + size] = [
                (edges[-1] + i, times * size, size * (times > 1)) for i in range(size)
            ]
            shapes.append((times, size))
            edges.append(edges[-1] + runs * times * size)
        job = Job(
            runs=runs,
            **vars(dataclasses.replace(schedule, save_at=np.append(schedule.save_at, math.inf))),
            slack=self._slack * max(abs(schedule.start), abs(schedule.stop)),
            inputs=np.concatenate([fixed, *columns.values()]),
            columns=column_starts,
            values=np.empty(edges[-1]),
            places=places[np.argsort(~self._is_series, kind="stable")],
            workspace=np.zeros(self._workspace_size),
            cancel=np.zeros(1, np.uint8) if cancel is None else cancel,
        )
        if not self._solve(job):
            raise CancelledError
        return [job.values[edges[i] : edges[i + 1]].reshape(runs, *shape) for i, shape in enumerate(shapes)]


load_kernel = Kernel
