"""Sweeps, single runs and repeated batches, from Python."""
