"""Equilibria, thresholds and elasticities of any model, from its graph, for many runs at once.

Only `newton` and `settle` need Numba, so planning a sweep does not import it.
"""
