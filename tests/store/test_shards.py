"""Sharded and rounded stores, against Zarr's own reader and the result in memory."""

import itertools
import pickle
import shutil

import numpy as np
import pytest
import xarray
from processes import files
from test_resume import DECAY, flip, unfinish

import fastsim
from fastsim import Model, StoreError, Sweep
from fastsim.store.folder import Folder
from fastsim.store.shards import Shard
from fastsim.store.tiling import sharded
from fastsim.sweep.blocks import Blocks

DRAWS = {"draw": {"sample": "random", "n": 1001, "ranges": {"k": [0.1, 1]}}}


def sweep(axes=DRAWS, **output):
    keys = {"time": {"save_every": 0.02}, "output": {"summaries": {"y": "final"}, **output}}
    return Sweep(Model.from_text(DECAY), axes=axes, **keys)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """Four blocks of 252 runs, since 251 is prime, and nine tiles across. The last is short."""
    path = tmp_path_factory.mktemp("whole") / "out.zarr"
    sweep(shards=True).run(path, block_runs=251)
    return path


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "out.zarr")


def test_both_readers_give_the_result_in_memory(whole):
    expected, own = sweep().run(), pickle.loads(pickle.dumps(fastsim.open_results(whole)))
    assert own.block_shape == [252]
    assert xarray.open_zarr(whole, chunks=None).equals(expected)
    assert own.equals(expected)
    draws = [5, -1, slice(300, 700, 7), slice(None, None, -3), [999, 2, 2, 340, 3, 7], slice(0, 0)]
    for draw, time in itertools.product(draws, [100, slice(3, 50, 20), [0, 1, 5, 100]]):
        assert own.y.isel(draw=draw, time=time).equals(expected.y.isel(draw=draw, time=time))


def test_a_slice_reads_an_eighth_of_the_bytes(tmp_path, monkeypatch):
    sizes = []
    for method in (Folder.read, Folder.read_ranges):

        def spy(*arguments, method=method):
            data = method(*arguments)
            sizes.append(sum(map(len, data)) if isinstance(data, list) else len(data or b""))
            return data

        monkeypatch.setattr(Folder, method.__name__, spy)
    read = {}
    for shards in (False, True):
        y = (
            sweep({"draw": DRAWS["draw"] | {"n": 9000}}, shards=shards)
            .run(tmp_path / str(shards), block_runs=9000)
            .y
        )
        for dim in y.dims:
            sizes.clear()
            assert y.isel({dim: 50}).notnull().values.all()
            read[shards, dim] = sum(sizes)
    assert all(0 < 8 * read[True, dim] <= read[False, dim] for dim in y.dims)


def test_tiles_of_one_slice_are_neighbours_or_far_apart():
    shard = Shard((10, 9), (1, 1))
    order = shard._order
    for dim in (0, 1):
        for position in range(shard.shape[dim]):
            gaps = np.diff([number for number, place in enumerate(order) if place[dim] == position])
            assert ((gaps == 1) | (gaps > 8)).all()


@pytest.mark.parametrize(
    ("grid", "shape"),
    [
        ((10**6,), (15625,)),
        ((10**6,), (10007,)),
        ((100, 10007), (1, 10007)),
        ((5,) * 9, (1, 1, 1, 3, 5, 5, 5, 5, 5)),
    ],
)
def test_blocks_of_any_shape_are_cut_into_enough_tiles(grid, shape):
    blocks, shards = sharded(sweep(shards=True)._plan, Blocks(grid, shape))
    assert 9 <= np.prod(shards["status"].counts) <= 16
    assert not np.remainder(shards["y"].shape, shards["y"].tile).any()
    assert blocks.runs_each == pytest.approx(np.prod(shape), rel=0.01)


def test_only_a_large_store_is_sharded_by_default():
    plans = [sweep({"draw": DRAWS["draw"] | {"n": n}})._plan for n in (10**5, 10**6)]
    assert [bool(sharded(plan, plan.blocks())[1]) for plan in plans] == [False, True]


HARMS = {
    "tile": flip,
    "index": lambda path: flip(path, -20),
    "cut": lambda path: path.write_bytes(path.read_bytes()[:100]),
    "lost": lambda path: path.unlink(),
    "misplaced": lambda path: shutil.copy(path.with_name("c.0.0"), path),
}


@pytest.mark.parametrize("harm", HARMS.values(), ids=HARMS)
def test_a_damaged_shard_is_never_read_and_is_repaired(whole, store, cli, harm):
    harm(store / "y" / "c.1.0")
    for place in ({}, {"draw": 252, "time": 0}):
        with pytest.raises(StoreError, match=r"y/c\.1\.0"):
            fastsim.open_results(store).y.isel(place).compute()
    assert cli("verify", store, "--repair")[0] == 0
    assert files(store) == files(whole)


def test_pending_shards_are_hidden_and_resumed(whole, store, cli):
    unfinish(store, 1)
    part = fastsim.open_results(store, partial=True)
    assert np.flatnonzero(part.y.isnull().all("time") & (part.status == 0)).tolist() == list(range(252, 504))
    assert cli("run", store)[0] == 0
    assert files(store) == files(whole)


@pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning")
def test_shards_that_xarray_wrote_again_are_the_same(whole, store, cli):
    opened = fastsim.open_results(store).load()
    opened.to_zarr(store, mode="a")
    assert files(store)["y/c.3.0"] != files(whole)["y/c.3.0"]
    assert cli("verify", store)[0] == 0
    assert fastsim.open_results(store).y.isel(time=7).equals(opened.y.isel(time=7))


@pytest.mark.parametrize(("dtype", "shrinks"), [("float64", 2), ("float32", 1.3)])
def test_keep_bits_rounds_to_the_nearest_and_shrinks_the_store(tmp_path, dtype, shrinks):
    exact, rounded = sweep(dtype=dtype), sweep(dtype=dtype, keep_bits=12)
    mantissa, exponent = np.frexp(exact.run(tmp_path / "exact").y.values)
    expected = np.ldexp(np.round(mantissa * 2**13) / 2**13, exponent)
    np.testing.assert_array_equal(rounded.run().y, expected)
    rounded.run(tmp_path / "rounded")
    np.testing.assert_array_equal(xarray.open_zarr(tmp_path / "rounded").y, expected)
    sizes = [sum(map(len, files(tmp_path / name / "y").values())) for name in ("exact", "rounded")]
    assert sizes[0] > shrinks * sizes[1]
