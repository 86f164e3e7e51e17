"""Figures of results. They need only a Dataset."""
