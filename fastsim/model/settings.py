"""The rules for giving an input a value, the same in a model's cases and in a sweep."""

import math
import unicodedata

from fastsim.errors import InputError, suggest
from fastsim.model.system import INITIAL_PREFIX, Input, System
from fastsim.text import format_number


def find_inputs(system: System, name: str) -> tuple[int, ...]:
    """The indices of the inputs that `name` sets."""
    name = unicodedata.normalize("NFC", name)
    if name in system.settable:
        return system.settable[name]
    if INITIAL_PREFIX + name in system.settable:
        raise InputError(f"'{name}' is a state. To set where it starts, write '{INITIAL_PREFIX}{name}'.")
    if name in system.variables:
        raise InputError(
            f"'{name}' is computed by the model, so it cannot be set. Set the parameters that it depends on."
        )
    raise InputError(f"'{name}' is not a parameter of {system.name}. {suggest(name, system.settable)}")


def check_value(target: Input, value: float) -> None:
    if not math.isfinite(value):
        raise InputError(f"{target.name} = {value} is not a finite number. Give it one.")
    if value not in target.bounds:
        raise InputError(
            f"{target.name} = {format_number(value)} is outside its bounds {target.bounds}. "
            "Use a value within them, or widen them in the model."
        )
