"""Vectors with a run in each lane: their Numba types, LLVM emission, linking and the cache. It knows no ODE."""
