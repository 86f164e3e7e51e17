"""Integrates a batch of runs. `integrator` is the way in, and imports Numba only once it is called."""
