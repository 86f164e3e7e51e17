"""From a `System` and the outputs asked for to the routines of a `Program`. It needs no Numba."""
