"""A sweep, checked against its model and with every default filled in."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastsim.errors import InputError
from fastsim.kernel.methods import METHODS
from fastsim.kernel.program import Program
from fastsim.kernel.request import Floats, Schedule
from fastsim.model.model import Model, from_files
from fastsim.sweep import timing
from fastsim.sweep.axes import Axis, case_values, make_axis, resolve
from fastsim.sweep.blocks import Blocks, Region, default_block_runs, region_shape
from fastsim.sweep.labels import Coordinate, check_names
from fastsim.sweep.results import STATUS, make_results
from fastsim.sweep.schema import SweepSpec, validate

# A typical core, for sizing blocks.
_INSTRUCTIONS_PER_SECOND = 2e10
_BYTES_PER_SECOND = 5e8
_SECONDS_TO_START_RUN = 5e-8


@contextlib.contextmanager
def blaming(place: str) -> Iterator[None]:
    """Says where in a sweep a fault lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


class Plan:
    def __init__(self, model: Model, spec: SweepSpec) -> None:
        self.model = model
        self.system = system = model._system
        self.base = np.array([target.default for target in system.inputs])
        with blaming("case"):
            from_case = {} if spec.case is None else case_values(system, spec.case)
        with blaming("set"):
            fixed = resolve(system, spec.set)
        for index, value in (from_case | fixed).items():
            self.base[index] = value
        self.axes = self._make_axes(spec, set(fixed))
        self.grid = tuple(axis.size for axis in self.axes)
        self.runs = math.prod(self.grid)

        with blaming("time"):
            time = timing.complete_time(spec.time, system)
            assert time.start is not None
            assert time.stop is not None
            times = timing.save_times(time, time.start, time.stop)
        with blaming("solver"):
            solver = timing.complete_solver(spec.solver, system, time.start, time.stop)
            assert solver.step is not None
        with blaming("output"):
            self.outputs = make_results(spec.output, system, len(times))
        self.results = [*self.outputs, STATUS]
        self.spec = spec.model_copy(
            update={"set": dict(sorted(spec.set.items())), "time": time, "solver": solver}
        )

        has_time = any("time" in result.sizes for result in self.outputs)
        save_at = times if has_time else times[:0]
        self.schedule = Schedule(start=time.start, stop=time.stop, step=solver.step, save_at=save_at)
        self.coordinates = [coordinate for axis in self.axes for coordinate in axis.coordinates]
        self.coordinates += timing.time_coordinates(system, times) if has_time else []
        self._check_names()

    def _make_axes(self, spec: SweepSpec, fixed: set[int]) -> list[Axis]:
        axes: list[Axis] = []
        for name, axis_spec in spec.axes.items():
            with blaming(f"axes.{name}"):
                axis = make_axis(name, axis_spec, self.system, self.base)
                rivals = {index: f"the axis '{other.name}'" for other in axes for index in other.inputs}
                rivals |= {} if axis.is_relative else dict.fromkeys(fixed, "'set'")
                for index in filter(rivals.__contains__, axis.inputs):
                    raise InputError(
                        f"{self.system.inputs[index].name} is also set by {rivals[index]}. Keep one."
                    )
            axes.append(axis)
        return axes

    def _check_names(self) -> None:
        def meaning(coordinate: Coordinate) -> str:
            is_own = coordinate.name == coordinate.dimension
            return "an axis" if is_own else f"a coordinate along {coordinate.dimension}"

        coordinates = self.coordinates.copy()
        if len(self.schedule.save_at):
            coordinates.pop(-1 - len(self.system.calendars))  # time itself
        check_names(
            [*((c.name, meaning(c)) for c in coordinates), *((r.name, "an output") for r in self.outputs)]
        )

    @functools.cached_property
    def program(self) -> Program:
        outputs = [output for result in self.outputs for output in result.outputs]
        return Program(self.system, outputs, METHODS[self.spec.solver.method])

    @property
    def bytes_per_run(self) -> int:
        return sum(result.values_per_run * np.dtype(result.dtype).itemsize for result in self.results)

    @property
    def working_bytes_per_run(self) -> int:
        """What the kernel reads and writes, which is always float64."""
        swept = sum(len(axis.inputs) for axis in self.axes)
        return 8 * (swept + sum(result.values_per_run for result in self.results))

    @property
    def typical_seconds_per_run(self) -> float:
        program, schedule = self.program, self.schedule
        per_stage = program.routines["rates"].cost + 2 * program.width
        per_step = (
            program.method.evaluations * per_stage + program.routines["watch"].cost + 12 * program.track_count
        )
        computing = (schedule.stop - schedule.start) / schedule.step * per_step / _INSTRUCTIONS_PER_SECOND
        return _SECONDS_TO_START_RUN + computing + self.bytes_per_run / _BYTES_PER_SECOND

    def blocks(self, block_runs: int | None = None) -> Blocks:
        runs = block_runs or default_block_runs(
            self.runs, self.typical_seconds_per_run, self.working_bytes_per_run
        )
        return Blocks.of_at_most(runs, self.grid)

    def swept_inputs(self, region: Region) -> dict[int, Floats]:
        """The value of each swept input in each of the region's runs, in C order."""
        shape = region_shape(region)
        swept = {}
        for dimension, (axis, part) in enumerate(zip(self.axes, region, strict=True)):
            trailing = [1] * (len(shape) - dimension - 1)
            for index, row in zip(axis.inputs, axis.values(np.arange(part.start, part.stop)), strict=True):
                swept[index] = np.broadcast_to(row.reshape(-1, *trailing), shape).ravel()
        return swept

    @functools.cached_property
    def record(self) -> tuple[str, str]:
        """The model's files and the sweep as JSON: all that is needed to make this plan again."""
        sweep = self.spec.model_dump(exclude_none=True)
        return json.dumps(self.model._files, ensure_ascii=False), json.dumps(sweep, ensure_ascii=False)

    @functools.cached_property
    def fingerprint(self) -> str:
        texts = [*self.model._files.values(), self.record[1]]
        return hashlib.sha256(json.dumps(texts).encode()).hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return from_record, self.record


@functools.lru_cache(maxsize=4)
def from_record(files: str, sweep: str) -> Plan:
    return Plan(from_files(tuple(json.loads(files).items())), validate(json.loads(sweep)))
