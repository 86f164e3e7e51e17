"""Results as Zarr stores and as xarray datasets. docs/results.md describes the format."""
