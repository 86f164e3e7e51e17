"""The `[fit]` table of a fit file, and the observations that it names."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, Field
from scipy.optimize import brentq

from fastsim.arrays import Floats
from fastsim.errors import InputError, error_context, suggest, warn
from fastsim.files.table import open_columns
from fastsim.files.table.columns import alike
from fastsim.formatting import format_number
from fastsim.ir.graph import TIME, evaluate
from fastsim.ir.system import System
from fastsim.model.model import Model, extended, system_of
from fastsim.studies.fitting.pooling import pooling_warning
from fastsim.validation import Interval, Section

_CALENDAR_CHECKS = 257  # times at which a calendar is seen to rise


@dataclass(frozen=True)
class Observations:
    clock: Floats  # as the data count time
    values: Floats  # (row, series), NaN in gaps
    weights: Floats  # the same, 0 in gaps


def _one_line(expression: str) -> str:
    if len(expression.strip().splitlines()) != 1:
        raise ValueError('an expression is one line, as in "100 * O".')
    return expression


class FitSpec(Section):
    examples: ClassVar = {
        "data": '"survey.csv"',
        "observe": '{ obese = "100 * O" }',
        "free": "{ beta = [0, 1] }",
        "weights": "{ obese = 2 }",
    }

    data: Any
    sheet: str | None = None
    time: str = "time"
    observe: dict[str, Annotated[str, AfterValidator(_one_line)]] = Field(min_length=1)
    free: dict[str, Interval] = Field(min_length=1)
    weights: dict[str, Annotated[float, Field(ge=0)] | str] = Field(default_factory=dict)

    @staticmethod
    def is_data(place: tuple[object, ...]) -> bool:
        return place == ("data",)


def with_observed(model: Model, observe: Mapping[str, str]) -> tuple[Model, list[str]]:
    """The model with a variable for each expression, and their names."""
    names = {series: f"_observed_{number}" for number, series in enumerate(observe)}
    lines = {f"fit.observe.{series}": f"{name} = {observe[series].strip()}" for series, name in names.items()}
    model = extended(model, lines)
    for series, name in names.items():
        if system_of(model).variables[name].dims:
            raise InputError(f"fit.observe.{series} is an array. Name one element of it, or take a sum.")
    return model, list(names.values())


def read_observations(table: FitSpec, folder: Path, system: System) -> Observations:
    series, weights = list(table.observe), table.weights
    for name in weights:
        if name not in series:
            raise InputError(f"fit.weights: '{name}' is not observed. {suggest(name, series)}")
    names = [table.time, *series, *(each for each in weights.values() if isinstance(each, str))]
    with error_context("fit.data"):
        data = open_columns(table.data, folder, names, sheet=table.sheet)
        if table.time == "time" and not alike("time", data.headings):
            raise data.error("there is no column 'time'. Name the column of times, as in time = \"year\".")
        columns = {name: data.numbers(data.find(name)) for name in names}
    clock, values = columns[table.time], np.column_stack([columns[name] for name in series])
    factors = np.ones_like(values)
    for place, name in enumerate(series):
        weight = weights.get(name, 1)
        factors[:, place] = columns[weight] if isinstance(weight, str) else weight
        if np.isnan(values[:, place]).all():
            raise InputError(f"the data have no value of '{name}'. Add some, or do not observe it.")
    is_seen = ~np.isnan(values)
    for is_faulty, fault in [
        (is_seen & ~np.isfinite(clock)[:, None], f"has no {table.time}. Give it one"),
        (np.isinf(values), "has an infinite value. Leave a gap there"),
        (is_seen & ~((factors >= 0) & (factors < np.inf)), "has no weight of 0 or more. Give it one"),
    ]:
        if is_faulty.any():
            raise InputError(f"{data.place(int(is_faulty.any(axis=1).argmax()))} {fault}.")
    kept = np.flatnonzero(is_seen.any(axis=1))
    if message := pooling_warning(data, set(map(data.find, names)), kept, clock[kept], values[kept], system):
        warn(message)
    return Observations(clock[kept], values[kept], np.where(is_seen, factors, 0)[kept])


def find_clock(system: System, name: str) -> str:
    """The coordinate that a column of this name counts in: a calendar, or `time`."""
    unit = system.timing.unit
    clocks = dict.fromkeys(["time", "t", *([unit, f"{unit}s"] if unit else [])], "time")
    clocks |= {calendar: calendar for calendar in system.calendars}
    for known, clock in reversed(clocks.items()):
        if known.casefold() == name.casefold():
            return clock
    raise InputError(
        f"fit.time: '{name}' is neither the model's time nor one of its calendars. Call the column "
        f"{' or '.join(['time', *system.calendars])}, or add a line such as 'calendar {name} = time / 7' to the model."
    )


def model_times(system: System, clock: str, readings: Floats, start: float, stop: float) -> Floats:
    """The times at which `clock` shows these readings."""
    node = TIME if clock == "time" else system.calendars[clock].nodes[0]
    shown = evaluate([node], {TIME: np.linspace(start, stop, _CALENDAR_CHECKS)})[0]
    if not np.ndim(shown) or not (np.diff(shown) > 0).all():
        raise InputError(f"the calendar {clock} does not rise steadily. Give the data in the model's time.")
    slack = 1e-12 * np.abs(shown).max()
    if len(outside := readings[(readings < shown[0] - slack) | (readings > shown[-1] + slack)]):
        raise InputError(
            f"the data have {clock} = {format_number(outside[0])}, outside the run from {shown[0]:g} to "
            f"{shown[-1]:g}. Remove that row, or change start or stop in [time]."
        )
    readings = readings.clip(shown[0], shown[-1])
    if clock == "time":
        return readings

    def ahead(time: float, reading: float) -> float:
        return float(evaluate([node], {TIME: time})[0] - reading)

    # Rounding puts a time that was meant to be on a step or a switch exactly there.
    roots = [brentq(ahead, start, stop, args=(reading,), xtol=1e-15 * (stop - start)) for reading in readings]
    return np.round(roots, 10 - int(np.log10(stop - start))).clip(start, stop)
