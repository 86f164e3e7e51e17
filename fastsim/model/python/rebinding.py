"""Copies a function so that the names in it lead to what can handle traced numbers.

NumPy calls back only when an argument is traced. It does not for `np.zeros(3)`, nor does Python for `max`.
So the copy, and those of the helpers that it names, see stand-ins. Nothing outside the copies changes.
"""

import contextlib
import functools
import inspect
import math
import random
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NoReturn, cast

import numpy as np

from fastsim.model.python.refusals import LIBRARIES, TraceError
from fastsim.model.python.replacements import BUILTINS
from fastsim.model.python.values import call_function, call_ufunc, is_traced

_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
_INSTALLED = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_FOR_MATH = {"pow": "power", "fsum": "sum", "atan2": "arctan2"}
_FOR_MATH |= {f"a{name}": f"arc{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}


def rebind(function: Callable[..., Any]) -> Callable[..., Any]:
    if inspect.isfunction(method := type(function).__call__) and not hasattr(function, "py_func"):
        function = MethodType(method, function)
    return cast(Callable[..., Any], _Rebinder(_package(function)).stand_in(function))


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


class _View:
    """An object whose attributes are stand-ins."""

    def __init__(self, original: Any, stand_in: Callable[[Any], Any]) -> None:
        self._original, self._stand_in = original, stand_in

    def __getattr__(self, name: str) -> Any:
        return self._stand_in(getattr(self._original, name))


class _Ufunc:
    def __init__(self, ufunc: np.ufunc) -> None:
        self._ufunc = ufunc

    def __call__(self, *inputs: Any, **options: Any) -> Any:
        return call_ufunc(self._ufunc, "__call__", *inputs, **options)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._ufunc, name)
        return functools.partial(call_ufunc, self._ufunc, name) if callable(attribute) else attribute


def _draw(*args: Any, **options: Any) -> NoReturn:
    raise TraceError(
        "a random number would be drawn once, and be the same for all runs and times. "
        "Make it a parameter and sweep it with a sample axis, or draw a series beforehand for np.interp."
    )


def _call_math(function: Callable[..., Any], *args: Any, **options: Any) -> Any:
    name = function.__name__
    if is_traced(args):
        other = _FOR_MATH.get(name, name)
        advice = f"Write np.{other} instead." if hasattr(np, other) else "Tabulate it for np.interp."
        raise TraceError(f"math.{name} takes plain numbers only. {advice}")
    return function(*args, **options)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _Rebinder:
    def __init__(self, package: str) -> None:
        self._package = package  # its functions are copied even if it is installed
        self._copies: dict[FunctionType, FunctionType] = {}
        self._globals: dict[int, dict[str, Any]] = {}

    def stand_in(self, value: Any) -> Any:
        if isinstance(value, (ModuleType, *_GENERATORS)):
            return _View(value, self.stand_in)
        if isinstance(value, np.ufunc):
            return _Ufunc(value)
        if isinstance(value, functools.partial):
            function, *args = map(self.stand_in, (value.func, *value.args))
            return functools.partial(function, *args, **self._stand_ins(value.keywords))
        if compiled_from := inspect.getattr_static(value, "py_func", None):
            return self.stand_in(compiled_from)
        return self._for_routine(value) if inspect.isroutine(value) else value

    def _stand_ins(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: self.stand_in(value) for name, value in values.items()}

    def _for_routine(self, routine: Any) -> Any:
        owner = getattr(routine, "__self__", None)
        if isinstance(owner, _GENERATORS) or routine is np.random.default_rng:
            return _draw
        if owner is math:
            return functools.partial(_call_math, routine)
        if isinstance(routine, MethodType):
            return MethodType(self.stand_in(routine.__func__), owner)
        if _package(routine) in LIBRARIES:
            return functools.partial(call_function, routine)
        if isinstance(routine, FunctionType):
            is_installed = routine.__code__.co_filename.startswith(_INSTALLED)
            if _package(routine) == self._package or not is_installed:
                return self._copies.get(routine) or self._copy(routine)
        return routine

    def _copy(self, function: FunctionType) -> FunctionType:
        original = function.__globals__
        if id(original) not in self._globals:
            self._globals[id(original)] = BUILTINS | original
        names = self._globals[id(original)]
        # A cell that holds data stays shared, because another function may assign to it.
        cells = [(cell, CellType() if _holds_code(cell) else cell) for cell in function.__closure__ or ()]
        copy = self._copies[function] = FunctionType(
            function.__code__, names, function.__name__, None, tuple(new for _, new in cells)
        )
        copy.__defaults__ = tuple(map(self.stand_in, function.__defaults__ or ()))
        copy.__kwdefaults__ = self._stand_ins(function.__kwdefaults__ or {})
        vars(copy).update(vars(function))
        for old, new in cells:
            if new is not old:
                new.cell_contents = self.stand_in(old.cell_contents)
        names |= {name: self.stand_in(original[name]) for name in _names(copy.__code__) if name in original}
        return copy


def _holds_code(cell: CellType) -> bool:
    with contextlib.suppress(ValueError):  # it is empty
        return callable(cell.cell_contents) or isinstance(cell.cell_contents, (ModuleType, *_GENERATORS))
    return False
