"""The rules for giving an input a value, the same in a model's cases and in a sweep."""

import itertools
import math
import unicodedata
from collections.abc import Callable, Collection, Iterable
from typing import TypeVar

from fastsim.errors import InputError, suggest
from fastsim.formatting import format_number
from fastsim.ir.system import INITIAL_PREFIX, Input, System

Value = TypeVar("Value")

_COMPUTED = "'{}' is computed by the model. Set the parameters that it depends on instead."


def find_inputs(system: System, label: str) -> tuple[int, ...]:
    """The indices of the inputs that `label` sets: a name, or part of an array as in "C[young, other]"."""
    name, bracket, rest = unicodedata.normalize("NFC", label).partition("[")
    if name not in system.settable:
        if INITIAL_PREFIX + name in system.settable:
            raise InputError(f"'{name}' is a state. To set where it starts, write '{INITIAL_PREFIX}{label}'.")
        for index, key in [
            (system.timing.stop_input, "time.stop"),
            (system.timing.step_input, "solver.step"),
        ]:
            if index is not None and system.inputs[index].name == name:
                raise InputError(f"'{name}' follows the sweep's {key}. Set that instead.")
        if name in system.variables:
            raise InputError(_COMPUTED.format(name))
        raise InputError(f"'{name}' is not a parameter of {system.name}. {suggest(name, system.settable)}")
    dims, inputs = system.settable[name]
    subscripts = [each.strip() for each in rest.removesuffix("]").split(",")] if bracket else list(dims)
    if len(subscripts) != len(dims) or (bracket and not rest.endswith("]")):
        advice = (
            f"It runs over {', '.join(dims)}: name an element of each." if dims else "It is not an array."
        )
        raise InputError(f"'{label}' has the wrong subscripts. {advice}")
    chosen = []
    for dim, subscript in zip(dims, subscripts, strict=True):
        elements = system.dimensions[dim]
        if subscript != dim and subscript not in elements:
            raise InputError(f"'{subscript}' is not an element of {dim}. {suggest(subscript, elements)}")
        chosen.append(elements if subscript == dim else (subscript,))
    if not bracket:
        return tuple(inputs)
    labels = {f"{name}[{','.join(key)}]" for key in itertools.product(*chosen)}
    if not (found := tuple(index for index in inputs if system.inputs[index].name in labels)):
        raise InputError(_COMPUTED.format(label))
    return found


def check_value(target: Input, value: float) -> None:
    if not math.isfinite(value):
        raise InputError(f"{target.name} = {value} is not a finite number. Give it one.")
    if value not in target.bounds:
        raise InputError(
            f"{target.name} = {format_number(value)} is outside its bounds {target.bounds}. "
            "Use a value within them, or widen them in the model."
        )


def by_input(
    settings: Iterable[tuple[Collection[int], Value]], clash: Callable[[int, Value, Value], InputError]
) -> dict[int, Value]:
    """What each input gets. A part of an array wins over the whole, and any other overlap is a `clash`."""
    setters: dict[int, tuple[set[int], Value]] = {}
    for inputs, value in sorted(settings, key=lambda setting: -len(setting[0])):
        part = set(inputs)
        for index in sorted(part):
            if index in setters and not part < setters[index][0]:
                raise clash(index, setters[index][1], value)
            setters[index] = part, value
    return {index: value for index, (_, value) in setters.items()}


def resolve(system: System, settings: Iterable[tuple[str, float]]) -> dict[int, float]:
    """Checked values, by the index of their input."""
    found = [(find_inputs(system, label), value) for label, value in settings]
    values = by_input(
        found, lambda index, *_: InputError(f"{system.inputs[index].name} is set twice. Keep one.")
    )
    for index, value in values.items():
        check_value(system.inputs[index], value)
    return values
