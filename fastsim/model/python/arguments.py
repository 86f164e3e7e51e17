"""Checks what `from_function` is given, and matches the parameters with the function's arguments."""

import inspect
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastsim.errors import InputError, suggest
from fastsim.model.language.names import RESERVED

Values = dict[str, NDArray[np.float64]]
Caller = Callable[[Callable[..., Any], Any, Any, Mapping[str, Any]], Any]

_TIME_LIKE = re.compile(r"_*(t|tt|ts|times?|t_\w+|t\d)_*")
_STATE_LIKE = ("y", "Y", "y0", "state", "states")


def is_name(name: object) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(r"[^\W\d]\w*", name)) and name not in RESERVED


def named_values(given: object, role: str) -> Values:
    if not isinstance(given, Mapping):
        example = '{"S": 990, "I": 10}' if role == "states" else '{"beta": 0.3}'
        raise InputError(f"{role} maps names to numbers, as in {role}={example}.")
    values = {}
    for name, value in given.items():
        if not is_name(name):
            advice = f"Use letters, digits and _, and none of: {', '.join(RESERVED)}."
            raise InputError(f"{role}: {name!r} cannot be a name. {advice}")
        try:
            array = np.asarray(value)
            array = array.astype(float) if array.dtype.kind in "biufO" else np.array(math.nan)
        except (TypeError, ValueError, OverflowError):
            array = np.array(math.nan)
        if not array.size or not np.isfinite(array).all():
            advice = "Pass anything else to the function with functools.partial."
            raise InputError(f"{role}: {name} must be a finite number or an array of them. {advice}")
        values[name] = array
    return values


def time_span(time: Any) -> tuple[float, float]:
    try:
        start, stop = map(float, time)
    except (TypeError, ValueError):
        start = stop = math.nan
    if isinstance(time, str | Mapping) or not -math.inf < start < stop < math.inf:
        raise InputError("time is the start and a later stop, as in time=(0, 100).")
    return start, stop


def make_caller(function: Any, states: Collection[str], parameters: Collection[str]) -> Caller:
    """A function that calls f(t, y, ...). Parameters go by name, except to an f that takes only `*args`."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        kind = type(function).__name__
        raise InputError(f"from_function takes a function f(t, y, ...), not {kind}.") from None
    arguments = list(signature.parameters.values())
    kinds = {argument.kind for argument in arguments}
    leading = [each.name for each in arguments[:2] if each.kind <= each.POSITIONAL_OR_KEYWORD]
    if len(leading) < 2 and inspect.Parameter.VAR_POSITIONAL not in kinds:
        advice = "It must start with the time and the states: f(t, y)."
        raise InputError(f"The function takes {signature}. {advice}")
    if len(leading) == 2 and _is_swapped(leading[0], leading[1], states):
        raise InputError(
            f"The function takes ({', '.join(leading)}), which looks like odeint's order. Time comes first here: "
            "swap the two, or pass lambda t, y, **p: f(y, t, **p)."
        )
    # Python reads a name such as the micro sign as the Greek letter.
    keys = {unicodedata.normalize("NFKC", name): name for name in parameters}
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    named = [each for each in arguments[len(leading) :] if each.kind not in variadic]
    spare = [name for key, name in keys.items() if key not in {each.name for each in named}]
    for each in named:
        if each.name not in keys and each.default is each.empty:
            advice = f'Add it, as in parameters={{"{each.name}": 1.0}}.'
            if len(spare) > 1:
                listed = ", ".join(spare)
                advice = (
                    f"If it holds them all, pass lambda t, y, {listed}: f(t, y, ({listed})), "
                    "or for a dict, lambda t, y, **p: f(t, y, p)."
                )
            raise InputError(f"The function's argument '{each.name}' is not in parameters. {advice}")
    if spare and kinds.isdisjoint(variadic):
        advice = suggest(spare[0], [each.name for each in named]) if named else "Add it after t and y."
        raise InputError(f"parameters: the function has no argument '{spare[0]}'. {advice}")

    def call(target: Callable[..., Any], t: Any, y: Any, values: Mapping[str, Any]) -> Any:
        own = inspect.signature(target).parameters  # a copy's defaults are stand-ins
        args, options = [], {}
        for each in named:
            value = values[keys[each.name]] if each.name in keys else own.get(each.name, each).default
            if each.kind == each.KEYWORD_ONLY:
                options[each.name] = value
            else:
                args.append(value)
        if inspect.Parameter.VAR_KEYWORD in kinds:
            return target(t, y, *args, **options, **{name: values[name] for name in spare})
        return target(t, y, *args, *(values[name] for name in spare), **options)

    return call


def _is_swapped(first: str, second: str, states: Collection[str]) -> bool:
    if _TIME_LIKE.fullmatch(first) or second in states:
        return False
    starts_with_states = first in (*states, *_STATE_LIKE) and second not in _STATE_LIKE
    return starts_with_states or bool(_TIME_LIKE.fullmatch(second))
