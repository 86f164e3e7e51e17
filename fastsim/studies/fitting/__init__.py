"""Estimates a model's parameters from observed series."""
