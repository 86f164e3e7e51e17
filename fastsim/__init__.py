"""Batch scenario runner for ODE and system-dynamics models. These names are the whole public API."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from fastsim.errors import FastsimError, FastsimWarning, InputError, StoreError
from fastsim.version import __version__

if TYPE_CHECKING:
    from fastsim.api import Sweep, find_equilibria, simulate
    from fastsim.model import Model, load_model
    from fastsim.plotting.figure import plot
    from fastsim.results.sensitivity import sobol_indices
    from fastsim.store.reader import open_results
    from fastsim.studies.fitting.estimate import fit

__all__ = [
    "FastsimError",
    "FastsimWarning",
    "InputError",
    "Model",
    "StoreError",
    "Sweep",
    "__version__",
    "find_equilibria",
    "fit",
    "load_model",
    "open_results",
    "plot",
    "simulate",
    "sobol_indices",
]

# Numba, Zarr and xarray take seconds to import, so a name loads when it is first used.
_HOMES = {
    "Model": "fastsim.model",
    "Sweep": "fastsim.api",
    "find_equilibria": "fastsim.api",
    "fit": "fastsim.studies.fitting.estimate",
    "load_model": "fastsim.model",
    "open_results": "fastsim.store.reader",
    "plot": "fastsim.plotting.figure",
    "simulate": "fastsim.api",
    "sobol_indices": "fastsim.results.sensitivity",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'fastsim' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
