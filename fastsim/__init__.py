"""Batch scenario runner for ODE and system-dynamics models. These names are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastsim.errors import FastsimError, FastsimWarning, InputError, StoreError
from fastsim.version import __version__

if TYPE_CHECKING:
    from fastsim.api import Sweep, find_equilibria, simulate
    from fastsim.model import Model, load_model
    from fastsim.store.reader import open_results

__all__ = [
    "FastsimError",
    "FastsimWarning",
    "InputError",
    "Model",
    "StoreError",
    "Sweep",
    "__version__",
    "find_equilibria",
    "load_model",
    "open_results",
    "simulate",
]

# Numba, Zarr and xarray take seconds to import, so a name loads when it is first used.
_HOMES = {
    "Model": "fastsim.model",
    "Sweep": "fastsim.api",
    "find_equilibria": "fastsim.api",
    "load_model": "fastsim.model",
    "open_results": "fastsim.store.reader",
    "simulate": "fastsim.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastsim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
