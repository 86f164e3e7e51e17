"""Runs a plan's blocks with Dask, on threads or on a cluster, into memory or a store."""
