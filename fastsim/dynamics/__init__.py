"""Equilibria, stability, R0 and forward sensitivities of any model, for a batch of runs."""
