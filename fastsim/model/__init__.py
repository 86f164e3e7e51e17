"""Models: text becomes declarations (`syntax`), and those an expression graph (`builder`, `graph`)."""

from fastsim.model.model import Model, builtin_names, load_model

__all__ = ["Model", "builtin_names", "load_model"]
