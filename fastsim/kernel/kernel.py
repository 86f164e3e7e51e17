"""A compiled program, called with NumPy arrays."""

import math
import sys
import threading
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from fastsim.kernel.cache import compile_solver
from fastsim.kernel.driver import make_solver, tile_layout
from fastsim.kernel.job import Job
from fastsim.kernel.program import Program
from fastsim.kernel.request import Floats, Schedule

_SLACK = 8 * sys.float_info.epsilon  # relative to the largest time; start + i * step is off by less than half


class CancelledError(Exception):
    """The cancel flag was raised before all runs were done."""


class Kernel:
    """It holds no state and releases the GIL, so any number of threads can share it."""

    def __init__(self, program: Program) -> None:
        layout = tile_layout(program)
        self._workspace_size = layout.workspace_size
        self._solve = compile_solver(make_solver(program, layout), program.digest)

    def __call__(
        self,
        schedule: Schedule,
        runs: int,
        fixed: Floats,
        swept: Mapping[int, Floats],
        shapes: Sequence[tuple[int, int]],
        cancel: NDArray[np.uint8] | None = None,
    ) -> list[Floats]:
        """Integrates `runs` runs, whose inputs are `fixed` except where `swept` has a value for each.

        `shapes` groups the program's series, then its results, into arrays of (times, elements) for each
        run. Returns those arrays, and the statuses last.
        """
        input_places = np.column_stack([np.arange(len(fixed), dtype=float), np.zeros(len(fixed))])
        for position, index in enumerate(swept):
            input_places[index] = (len(fixed) + position * runs, 1)

        shapes = [*shapes, (1, 1)]
        edges = np.cumsum([1, *(runs * times * elements for times, elements in shapes)])
        places = [
            (edge + element, times * elements, elements if times > 1 else 0)
            for edge, (times, elements) in zip(edges, shapes, strict=False)
            for element in range(elements)
        ]
        job = Job(
            runs=runs,
            start=schedule.start,
            stop=schedule.stop,
            step=schedule.step,
            slack=_SLACK * max(abs(schedule.start), abs(schedule.stop)),
            save_at=np.append(schedule.save_at, math.inf),
            inputs=np.concatenate([fixed, *swept.values()]),
            input_places=input_places,
            values=np.full(edges[-1], math.nan),
            places=np.array(places, dtype=float),
            workspace=np.zeros(self._workspace_size),
            cancel=np.zeros(1, np.uint8) if cancel is None else cancel,
        )
        if not self._solve(job):
            raise CancelledError
        return [job.values[edges[i] : edges[i + 1]].reshape(runs, *shape) for i, shape in enumerate(shapes)]


_kernels: dict[str, Kernel] = {}
_kernels_lock = threading.Lock()


def load_kernel(program: Program) -> Kernel:
    """The program's kernel, compiled or loaded once in each process."""
    with _kernels_lock:
        if program.digest not in _kernels:
            _kernels[program.digest] = Kernel(program)
        return _kernels[program.digest]
