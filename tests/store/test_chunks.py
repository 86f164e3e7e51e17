"""The files that fastsim makes itself, against Zarr's own."""

import json

import numpy as np
import pytest
import zarr

from fastsim.store import chunks
from fastsim.store.zarr_files import _array_metadata
from fastsim.sweep.blocks import Blocks

CHANCE = np.random.default_rng(0)
SIZE = 50_000


@pytest.mark.parametrize(
    ("values", "shrinks"),
    [
        (CHANCE.random(SIZE), False),
        (CHANCE.random(SIZE).astype("float32"), False),
        (np.repeat(CHANCE.random(50), 1000), True),
        (np.ones(SIZE, "int8"), True),
        (np.arange(SIZE), True),
        (np.array(["très", "", "haut"] * 1000, dtype=object), True),
    ],
)
def test_zarr_reads_a_chunk_and_would_describe_it_alike(tmp_path, values, shrinks):
    chunk = (len(values) + 3,)  # so that it is padded
    encoded = b"".join(chunks.encode(values, chunk))
    metadata = _array_metadata({"x": len(values)}, chunk, values.dtype, {"units": "1"}, "/")
    (tmp_path / "c").mkdir()
    (tmp_path / "c" / "0").write_bytes(encoded)
    (tmp_path / "zarr.json").write_bytes(metadata)
    array = zarr.open_array(tmp_path, mode="r")
    assert array[:].tolist() == values.tolist()
    assert (len(encoded) < values.nbytes) == shrinks
    assert chunks.is_intact(encoded)
    assert json.loads(json.dumps(array.metadata.to_dict())) == json.loads(metadata)


def test_an_uncompressed_chunk_is_in_several_blocks_since_blosc_cannot_read_a_huge_one():
    size, block_size = np.frombuffer(chunks.encode(CHANCE.random(SIZE), (SIZE,))[0], "<u4")[1:3]
    assert block_size < size == 8 * SIZE


@pytest.mark.parametrize(("grid", "shape", "exact"), [((32, 7), (5, 7), (4, 7)), ((31, 7), (5, 7), (5, 7))])
def test_blocks_shrink_a_little_to_fit_the_grid(grid, shape, exact):
    assert Blocks(grid, shape).without_padding().shape == exact
