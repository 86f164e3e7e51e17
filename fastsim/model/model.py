"""The public face of a model, and the ways to get one."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from fastsim.errors import InputError, suggest
from fastsim.files.text import read_text, user_path
from fastsim.ir.system import System
from fastsim.model.language.builder import build
from fastsim.model.language.sources import EXTENSION, Sources
from fastsim.model.python import Trace

_BUILTIN = Path(__file__).parent / "builtin"
XMILE_SUFFIXES = (".xmile", ".stmx", ".itmx")


class Model:
    """A checked model. Get one from `load_model`, `Model.from_text` or `Model.from_function`."""

    def __init__(self, files: dict[str, str], folder: Path | None = None) -> None:
        self._files = files  # which gains the files that it includes or reads
        self._system = build(Sources(files, folder), default_name=Path(next(iter(files))).stem)

    @classmethod
    def from_text(cls, text: str) -> Model:
        """The model that `text` describes in the model language. Paths in it start from the current folder."""
        if not isinstance(text, str):
            raise InputError(
                f"from_text takes a string, not {type(text).__name__}. For a file, use load_model."
            )
        return _from_xmile(text, "model") if _is_markup(text) else cls({"model": text}, Path())

    @classmethod
    def from_function(
        cls,
        function: Callable[..., Any],
        states: Mapping[str, ArrayLike],
        parameters: Mapping[str, ArrayLike] | None = None,
        *,
        name: str | None = None,
        time: tuple[float, float] | None = None,
    ) -> Model:
        """The model whose rates are `function(t, y, **parameters)`, as for scipy's `solve_ivp`.

        `states` gives the initial values, in the order of `y`, and `parameters` the defaults. `time` is the
        default start and stop. The function is traced once; the model is its `text` from then on.
        """
        trace = Trace(function, states, parameters, name, time)
        model = cls.from_text(trace.text)
        trace.check(model._system)
        return model

    @property
    def name(self) -> str:
        return self._system.name

    @property
    def text(self) -> str:
        """The main file, as written."""
        return next(iter(self._files.values()))

    @property
    def parameters(self) -> dict[str, float]:
        """Each parameter's default."""
        inputs = (self._system.inputs[node.key] for node in self._system.parameters)
        return {each.name: each.default for each in inputs}

    @property
    def states(self) -> tuple[str, ...]:
        return tuple(name for name, each in self._system.variables.items() if each.kind == "state")

    @property
    def variables(self) -> tuple[str, ...]:
        """Every name that a sweep can save or summarise."""
        return tuple(self._system.variables)

    @property
    def cases(self) -> dict[str, dict[str, float]]:
        """What each named case sets."""
        inputs = self._system.inputs
        return {
            name: {inputs[index].name: value for index, value in case.values.items()}
            for name, case in self._system.cases.items()
        }

    def __repr__(self) -> str:
        return f"<fastsim.Model {self.name}: {len(self.states)} states, {len(self.parameters)} parameters>"

    def __reduce__(self) -> tuple[Any, ...]:
        return from_files, (tuple(self._files.items()),)


@functools.lru_cache(maxsize=16)
def from_files(files: tuple[tuple[str, str], ...]) -> Model:
    """A model travels as text, and is built once in each process."""
    return Model(dict(files))


def system_of(model: Model) -> System:
    """A model's equations. Like `files_of`, it is no method, since all of a model's methods are public."""
    return model._system


def files_of(model: Model) -> dict[str, str]:
    """The text of everything that a model is made from, by name, the main file first."""
    return model._files


def extended(model: Model, texts: Mapping[str, str]) -> Model:
    """The model with further declarations. Each text has a name, under which its faults are quoted."""
    return from_files(
        (*model._files.items(), *((EXTENSION.format(name), text) for name, text in texts.items()))
    )


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.model"))


def load_model(source: str | os.PathLike[str]) -> Model:
    """A built-in model by its name, or the model in a file."""
    return find_model(source, Path())


def find_model(source: object, folder: Path) -> Model:
    """The model that `source` stands for, with a relative path taken from `folder`."""
    if isinstance(source, Model):
        return source
    if callable(source):
        raise InputError("A function is not yet a model. Pass it to fastsim.Model.from_function.")
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A model is a built-in name, a path or a fastsim.Model, not {type(source).__name__}."
        )
    if isinstance(source, str) and "\n" in source:
        raise InputError("This looks like a model's text, not its name. Pass it to fastsim.Model.from_text.")
    if source in builtin_names():
        return _builtin(source)
    path = folder / user_path(source)
    if not path.suffix and not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises for a long name)
        nearby = [
            *builtin_names(),
            *(file.name for end in (".model", *XMILE_SUFFIXES) for file in folder.glob(f"*{end}")),
        ]
        raise InputError(f"There is no built-in model or file '{source}'. {suggest(str(source), nearby)}")
    return _from_path(path)


def _from_path(path: Path) -> Model:
    text = read_text(path)
    if path.suffix.lower() in XMILE_SUFFIXES or _is_markup(text):
        return _from_xmile(text, path.name)
    try:
        return Model({path.name: text}, path.parent)
    except InputError:
        if path.suffix.lower() != ".toml":
            raise
    raise InputError(f"{path} is not a model. Run a sweep file with `fastsim run`, or with Sweep.from_file.")


def load_xmile(path: Path) -> Model:
    return _from_xmile(read_text(path), path.name)


def _is_markup(text: str) -> bool:
    return text.lstrip("\ufeff \t\r\n").startswith("<")


def _from_xmile(xml: str, file: str) -> Model:
    """The translation is the model's text from here on, so a store or a worker never needs the file."""
    from fastsim.model.stock_flow import translate

    translation = translate(xml, file)
    with translation.blamed():
        return Model({f"{Path(file).stem}.model": translation.text})


@functools.cache
def _builtin(name: str) -> Model:
    return _from_path(_BUILTIN / f"{name}.model")
