"""A store's metadata and coordinates, as the files of Zarr format 3.

They are made here, because Zarr takes longer to import than a small sweep takes to run, and 3 ms for each array.
"""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from fastsim.store import chunks
from fastsim.store.chunking import Chunking
from fastsim.store.tables import TABLES
from fastsim.sweep.contents import Contents

_COORDINATE_CHUNK = 2**20


def group_metadata(attributes: dict[str, Any], arrays: dict[str, Any] | None = None) -> bytes:
    """A group's file. With its `arrays`, it is consolidated, without which a bare `xarray.open_zarr` warns."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if arrays is not None:
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return json.dumps(group, indent=2).encode()


def _array_metadata(
    sizes: dict[str, int], chunk: tuple[int, ...], dtype: np.dtype[Any], attributes: object, separator: str
) -> bytes:
    array = {
        "shape": list(sizes.values()),
        "data_type": "string" if dtype.kind == "O" else dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": separator}},
        "fill_value": "NaN" if dtype.kind == "f" else chunks.fill_value(dtype),
        "codecs": chunks.codecs(dtype),
        "attributes": attributes,
        "dimension_names": list(sizes),
        "zarr_format": 3,
        "node_type": "array",
        "storage_transformers": [],
    }
    return json.dumps(array, indent=2).encode()


def structure(array: dict[str, Any]) -> list[Any]:
    """The part of an array's metadata that says how to read its values."""
    keys = ("shape", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value", "codecs")
    dimensions = array.get("dimension_names") or []
    return [*map(array.get, (*keys, "zarr_format", "node_type")), dimensions]


def array_metadata(contents: Contents, chunking: Chunking) -> dict[str, bytes]:
    """Each array's metadata, by its name."""
    files = {}
    for result in contents.results:
        sizes = contents.sizes(result)
        # This attribute is how xarray tells coordinates from data.
        along = [c.name for c in contents.coordinates if c.dimension in sizes and c.name != c.dimension]
        attributes = result.attributes | ({"coordinates": " ".join(along)} if along else {})
        chunk, dtype = (*chunking.blocks.shape, *result.sizes.values()), np.dtype(result.dtype)
        files[result.name] = _array_metadata(sizes, chunk, dtype, attributes, chunking.separator)
    for coordinate in contents.coordinates:
        chunk, dtype = (min(coordinate.size, _COORDINATE_CHUNK),), coordinate.values(np.arange(1)).dtype
        sizes = {coordinate.dimension: coordinate.size}
        files[coordinate.name] = _array_metadata(sizes, chunk, dtype, coordinate.attributes, "/")
    return files


def array_files(contents: Contents, chunking: Chunking) -> Iterator[dict[str, bytes]]:
    """All files but the results' chunks, a few at a time: a coordinate may be longer than memory allows."""
    files = {f"{name}/zarr.json": data for name, data in array_metadata(contents, chunking).items()}
    for coordinate in [*contents.coordinates, *contents.tables]:
        name, size = (TABLES if coordinate in contents.tables else "") + coordinate.name, coordinate.size
        for position, start in enumerate(range(0, size, _COORDINATE_CHUNK)):
            values = coordinate.values(np.arange(start, min(start + _COORDINATE_CHUNK, size)))
            files[f"{name}/c/{position}"] = b"".join(chunks.encode(values, (min(size, _COORDINATE_CHUNK),)))
            if size > _COORDINATE_CHUNK:
                yield files
                files = {}
    yield files
