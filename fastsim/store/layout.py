"""A store's metadata and coordinates, as files. Zarr makes them in memory, so any storage can take them."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import zarr
from zarr.storage import MemoryStore

from fastsim.store import chunks
from fastsim.sweep.blocks import Blocks
from fastsim.sweep.plan import Plan

_COORDINATE_CHUNK = 2**20
_KEEP_EMPTY_CHUNKS: Any = {"write_empty_chunks": True}  # so that a missing chunk always means damage


def group_metadata(attributes: dict[str, Any], arrays: dict[str, Any] | None = None) -> bytes:
    """With the metadata of its `arrays` it is consolidated, without which a bare `xarray.open_zarr` warns."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if arrays is not None:
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return json.dumps(group, indent=2).encode()


def array_files(plan: Plan, blocks: Blocks) -> Iterator[dict[str, bytes]]:
    """A few at a time, because a coordinate may be longer than memory allows."""
    made: dict[str, Any] = {}
    root = zarr.create_group(MemoryStore(made))

    def take() -> dict[str, bytes]:
        return {key: made.pop(key).to_bytes() for key in sorted(made) if "/" in key}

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
        )
    for coordinate in plan.coordinates:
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
        ).with_config(_KEEP_EMPTY_CHUNKS)
        for start in range(0, coordinate.size, _COORDINATE_CHUNK):
            stop = min(start + _COORDINATE_CHUNK, coordinate.size)
            array[start:stop] = coordinate.values(np.arange(start, stop))
            if coordinate.size > _COORDINATE_CHUNK:
                yield take()
    yield take()
