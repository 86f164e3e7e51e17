"""What xarray's users do to a store, and that fastsim neither minds it nor undoes it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr
from processes import files
from test_resume import DECAY, KEYS, SWEEP, unfinish

import fastsim
from fastsim import InputError, Model, StoreError, Sweep

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning", "ignore:.*V3 specification")
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(params=[1, 2, 3])
def store(request, tmp_path):
    """A finished store of each format, with y and y_final along k."""
    if request.param < 3:
        return shutil.copytree(DATA / f"store-format-{request.param}", tmp_path / "out.zarr")
    SWEEP.run(tmp_path / "out.zarr", block_runs=3)
    return tmp_path / "out.zarr"


COPIES = {
    "whole": lambda store: fastsim.open_results(store),
    "scaled part": lambda store: 1 * xarray.open_zarr(store).isel(k=[1]).drop_encoding(),
    "without status": lambda store: xarray.open_zarr(store)[["y"]],
    "tree": lambda store: xarray.open_datatree(store, engine="zarr", consolidated=False),
    "from memory": lambda store: SWEEP.run(),
}


@pytest.mark.parametrize("make", COPIES.values(), ids=COPIES)
def test_a_copy_is_read_and_never_written(store, cli, make):
    (saved := make(store)).to_zarr("copy.zarr")
    before = files(Path("copy.zarr"))
    for command in (["run"], ["status"], ["verify", "--repair"]):
        status, _, err = cli(*command, "copy.zarr")
        assert (status, "is a copy" in err) == (2, True)
    for overwrite in (False, True):
        with pytest.raises(InputError, match="left alone"):
            SWEEP.run("copy.zarr", overwrite=overwrite)
    assert files(Path("copy.zarr")) == before
    assert cli("export", "copy.zarr", "y", "-o", "y.nc")[0] == 0
    np.testing.assert_array_equal(xarray.load_dataset("y.nc").y, saved["y"])


def test_a_copy_in_the_older_zarr_format_is_plotted(cli):
    SWEEP.run().to_zarr("copy.zarr", zarr_format=2)
    assert cli("plot", "copy.zarr", "y_final")[0] == 0


def test_an_added_array_and_group_outlast_all_commands(store, cli):
    opened = xarray.open_zarr(store).load()
    opened.assign(mine=opened.y.max("time")).to_zarr(store, mode="a")  # which writes every array again
    xarray.Dataset({"note": 7}).to_zarr(store, group="more", mode="a")
    assert cli("verify", store)[0] == 0
    unfinish(store, 1)
    assert cli("run", store)[0] == 0
    with pytest.raises(InputError, match="also holds 'mine'"):
        SWEEP.run(store, overwrite=True)
    assert fastsim.open_results(store).mine.equals(opened.y.max("time"))
    assert xarray.open_zarr(store, group="more").note == 7


def test_chunks_that_zarr_encodes_anew_or_drops_are_the_same_values(tmp_path, cli):
    """Zarr compresses what fastsim does not, and removes a chunk of NaN."""
    axes = {"initial_y": [1, 1e308], "draw": {"sample": "random", "n": 20_000, "ranges": {"k": [-2, -1]}}}
    with pytest.warns(fastsim.FastsimWarning, match="runs failed"):
        Sweep(Model.from_text(DECAY), **KEYS | {"axes": axes}).run("a.zarr", block_runs=20_000)
    before, opened = files(Path("a.zarr")), xarray.open_zarr("a.zarr").load()
    opened.to_zarr("a.zarr", mode="a", write_empty_chunks=False)
    after = files(Path("a.zarr"))
    assert before.keys() - after.keys()
    assert after["y/c.0.0.0"] != before["y/c.0.0.0"]
    assert cli("verify", "a.zarr")[:2] == (0, "Sound: 2 blocks checked.\n")
    assert fastsim.open_results("a.zarr").equals(opened)


def test_a_store_outlasts_the_clearing_of_its_attributes(store, cli):
    before = fastsim.open_results(store).load()
    before.y.max("time").rename("mine").to_zarr(store, mode="a")
    assert not xarray.open_zarr(store).attrs
    assert fastsim.open_results(store).y.equals(before.y)
    assert [cli(command, store)[0] for command in ("status", "verify", "export")] == [0, 0, 0]
    if before.fastsim_format < 3:
        assert "can be read, but not resumed" in cli("run", store)[2]
    else:
        assert SWEEP.run(store).attrs == before.attrs
        assert cli("verify", store, "--repair")[0] == 0
        assert xarray.open_zarr(store).attrs == before.attrs


def test_edited_attributes_are_kept(store, cli):
    group = zarr.open_group(store, use_consolidated=False)
    group.attrs["author"], group["y"].attrs["long_name"] = "me", "what is left"
    assert cli("verify", store)[0] == 0
    (store / "k" / "zarr.json").unlink()
    assert cli("verify", store, "--repair")[0] == 0
    for opened in (fastsim.open_results(store), xarray.open_zarr(store)):
        assert (opened.author, opened.y.long_name) == ("me", "what is left")


@pytest.mark.parametrize("how", [{"mode": "a"}, {"append_dim": "k"}])
def test_changed_values_are_replaced_only_on_request(store, cli, how):
    before = xarray.open_zarr(store).load()
    before.assign(y=100 * before.y).to_zarr(store, **how)
    changed = files(store)
    with pytest.raises(StoreError):
        fastsim.open_results(store).load()
    status, out, err = cli("verify", store, "--repair")
    assert (status, "changed  y/c" in out, "left alone" in err) == (2, True, True)
    with pytest.raises(InputError, match="values that fastsim did not write"):
        SWEEP.run(store, overwrite=True)
    assert files(store) == changed
    assert cli("verify", store, "--repair", "--overwrite")[0] == 0
    np.testing.assert_allclose(fastsim.open_results(store).y, before.y, rtol=1e-12)
