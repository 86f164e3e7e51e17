"""Batch scenario runner for ODE and system-dynamics models."""

import lazy_loader

# The public names are those in __init__.pyi. Each loads on first use: Numba, Zarr and xarray take seconds.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
