"""Dask clusters: their files, starting and stopping them, and running blocks on them."""
