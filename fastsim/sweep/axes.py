"""The axes of a sweep. Each turns positions along its dimension into values of the model's inputs."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from fastsim.errors import InputError, suggest
from fastsim.kernel.request import Floats
from fastsim.model.settings import check_value, find_inputs
from fastsim.model.system import System
from fastsim.sweep import spacing
from fastsim.sweep.labels import Coordinate, attributes
from fastsim.sweep.schema import AxisSpec
from fastsim.sweep.spacing import Positions


@dataclass(frozen=True, kw_only=True)
class Axis:
    name: str
    size: int
    inputs: tuple[int, ...]
    values: Callable[[Positions], Floats]  # a row for each input, a column for each position
    coordinates: list[Coordinate]
    is_relative: bool = False  # whether it multiplies what the case and `set` give


def make_axis(name: str, spec: AxisSpec, system: System, base: Floats) -> Axis:
    """`base` holds each input's value where no axis sets it."""
    return (_case_axis if spec.cases else _value_axis)(name, spec, system, base)


def resolve(system: System, settings: Mapping[str, float]) -> dict[int, float]:
    """Checked values, by the index of their input."""
    values: dict[int, float] = {}
    for name, value in settings.items():
        for index in find_inputs(system, name):
            if index in values:
                raise InputError(f"{system.inputs[index].name} is set twice. Keep one.")
            check_value(system.inputs[index], value)
            values[index] = value
    return values


def case_values(system: System, name: str) -> dict[int, float]:
    if name not in system.cases:
        raise InputError(f"{system.name} has no case '{name}'. {suggest(name, system.cases)}")
    return system.cases[name].values


def input_coordinates(
    axis: str, size: int, system: System, inputs: tuple[int, ...], values: Callable[[Positions], Floats]
) -> list[Coordinate]:
    """What an axis sets, as coordinates along it."""
    return [
        Coordinate(
            name=target.name,
            dimension=axis,
            size=size,
            values=functools.partial(lambda row, positions: values(positions)[row], row),
            attributes=attributes(target.description or target.name, target.unit),
        )
        for row, target in enumerate(system.inputs[index] for index in inputs)
    ]


def _levels(spec: AxisSpec) -> tuple[int, Callable[[Positions], Floats], tuple[float, float]]:
    """How many numbers an axis has, a function for them, and the two most extreme."""
    if spec.values is not None:
        listed = np.array(spec.values)
        distinct, counts = np.unique(listed, return_counts=True)
        if counts.max() > 1:
            raise InputError(f"{distinct[counts.argmax()]} is listed twice. List each value once.")
        return len(listed), listed.__getitem__, (distinct[0], distinct[-1])
    first, last, count = spec.linspace or spec.logspace or (0, 0, 0)
    if spec.logspace and np.sign(first) * np.sign(last) <= 0:
        raise InputError(
            "logspace takes values, not exponents, and cannot reach or cross 0: [0.001, 0.1, 3]."
        )
    levels = functools.partial(spacing.linear if spec.linspace else spacing.geometric, first, last, count)
    if count > 1 and not np.diff(levels(np.array([[0, 1], [count - 2, count - 1]]).ravel()))[::2].all():
        raise InputError("its values would not all differ. Widen the range, or ask for fewer.")
    return count, levels, (first, last)


def _value_axis(name: str, spec: AxisSpec, system: System, base: Floats) -> Axis:
    size, levels, extremes = _levels(spec)
    inputs = tuple(resolve_names(system, spec.sets or spec.scales or [name]))
    factors = scalable(system, inputs, base) if spec.scales else np.ones(len(inputs))
    for index, factor in zip(inputs, factors, strict=True):
        for extreme in extremes:
            check_value(system.inputs[index], float(factor * extreme))

    def values(positions: Positions) -> Floats:
        return np.outer(factors, levels(positions))

    coordinates = input_coordinates(name, size, system, inputs, values)
    if spec.scales or name not in (coordinate.name for coordinate in coordinates):
        targets = ", ".join(spec.sets or spec.scales or [name])
        units = {system.inputs[index].unit for index in inputs}
        labels = attributes(targets, units.pop() if len(units) == 1 else "")
        if spec.scales:
            labels = attributes(f"factor on {targets}", "1")
        own = Coordinate(name=name, dimension=name, size=size, values=levels, attributes=labels)
        coordinates = [own, *(coordinate for coordinate in coordinates if coordinate.name != name)]
    return Axis(
        name=name,
        size=size,
        inputs=inputs,
        values=values,
        coordinates=coordinates,
        is_relative=bool(spec.scales),
    )


def resolve_names(system: System, names: list[str]) -> list[int]:
    return list(dict.fromkeys(index for name in names for index in find_inputs(system, name)))


def scalable(system: System, inputs: tuple[int, ...], base: Floats) -> Floats:
    for index in inputs:
        if np.isnan(base[index]):
            raise InputError(
                f"{system.inputs[index].name} is worked out from parameters, so it has no value to scale. "
                "Scale those parameters, or give it a value in 'set'."
            )
    return base[list(inputs)]


def _case_axis(name: str, spec: AxisSpec, system: System, base: Floats) -> Axis:
    cases = {
        label: case_values(system, label) if settings is None else resolve(system, settings)
        for label, settings in (spec.cases or {}).items()
    }
    inputs = tuple(sorted({index for case in cases.values() for index in case}))
    table = np.array([[case.get(index, base[index]) for case in cases.values()] for index in inputs])
    table = table.reshape(len(inputs), len(cases))

    def values(positions: Positions) -> Floats:
        return table[:, positions]

    labels = np.array(list(cases), dtype=object)
    own = Coordinate(
        name=name, dimension=name, size=len(cases), values=labels.__getitem__, attributes=attributes(name)
    )
    coordinates = [own, *input_coordinates(name, len(cases), system, inputs, values)]
    return Axis(name=name, size=len(cases), inputs=inputs, values=values, coordinates=coordinates)
