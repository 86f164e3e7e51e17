"""Writes a store. The driver alone creates metadata; a task writes whole chunks, then its block's marker."""

import warnings
from collections import Counter
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import LocalStore

from fastsim.errors import InputError
from fastsim.store import chunks
from fastsim.store.folder import RECORDS, Folder
from fastsim.store.metadata import store_attributes
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.labels import Coordinate
from fastsim.sweep.plan import Plan

_COORDINATE_CHUNK = 2**20
_KEEP_EMPTY_CHUNKS: Any = {"write_empty_chunks": True}  # so that a missing chunk always means damage


def check_destination(folder: Folder, plan: Plan) -> None:
    """Refuses a folder that holds anything but this plan's own store."""
    try:
        if folder.is_vacant:
            return
    except OSError as error:
        raise InputError(f"Cannot use {folder.path}: {error.strerror}. Choose another path.") from None
    attributes = folder.attributes()
    if attributes is None:
        raise InputError(
            f"{folder.path} exists and is not a fastsim store, so it is left alone. Choose another path."
        )
    if attributes["fingerprint"] != plan.fingerprint:
        raise InputError(
            f"{folder.path} holds the results of another sweep. Choose another path, or remove it."
        )


def create(folder: Folder, plan: Plan, blocks: Blocks) -> None:
    try:
        root = zarr.open_group(LocalStore(folder.path), mode="a", attributes=store_attributes(plan, blocks))
    except OSError as error:
        raise InputError(f"Cannot create {folder.path}: {error.strerror}. Choose another path.") from None
    for coordinate in plan.coordinates:
        _write_coordinate(root, coordinate)
    for result in plan.results:
        dimensions = [*(axis.name for axis in plan.axes), *result.sizes]
        # This attribute is how xarray tells coordinates from data.
        along = [c.name for c in plan.coordinates if c.dimension in dimensions and c.name != c.dimension]
        root.create_array(
            result.name,
            shape=(*plan.grid, *result.sizes.values()),
            chunks=(*blocks.shape, *result.sizes.values()),
            dtype=result.dtype,
            fill_value=chunks.fill_value(np.dtype(result.dtype)),
            dimension_names=dimensions,
            compressors=chunks.codecs(),
            attributes=result.attributes | ({"coordinates": " ".join(along)} if along else {}),
            overwrite=True,
        )
    root.create_group(RECORDS, overwrite=True)


def _write_coordinate(root: zarr.Group, coordinate: Coordinate) -> None:
    dtype = coordinate.values(np.arange(1)).dtype
    array = root.create_array(
        coordinate.name,
        shape=(coordinate.size,),
        chunks=(min(coordinate.size, _COORDINATE_CHUNK),),
        dtype=str if dtype.kind == "O" else dtype,
        fill_value=np.nan if dtype.kind == "f" else None,
        dimension_names=[coordinate.dimension],
        compressors=chunks.codecs(),
        attributes=coordinate.attributes,
        overwrite=True,
    ).with_config(_KEEP_EMPTY_CHUNKS)
    for start in range(0, coordinate.size, _COORDINATE_CHUNK):
        stop = min(start + _COORDINATE_CHUNK, coordinate.size)
        array[start:stop] = coordinate.values(np.arange(start, stop))


def write_block(
    folder: Folder, blocks: Blocks, block: int, values: dict[str, NDArray[Any]], statuses: Counter[int]
) -> None:
    for name, array in values.items():
        folder.put(chunks.chunk_key(name, blocks, block, array.ndim), chunks.encode(array, blocks.shape))
    folder.mark_done(block, statuses)


def finish(folder: Folder) -> None:
    """Consolidates the metadata, without which a bare `xarray.open_zarr` warns."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        zarr.consolidate_metadata(LocalStore(folder.path), zarr_format=3)
