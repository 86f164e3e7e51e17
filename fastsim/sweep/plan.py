"""A sweep, checked against its model and with every default filled in."""

from __future__ import annotations

import functools
import hashlib
import json
import math
from typing import Any

import numpy as np

from fastsim.compiler.methods import METHODS, Method
from fastsim.compiler.program import Program
from fastsim.compiler.statistics import Floats, Output
from fastsim.errors import blaming
from fastsim.ir.settings import resolve
from fastsim.model.model import Model, as_run_by, from_files
from fastsim.sweep import timing
from fastsim.sweep.analyses import ELASTICITY_TO, NOTHING, elasticity_coordinate, make_analyses
from fastsim.sweep.axes.axis import listed
from fastsim.sweep.axes.grids import case_values
from fastsim.sweep.axes.making import make_axes
from fastsim.sweep.axes.table_values import RunsTable
from fastsim.sweep.blocks import Blocks, Region, default_block_runs, region_shape
from fastsim.sweep.check_outputs import Witnesses, find_witnesses
from fastsim.sweep.labels import check_names
from fastsim.sweep.outputs import STATUS, STEP_ERROR, make_results
from fastsim.sweep.schema import SweepSpec, validate

# A typical core, for sizing blocks.
_INSTRUCTIONS_PER_SECOND = 2e10
_BYTES_PER_SECOND = 5e8
_SECONDS_TO_START_RUN = 5e-8
_TYPICAL_ADAPTIVE_STEPS = 80


