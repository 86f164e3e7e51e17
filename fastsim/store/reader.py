"""Opens a store as a dataset."""

import os

import xarray
from zarr.storage import LocalStore

from fastsim.errors import InputError, StoreError
from fastsim.store.folder import Folder


def open_results(store: str | os.PathLike[str]) -> xarray.Dataset:
    """The finished sweep in `store`. Values are read when they are used."""
    folder = Folder.at(store)
    if folder.attributes() is None:
        problem = "is not a fastsim store" if folder.path.exists() else "does not exist"
        raise InputError(f"{folder.path} {problem}. Give the path that the sweep was written to.")
    if not folder.is_laid_out or len(folder.done_blocks()) < folder.blocks().count:
        raise StoreError(f"{folder.path} is unfinished. Run the same sweep into it again to complete it.")
    dataset: xarray.Dataset = xarray.open_zarr(
        LocalStore(folder.path, read_only=True), consolidated=False, decode_timedelta=False
    )
    return dataset
