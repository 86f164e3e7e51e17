"""Everyday calls give the same on a store as in memory."""

from pathlib import Path

import numpy as np
import pytest
import xarray
from matplotlib.figure import Figure
from polynomial import run

import fastsim
from fastsim.store.zarr_files import array_names

AXES = {
    "policy": {"cases": {"none": {"b": 2}, "größer": {"b": 1}}},
    "draw": {"sample": "sobol", "n": 16, "ranges": {"a": [0, 1]}},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    run(AXES, path := tmp_path_factory.mktemp("everyday") / "out.zarr", block_runs=4)
    return path


def plain(store):
    """As docs/stores-in-xarray.md opens it."""
    opened = xarray.open_zarr(store)
    return opened.assign_coords(opened.coords.to_dataset().compute().coords)


@pytest.fixture(
    params=[lambda store: run(AXES), fastsim.open_results, plain], ids=["memory", "fastsim", "xarray"]
)
def result(request, store):
    return request.param(store)


def test_labels_serve_idxmin_and_plot(result):
    assert set(result.y_final.idxmin("policy").values) == {"größer"}
    (line,) = result.y_final.sel(draw=0).plot(ax=Figure().add_subplot())
    assert line.get_xdata().tolist() == ["none", "größer"]


def test_a_draw_keeps_its_number(result):
    assert result.y_final.sel(policy="none").idxmin("draw") == np.argmin(result.a.values)
    assert result.isel(draw=slice(4, None)).a.sel(draw=5) == result.a[5]


def test_coordinates_serve_for_groups_and_masks(result):
    a, ends = result.a.values, result.y_final.sel(policy="none")
    means = ends.groupby_bins("a", [0, 0.5, 1]).mean()
    np.testing.assert_allclose(means, [a[a <= 0.5].mean() + 4, a[a > 0.5].mean() + 4])
    assert result.where(result.a > 0.5, drop=True).sizes["draw"] == 8
    assert len(ends.to_dataset().to_dask_dataframe()) == 16
    assert result.map_blocks(lambda part: part).equals(result)


def test_the_labels_of_an_older_store_serve_too():
    older = fastsim.open_results(Path(__file__).parents[1] / "data" / "store-format-2")
    assert set(older.y_final.idxmin("start").values) == {"low"}


def test_a_billion_draws_get_no_index_that_xarray_would_load():
    axes = {"draw": {"sample": "sobol", "n": 2**30, "ranges": {"beta": [0, 1]}}}
    assert "draw" not in array_names(fastsim.Sweep("workout", axes=axes)._plan.contents, 3)