class Plan:
    def __init__(self, model: Model, spec: SweepSpec) -> None:
        self.model = model
        method = timing.method_name(spec.solver, model._system)
        self._as_run = as_run_by(model, method)
        self.system = system = self._as_run._system
        self.base = np.array([target.default for target in system.inputs])
        with blaming("case"):
            from_case = {} if spec.case is None else case_values(system, spec.case)
        with blaming("set"):
            fixed = resolve(system, spec.set.items())
        for index, value in (from_case | fixed).items():
            self.base[index] = value
        self.axes = make_axes(spec.axes, system, self.base, fixed)
        self.grid = tuple(axis.size for axis in self.axes)
        self.runs = math.prod(self.grid)

        self.method = METHODS[method]()
        with blaming("time"):
            time = timing.complete_time(spec.time, spec.solver, system)
            times = timing.save_times(time)
        with blaming("solver"):
            solver = timing.complete_solver(spec.solver, system, time)
        for index, value in timing.followers(system, time, solver).items():
            self.base[index] = value
        with blaming("output"):
            saved = make_results(spec.output, system, len(times))
            self.analyses = make_analyses(spec.output, self._as_run, saved, self.method)
        # The kernel computes the outputs, and the results are stored.
        needs = [need for each in self.analyses for need in each.needs if need not in saved]
        self.outputs = [*saved, *needs] or [NOTHING]
        derived = [result for each in self.analyses for result in each.results]
        self.results = [*saved, *derived, *[STEP_ERROR] * (solver.check == "all"), STATUS]
        self.spec = spec.model_copy(
            update={"set": dict(sorted(spec.set.items())), "time": time, "solver": solver}
        )

        dims = dict.fromkeys(dim for result in self.results for dim in result.sizes)
        self.schedule = timing.make_schedule(time, solver, times if "time" in dims else times[:0])
        self.coordinates = [coordinate for axis in self.axes for coordinate in axis.coordinates]
        for dim in dims:
            if dim == "time":
                self.coordinates += timing.time_coordinates(system, times)
            elif dim == ELASTICITY_TO and dim not in system.dimensions:
                self.coordinates.append(elasticity_coordinate(system))
            else:
                self.coordinates.append(listed(dim, dim, np.array(system.dimensions[dim], dtype=object)))
        check_names(
            [
                *((axis.name, "an axis") for axis in self.axes),
                *((dim, "a dim of the model") for dim in dims if dim != "time"),
                *(
                    (c.name, f"a coordinate along {c.dimension}")
                    for c in self.coordinates
                    if c.name != c.dimension
                ),
                *((result.name, "an output") for result in self.results[:-1]),
            ]
        )

    def with_step(self, step: float) -> Plan:
        solver = self.spec.solver.model_copy(update={"step": step})
        return Plan(self.model, self.spec.model_copy(update={"solver": solver}))

    @functools.cached_property
    def witnesses(self) -> Witnesses:
        """A fixed-step kernel can always give these, so that checking needs no other kernel."""
        return Witnesses() if self.method.is_adaptive else find_witnesses(self.outputs, self.system)

    @functools.cached_property
    def program(self) -> Program:
        outputs = [output for result in self.outputs for output in result.outputs]
        return make_program(self._as_run, (*outputs, *self.witnesses.outputs), self.method)

    @property
    def bytes_per_run(self) -> int:
        return sum(result.values_per_run * np.dtype(result.dtype).itemsize for result in self.results)

    @property
    def working_bytes_per_run(self) -> int:
        """What the kernel reads and writes, which is always float64."""
        swept = sum(len(axis.settings) for axis in self.axes)
        return 8 * (swept + sum(result.values_per_run for result in self.results))

    @property
    def typical_seconds_per_run(self) -> float:
        program, schedule = self.program, self.schedule
        per_stage = program.routines["rates"].cost + 2 * program.width
        per_step = (
            self.method.evaluations * per_stage + program.routines["watch"].cost + 12 * program.track_count
        )
        if self.method.is_adaptive:
            steps = max(_TYPICAL_ADAPTIVE_STEPS, (schedule.stop - schedule.start) / schedule.max_step)
        else:
            steps = (
                (schedule.stop - schedule.start) / schedule.step * (3 if STEP_ERROR in self.results else 1)
            )
        return (
            _SECONDS_TO_START_RUN
            + steps * per_step / _INSTRUCTIONS_PER_SECOND
            + sum(analysis.seconds_per_run for analysis in self.analyses)
            + self.bytes_per_run / _BYTES_PER_SECOND
        )

    def blocks(self, block_runs: int | None = None) -> Blocks:
        if block_runs:
            return Blocks.of_at_most(block_runs, self.grid)
        runs = default_block_runs(self.runs, self.typical_seconds_per_run, self.working_bytes_per_run)
        return Blocks.of_at_most(runs, self.grid).without_padding()

    def swept_inputs(self, region: Region) -> dict[int, Floats]:
        """The value of each swept input in each of the region's runs, in C order."""
        shape = region_shape(region)
        swept: dict[int, Floats] = {}
        for dimension, (axis, part) in enumerate(zip(self.axes, region, strict=True)):
            trailing = [1] * (len(shape) - dimension - 1)
            for setting in axis.settings:
                row = setting.values(np.arange(part.start, part.stop))
                swept |= dict.fromkeys(
                    setting.inputs, np.broadcast_to(row.reshape(-1, *trailing), shape).ravel()
                )
        return swept

    @functools.cached_property
    def record(self) -> tuple[str, str]:
        """The model's files and the sweep as JSON: with its tables, all that is needed to make this plan again."""
        sweep = self.spec.model_dump(exclude_none=True)
        return json.dumps(self.model._files, ensure_ascii=False), json.dumps(sweep, ensure_ascii=False)

    @functools.cached_property
    def fingerprint(self) -> str:
        texts = [*self.model._files.values(), self.record[1]]
        return hashlib.sha256(json.dumps(texts).encode()).hexdigest()

    def __reduce__(self) -> tuple[Any, ...]:
        return from_record, (*self.record, *(axis.table for axis in self.spec.table_axes.values()))


@functools.lru_cache(maxsize=16)
def make_program(model: Model, outputs: tuple[Output, ...], method: Method) -> Program:
    """Staging a large model takes longer than running it once, and a loop may run it many times."""
    return Program(model._system, outputs, method)


@functools.lru_cache(maxsize=4)
def from_record(files: str, sweep: str, *tables: RunsTable) -> Plan:
    return Plan(from_files(tuple(json.loads(files).items())), validate(json.loads(sweep)).with_tables(tables))
