"""Writes a store. The driver alone creates metadata; a task writes whole chunks, then its block's marker."""

import functools
import warnings
from collections import Counter
from typing import Any

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.storage import LocalStore

from fastsim.errors import InputError
from fastsim.store.folder import RECORDS, Folder
from fastsim.store.metadata import store_attributes
from fastsim.sweep.blocks import Blocks, Region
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
            fill_value=np.nan if result.dtype.startswith("float") else 0,
            dimension_names=dimensions,
            compressors=[BloscCodec(cname="lz4", shuffle="shuffle"), Crc32cCodec()],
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
        compressors=[BloscCodec(cname="lz4"), Crc32cCodec()],
        attributes=coordinate.attributes,
        overwrite=True,
    ).with_config(_KEEP_EMPTY_CHUNKS)
    for start in range(0, coordinate.size, _COORDINATE_CHUNK):
        stop = min(start + _COORDINATE_CHUNK, coordinate.size)
        array[start:stop] = coordinate.values(np.arange(start, stop))


class BlockWriter:
    """Opens the arrays once in each process, since that costs more than writing a chunk."""

    def __init__(self, folder: Folder, plan: Plan) -> None:
        self._folder, self._plan = folder, plan

    @functools.cached_property
    def _arrays(self) -> dict[str, Any]:
        store = LocalStore(self._folder.path)
        return {
            result.name: zarr.open_array(store, path=result.name, mode="r+", zarr_format=3).with_config(
                _KEEP_EMPTY_CHUNKS
            )
            for result in self._plan.results
        }

    def write(
        self, block: int, region: Region, values: dict[str, NDArray[Any]], statuses: Counter[int]
    ) -> None:
        for name, array in values.items():
            self._arrays[name][region] = array
        self._folder.mark_done(block, statuses)


def finish(folder: Folder) -> None:
    """Consolidates the metadata, without which a bare `xarray.open_zarr` warns."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata is currently not part")
        warnings.filterwarnings("ignore", "Object at .* is not recognized")
        zarr.consolidate_metadata(LocalStore(folder.path), zarr_format=3)
