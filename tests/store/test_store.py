"""Stores, and the same bits however a sweep is run."""

import json
import threading

import numpy as np
import pytest
import xarray

import fastsim
from fastsim import InputError, Sweep
from fastsim.execute.compute import compute
from fastsim.solver.integrator import CancelledError

KEYS = {
    "axes": {
        "effort": {"cases": {"low": {"alpha1": 0.01}, "très haut": {"alpha1": 0.08}}},
        "beta": {"linspace": [0.05, 0.35, 7]},
        "eps": {"values": [0.01, 0.05, 0.1], "sets": ["eps1", "eps2"]},
    },
    "time": {"stop": 100, "save_every": 7.3},
    "output": {  # as in docs/sweep-files.md, to share its kernel
        "variables": ["S", "O", "uptake", "R0"],
        "summaries": {"O": ["final", "max", "mean", {"first_crossing": 0.1}]},
    },
}
SWEEP = Sweep("workout", **KEYS)


@pytest.fixture(scope="module")
def expected():
    return SWEEP.run(workers=1)


@pytest.mark.parametrize(("block_runs", "workers"), [(1, 3), (5, 2), (13, 1)])
def test_same_bits_for_any_blocks_and_workers(expected, tmp_path, block_runs, workers):
    assert SWEEP.run(workers=workers, block_runs=block_runs).identical(expected)
    assert SWEEP.run(tmp_path / "out.zarr", workers=workers, block_runs=block_runs).equals(expected)


def test_same_bits_when_a_block_is_computed_in_pieces(expected, monkeypatch):
    monkeypatch.setattr("fastsim.execute.task._RUNS_AT_ONCE", 2)
    assert SWEEP.run(block_runs=13).identical(expected)


def test_same_bits_on_a_cluster(expected, tmp_path, client):
    assert SWEEP.run(client=client, block_runs=2).identical(expected)
    assert SWEEP.run(tmp_path / "out.zarr", client=client, block_runs=4).equals(expected)


def test_same_bits_for_other_outputs_and_for_one_run(expected):
    run = fastsim.simulate(
        "workout", set={"alpha1": 0.08, "beta": 0.2, "eps1": 0.1, "eps2": 0.1}, time={"stop": 100}
    )
    assert run.O[-1] == expected.O_final.sel(effort="très haut", beta=0.2, eps=0.1)


def test_plain_xarray_reads_a_store(expected, tmp_path):
    SWEEP.run(tmp_path / "out.zarr")
    stored = xarray.open_zarr(tmp_path / "out.zarr")
    assert stored.equals(expected)
    assert stored.O.dims == ("effort", "beta", "eps", "time")
    assert stored.R0.sel(effort="low", beta=0.15, eps=0.01).compute() == pytest.approx(5)
    assert stored.alpha1.dims == ("effort",)
    assert stored.uptake.attrs == {"long_name": "uptake", "units": "1/week"}
    assert stored.status.flag_meanings.split()[:2] == ["pending", "ok"]
    assert stored.status.dtype == np.int8


def test_a_store_can_be_rerun_from_itself(expected, tmp_path):
    stored = SWEEP.run(tmp_path / "out.zarr")
    assert (
        Sweep(fastsim.Model.from_text(stored.model_text), **json.loads(stored.sweep)).run().equals(expected)
    )


def test_float32_is_storage_only(expected, tmp_path):
    sweep = Sweep("workout", **KEYS | {"output": KEYS["output"] | {"dtype": "float32"}})
    assert sweep.run(tmp_path / "out.zarr").O.equals(expected.O.astype("float32"))


def test_one_run_with_times_in_days(tmp_path):
    text = 'time 0 to 1 step 0.01 unit "days"\nparam k = 1\nstate y = 1 unit "seconds"\ny\' = -k * y'
    Sweep(fastsim.Model.from_text(text), output={"summaries": {"y": "final"}}).run(tmp_path / "out.zarr")
    assert xarray.open_zarr(tmp_path / "out.zarr").y.sel(time=0.3).compute() == pytest.approx(np.exp(-0.3))


def test_other_contents_are_left_alone(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    for path in (tmp_path, tmp_path / "thesis.txt"):
        with pytest.raises(InputError, match="left alone"):
            SWEEP.run(path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_running_kernel_can_be_cancelled():
    plan = Sweep("workout", time={"stop": 4e8}, axes={"beta": {"linspace": [0.1, 0.2, 999]}})._plan
    cancel = np.zeros(1, np.uint8)
    plan.integrator.compile()
    threading.Timer(0.2, cancel.fill, [1]).start()
    with pytest.raises(CancelledError):
        compute(plan, plan.region_batch((slice(0, 999),), cancel))
