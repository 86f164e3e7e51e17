"""Turns a Python function into model text, by calling it with values that record what is done to them."""

from fastsim.model.python.trace import Trace

__all__ = ["Trace"]
