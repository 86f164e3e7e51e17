"""When a sweep starts, stops, steps and saves: the sweep's own settings over the model's."""

import math

import numpy as np

from fastsim.errors import InputError
from fastsim.kernel.request import Floats
from fastsim.model.graph import MEANINGS, TIME, Node, walk
from fastsim.model.system import System
from fastsim.sweep import spacing
from fastsim.sweep.labels import Coordinate, attributes
from fastsim.sweep.schema import SolverSpec, TimeSpec
from fastsim.text import format_number

_MOST_STEPS = 10**9
_MOST_SAVES = 10**7
_FINEST_STEP = 1e-12  # of the largest time; below it, rounding would be a good part of a step


def complete_time(spec: TimeSpec, system: System) -> TimeSpec:
    start = system.timing.start if spec.start is None else spec.start
    stop = system.timing.stop if spec.stop is None else spec.stop
    if stop is None:
        raise InputError(f"{system.name} does not say when to stop. Give a stop, as in stop = 100.")
    if not 0 < stop - start < math.inf:
        raise InputError(
            f"the stop, {format_number(stop)}, must come after the start, {format_number(start)}."
        )
    every = spec.save_every or (spacing.round_interval(stop - start) if spec.save_at is None else None)
    return spec.model_copy(update={"start": start, "stop": stop, "save_every": every})


def complete_solver(spec: SolverSpec, system: System, start: float, stop: float) -> SolverSpec:
    step = spec.step or system.timing.step
    if step is None:
        raise InputError(f"{system.name} has no step of its own. Give one, as in step = 0.1.")
    if (stop - start) / step > _MOST_STEPS:
        raise InputError(
            f"a step of {step:g} means {(stop - start) / step:.2g} steps a run. Use a longer one."
        )
    if step < _FINEST_STEP * max(abs(start), abs(stop)):
        raise InputError(
            f"a step of {step:g} is lost in the rounding of times near {stop:g}. Count time from 0."
        )
    return spec.model_copy(update={"step": step})


def save_times(spec: TimeSpec, start: float, stop: float) -> Floats:
    if spec.save_every is not None:
        if (stop - start) / spec.save_every > _MOST_SAVES:
            count = (stop - start) / spec.save_every
            raise InputError(
                f"save_every = {spec.save_every:g} means {count:.2g} times a run. Save less often."
            )
        return spacing.regular_times(start, stop, spec.save_every)
    times = np.unique(np.array(spec.save_at))
    if not len(times):
        raise InputError("save_at is empty. List some times; to save none, set the output's variables to [].")
    if outside := [time for time in (times[0], times[-1]) if not start <= time <= stop]:
        span = f"{format_number(start)} to {format_number(stop)}"
        raise InputError(
            f"save_at has {outside[0]:g}, outside the run from {span}. Remove it, or run for longer."
        )
    return times


def time_coordinates(system: System, times: Floats) -> list[Coordinate]:
    columns = [("time", times, attributes("time", system.timing.unit))]
    for name, calendar in system.calendars.items():
        labels = attributes(calendar.description or name, calendar.unit)
        columns.append((name, _at_times(calendar.nodes[0], times), labels))
    return [
        Coordinate(name=name, dimension="time", size=len(times), values=values.__getitem__, attributes=labels)
        for name, values, labels in columns
    ]


def _at_times(root: Node, times: Floats) -> Floats:
    """A function of time alone, rounded to the decimals that a person would type."""
    values = {TIME: times}
    with np.errstate(all="ignore"):
        for node in walk([root]):
            if node is not TIME:
                value = (
                    node.value if node.is_number else MEANINGS[node.op](*(values[arg] for arg in node.args))
                )
                values[node] = np.asarray(value, dtype=float)
    return np.array([float(f"{value:.15g}") for value in values[root]])
