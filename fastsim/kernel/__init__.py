"""From a model's graph to machine code that integrates many runs at once, one in each SIMD lane.

`program` and what it imports need no Numba. `kernel` is the way in to the rest.
"""
