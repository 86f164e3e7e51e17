"""Stores that each release wrote. Never write them again: they stand for those that users keep."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import fastsim

TABLE = {"table": {"name": ["low", "high"], "initial_y": [1, 2]}, "label": "name"}


@pytest.mark.parametrize(("number", "extra"), [(1, "step_error"), (2, "regime")])
def test_a_released_store_opens_verifies_and_resumes(tmp_path, cli, number, extra):
    """Format 1 has a sample, cases and a check of all runs; 2 has a sample, a table, dop853 and equilibria."""
    store = tmp_path / "old.zarr"
    shutil.unpack_archive(Path(__file__).parents[1] / "data" / f"release-format-{number}.zip", store)
    whole = fastsim.open_results(store).load()
    assert (whole.attrs["fastsim_format"], extra in whole) == (number, True)
    np.testing.assert_allclose(
        whole.y, (whole.initial_y * np.exp(-whole.k * whole.time)).transpose(*whole.y.dims)
    )
    assert cli("verify", store)[:2] == (0, "Sound: 4 blocks checked.\n")

    keys = json.loads(whole.attrs["sweep"])
    keys["solver"] = {"method": "dop853"} if number == 2 else {"check": "all"}
    keys["axes"]["start"] |= TABLE if number == 2 else {}
    fastsim.Sweep(fastsim.Model.from_text(whole.attrs["model_text"]), **keys).run(store)  # today's defaults

    for chunk in [*store.glob("_run/done/2"), *store.glob("y/c?2?0?0"), *store.glob("y/c/2/0/0")]:
        chunk.unlink()
    assert np.isnan(fastsim.open_results(store, partial=True).y[2]).all()
    assert cli("run", store)[0] == 0
    assert cli("verify", store)[0] == 0
    resumed = fastsim.open_results(store)
    for name in whole.variables.keys() - {"start"}:
        np.testing.assert_allclose(resumed[name], whole[name], rtol=1e-7, atol=1e-11)
