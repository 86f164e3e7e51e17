"""Models, and a folder for each way to write one. Every front end writes text in the model `language`."""

from fastsim.model.model import Model, builtin_names, load_model

__all__ = ["Model", "builtin_names", "load_model"]
