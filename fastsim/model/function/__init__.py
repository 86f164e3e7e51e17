"""The way out of a model: its equations as a Python function, for scipy's solvers."""
