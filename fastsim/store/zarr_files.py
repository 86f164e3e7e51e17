"""A store's metadata and coordinates, as the files of Zarr format 3.

They are made here, because Zarr takes longer to import than a small sweep takes to run, and 3 ms for each array.
"""

import json
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from fastsim.store import chunks
from fastsim.store.chunking import Chunking
from fastsim.store.shards import Shard
from fastsim.store.tables import TABLES
from fastsim.sweep.contents import Contents
from fastsim.sweep.labels import MAX_FIXED_WIDTH_LABELS, Coordinate, fixed_width

_COORDINATE_CHUNK = 2**20
_MAX_POSITIONS = 2**24  # of a sample that gets them as a coordinate, which xarray reads whole on opening


def group_metadata(attributes: dict[str, Any], arrays: dict[str, Any] | None = None) -> bytes:
    """A group's file. With its `arrays`, it is consolidated, without which a bare `xarray.open_zarr` warns."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    if arrays is not None:
        group["consolidated_metadata"] = {"kind": "inline", "must_understand": False, "metadata": arrays}
    return json.dumps(group, indent=2).encode()


def _array_metadata(
    sizes: dict[str, int],
    chunk: tuple[int, ...],
    dtype: np.dtype[Any],
    attributes: object,
    separator: str,
    shard: Shard | None = None,
) -> bytes:
    array = {
        "shape": list(sizes.values()),
        "data_type": chunks.data_type(dtype),
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": shard.shape if shard else chunk}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": separator}},
        "fill_value": "NaN" if dtype.kind == "f" else chunks.fill_value(dtype),
        "codecs": shard.codecs(dtype) if shard else chunks.codecs(dtype),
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


def _coordinates(contents: Contents, format_number: int) -> list[Coordinate]:
    """The coordinates as they are stored. From format 3 on, samples are numbered and labels have a fixed width."""
    if format_number < 3:
        return contents.coordinates
    stored = [
        Coordinate(name=name, dimension=name, size=size, values=lambda at: at.astype("<i8"), attributes={})
        for name, size in contents.unlabelled.items()
        if size <= _MAX_POSITIONS
    ]
    for each in contents.coordinates:
        if each.size <= MAX_FIXED_WIDTH_LABELS and each.values(np.arange(1)).dtype.kind == "O":
            stored.append(replace(each, values=fixed_width(each.values(np.arange(each.size))).__getitem__))
        else:
            stored.append(each)
    return stored


def array_names(contents: Contents, format_number: int) -> list[str]:
    return [
        *(each.name for each in contents.results),
        *(c.name for c in _coordinates(contents, format_number)),
    ]


def array_metadata(contents: Contents, chunking: Chunking) -> dict[str, bytes]:
    """Each array's metadata, by its name."""
    files = {}
    for result in contents.results:
        sizes = contents.sizes(result)
        # This attribute is how xarray tells coordinates from data.
        along = [c.name for c in contents.coordinates if c.dimension in sizes and c.name != c.dimension]
        attributes = result.attributes | ({"coordinates": " ".join(along)} if along else {})
        chunk, dtype = (*chunking.blocks.shape, *result.sizes.values()), np.dtype(result.dtype)
        files[result.name] = _array_metadata(
            sizes, chunk, dtype, attributes, chunking.separator, chunking.shards.get(result.name)
        )
    for coordinate in _coordinates(contents, chunking.format):
        chunk, dtype = (min(coordinate.size, _COORDINATE_CHUNK),), coordinate.values(np.arange(1)).dtype
        sizes = {coordinate.dimension: coordinate.size}
        files[coordinate.name] = _array_metadata(sizes, chunk, dtype, coordinate.attributes, "/")
    return files


def array_files(contents: Contents, chunking: Chunking) -> Iterator[dict[str, bytes]]:
    """All files but the results' chunks, a few at a time: a coordinate may be longer than memory allows."""
    files = {f"{name}/zarr.json": data for name, data in array_metadata(contents, chunking).items()}
    for coordinate in [*_coordinates(contents, chunking.format), *contents.tables]:
        name, size = (TABLES if coordinate in contents.tables else "") + coordinate.name, coordinate.size
        for position, start in enumerate(range(0, size, _COORDINATE_CHUNK)):
            values = coordinate.values(np.arange(start, min(start + _COORDINATE_CHUNK, size)))
            files[f"{name}/c/{position}"] = b"".join(chunks.encode(values, (min(size, _COORDINATE_CHUNK),)))
            if size > _COORDINATE_CHUNK:
                yield files
                files = {}
    yield files
