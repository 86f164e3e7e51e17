"""Batch scenario runner for ODE and system-dynamics models."""

# The public names are those in __init__.pyi. Each loads on first use: Numba, Zarr and xarray take seconds.
# So does the loader, because the command cannot handle Ctrl-C until this file has run.


def __getattr__(name: str) -> object:
    import lazy_loader

    load, _, names = lazy_loader.attach_stub(__name__, __file__)
    globals()[name] = found = names if name == "__all__" else load(name)
    return found


def __dir__() -> object:
    return __getattr__("__all__")
